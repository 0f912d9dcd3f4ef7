// What a page shows is kept after the # of its address, so it can be bookmarked and never reaches a server log.

export function addressOf(page, parameters = {}) {
  const query = queryString(parameters);
  return `#/${page}${query && `?${query}`}`;
}

export function currentAddress() {
  const [, page, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/);
  return { page, parameters: Object.fromEntries(new URLSearchParams(query)) };
}

/** Empty values are left out. */
export function queryString(parameters) {
  return new URLSearchParams(Object.entries(parameters).filter(([, value]) => (value ?? "") !== "")).toString();
}
