// The command that makes the same request as the page.

import { h } from "../dom.js";
import { storedKey } from "../keys.js";

export function curlLine(url) {
  const key = storedKey("api") ? ' -H "X-API-Key: $RATEFIELD_API_KEY"' : "";
  const code = h("code", `curl${key} '${url}'`);
  const copy = async () => {
    try {
      await navigator.clipboard.writeText(code.textContent);
      button.textContent = "Copied";
    } catch {
      // Over plain HTTP, browsers offer the clipboard only to localhost.
      getSelection().selectAllChildren(code);
      button.textContent = "Press Ctrl-C";
    }
  };
  const button = h("button", { onclick: copy, "aria-live": "polite" }, "Copy");
  return h("div.command", code, button);
}
