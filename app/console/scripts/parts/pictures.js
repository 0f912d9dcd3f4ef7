// Addresses from the catalog, which anyone with the API key may have written.

import { get } from "../api.js";
import { fill, h } from "../dom.js";

let origins = null;

/** Only an absolute http or https address. A path is on the operator's site, whose address the service does not know. */
export function webAddress(text) {
  try {
    const url = new URL(text);
    return ["http:", "https:"].includes(url.protocol) ? url : null;
  } catch {
    return null;
  }
}

/** The origins that the operator allows. The page's policy holds the browser to the same. */
export function pictureOrigins() {
  origins ??= get("console/settings.json").then(
    ({ image_origins }) => image_origins.map((origin) => webAddress(origin)?.origin),
    () => [],
  );
  return origins;
}

/** Null unless its host is allowed. One that fails to load goes away. */
export async function picture(selector, address) {
  const url = webAddress(address);
  if (!url || !(await pictureOrigins()).includes(url.origin)) return null;
  return h(selector, { src: url.href, alt: "", onerror: ({ target }) => target.remove() });
}

/** Fills itself later, so that no list waits for it. */
export function thumbnail({ image_url }) {
  const frame = h("span.thumbnail");
  picture("img", image_url).then((image) => fill(frame, image));
  return frame;
}
