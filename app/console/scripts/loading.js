// Waiting for the service: late answers, failures and polling.

import { ApiError } from "./api.js";
import { fill, h } from "./dom.js";

const newest = new WeakMap();

/** Fills `element` with what `produce` resolves to, or with its failure, unless a later load has begun meanwhile. */
export async function load(element, produce, ifCurrent = () => {}) {
  const turn = Symbol();
  newest.set(element, turn);
  element.setAttribute("aria-busy", "true");
  let content;
  try {
    content = await produce();
  } catch (error) {
    if (!(error instanceof ApiError)) reportError(error);
    const mayPass = error.problem?.status !== 422; // the same request would be refused again
    const retry = mayPass && h("button", { onclick: () => load(element, produce, ifCurrent) }, "Try again");
    content = h("div.notice.bad.row.spread", { role: "alert" }, h("p", error.message), retry);
  }
  if (newest.get(element) !== turn) return;
  element.removeAttribute("aria-busy");
  fillKeepingFocus(element, content);
  ifCurrent();
}

/** An answer may arrive after the keyboard has moved into what it replaces. */
function fillKeepingFocus(element, content) {
  const focused = element.contains(document.activeElement) && identityOf(document.activeElement);
  fill(element, content);
  if (!focused) return;
  const controls = [...element.querySelectorAll("a, button, input, select, summary, [tabindex]")];
  controls.find((control) => identityOf(control) === focused)?.focus({ preventScroll: true });
}

function identityOf(control) {
  const row = control.closest("li")?.querySelector(".title")?.textContent;
  return JSON.stringify([row, control.tagName, control.getAttribute("aria-label") ?? control.textContent]);
}

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Calls `action` once typing or dragging has paused. */
export function debounced(action) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, 120);
  };
}
