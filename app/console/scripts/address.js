// What a page shows is kept after the # of its address, so it can be bookmarked and never reaches a server log.

export function addressOf(page, parameters = {}) {
  const query = queryString(parameters);
  return `#/${page}${query && `?${query}`}`;
}

export function currentAddress() {
  const [, page, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/);
  const given = new URLSearchParams(query);
  return { page, parameters: { ...Object.fromEntries(given), where: given.getAll("where") } };
}

/** Empty values are left out, and an array repeats its name. */
export function queryString(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
  return new URLSearchParams(pairs.filter(([, value]) => (value ?? "") !== "")).toString();
}
