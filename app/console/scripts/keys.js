// Asks for a key, and keeps it until the tab is closed.

import { h } from "./dom.js";

const PROMPTS = {
  api: ["API key", "This service is private. Its key is the setting RATEFIELD_API_KEY; the admin key works too."],
  admin: [
    "Admin key",
    "Training and importing need it. It is the setting RATEFIELD_ADMIN_KEY, or else in the file admin.key, " +
      "whose place the service printed when it started.",
  ],
};

const forgetButton = document.querySelector("#forget-keys");
let asking = null;

export const storedKey = (kind) => sessionStorage.getItem(`ratefield-${kind}-key`);

/** The service accepts a request if either header holds a key that fits. */
export function keyHeaders() {
  const asBytes = (key) => String.fromCharCode(...new TextEncoder().encode(key));
  const [admin, api] = [storedKey("admin"), storedKey("api")];
  return { ...(admin && { Authorization: `Bearer ${asBytes(admin)}` }), ...(api && { "X-API-Key": asBytes(api) }) };
}

/** Resolves to whether a key was entered. Requests that are refused together share one prompt. */
export function askForKey(kind) {
  asking ??= prompt(kind).finally(() => (asking = null));
  return asking;
}

function prompt(kind) {
  const [name, help] = PROMPTS[kind];
  const refused = storedKey(kind) !== null;
  keep(kind, null);
  const input = h("input", { type: "password", required: true, pattern: ".*\\S.*", autocomplete: "off" });
  const dialog = h(
    "dialog.card",
    { "aria-labelledby": "key-title" },
    h(
      "form.stack",
      { method: "dialog" },
      h("h2", { id: "key-title" }, "A key is needed"),
      h("p.muted", help),
      refused && h("p.notice.bad", { role: "alert" }, "That key was not accepted."),
      h("label.field", h("span", name), input),
      h(
        "div.row",
        h("button.primary", { value: "entered" }, "Unlock"),
        h("button", { type: "button", onclick: () => dialog.close() }, "Not now"),
      ),
      h("p.muted.small", "The key stays in this tab until you close it."),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      if (dialog.returnValue) keep(kind, input.value.trim());
      resolve(Boolean(dialog.returnValue));
    });
  });
}

function keep(kind, key) {
  if (key === null) sessionStorage.removeItem(`ratefield-${kind}-key`);
  else sessionStorage.setItem(`ratefield-${kind}-key`, key);
  offerToForget();
}

function offerToForget() {
  forgetButton.hidden = !Object.keys(PROMPTS).some(storedKey);
}

forgetButton.addEventListener("click", () => {
  Object.keys(PROMPTS).forEach((kind) => keep(kind, null));
  location.reload();
});
offerToForget();
