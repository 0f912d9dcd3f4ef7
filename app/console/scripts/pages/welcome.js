// Stands in for any page that needs a model, until there is one.

import { addressOf } from "../address.js";
import { get } from "../api.js";
import { h } from "../dom.js";
import { activityCount } from "../format.js";
import { pause } from "../loading.js";
import { heading } from "../parts/blocks.js";

export function welcomePage({ stats, signal, reload }) {
  const stored = activityCount(stats);
  if (stored) awaitModel(signal).then((arrived) => arrived && reload());
  const step = (title, text, action) =>
    h("li.card.stack", h("h2", title), h("p.muted", text), action && h("div", action));
  const go = (page, label) => h("a.button.primary", { href: addressOf(page) }, label);
  return [
    heading("Welcome to Ratefield", "There is no model yet. Three steps lead to your first recommendations."),
    h(
      "ol.thirds.steps",
      stored
        ? step("Bring your data", `${stored} stored.`, h("span.badge.good", "Done"))
        : step(
            "Bring your data",
            "A spreadsheet or CSV of who rated, viewed or bought what is enough.",
            go("data", "Import a file"),
          ),
      step(
        "Train a model",
        "It finds its own settings, and tests itself against what is simply trending.",
        stored && go("models", "Go to training"),
      ),
      step("See what it recommends", "Try it as a visitor, look at any user, and copy the request into your site."),
    ),
    h(
      "p.muted",
      "Only looking around? Stop the service and start ",
      h("code", "ratefield run"),
      " for a demo bookshop.",
    ),
  ];
}

/** One may be loading or training this very moment. */
async function awaitModel(signal) {
  for (;;) {
    await pause(2000);
    const stats = !signal.aborted && (await get("stats").catch(() => null));
    if (!stats || signal.aborted) return false;
    if (stats.model_version) return true;
  }
}
