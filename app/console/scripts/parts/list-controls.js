// The parameters of a list, as a form.

import { h } from "../dom.js";
import { field, select } from "./blocks.js";

const RANKINGS = {
  energy: ["Best match", "Likely to be picked up, and then liked. The right choice for most sites."],
  expected_rating: ["Highest rating", "The highest expected rating, however little known the item is."],
  novelty: ["Most surprising", "The items whose rating is hardest to predict."],
  expected_energy: ["Expected energy", "A research score: how sure the model is, not how much the item will be liked."],
  free_energy: ["Free energy", "A research score: how sure the model is, not how much the item will be liked."],
};
const DEFAULTS = { ranking: "energy", category: "", novelty_weight: "0", diversity: "0" };

/** `chosen()` gives the parameters that differ from the API's defaults. */
export function listControls(categories, parameters, onchange) {
  const start = { ...DEFAULTS, ...parameters };
  const rankings = Object.entries(RANKINGS).map(([name, [label]]) => [name, label]);
  const slider = (name, label, low, high, range) =>
    h(
      "div",
      field(label, h("input", { type: "range", name, ...range, value: start[name] })),
      h("div.ends", { "aria-hidden": "true" }, h("span", low), h("span", high)),
    );
  const hint = h("p.muted.small");
  const form = h(
    "form.controls",
    field("Ranking", select({ name: "ranking" }, rankings, start.ranking)),
    field(
      "Category",
      select({ name: "category" }, [["", "All"], ...categories.map(({ name }) => [name, name])], start.category),
    ),
    slider("novelty_weight", "Novelty", "Predictable", "Surprising", { min: -5, max: 5, step: 0.5 }),
    slider("diversity", "Diversity", "Alike", "Varied", { min: 0, max: 1, step: 0.1 }),
    hint,
  );
  const explain = () => (hint.textContent = RANKINGS[form.elements.ranking.value][1]);
  form.addEventListener("input", explain);
  form.addEventListener("input", onchange);
  explain();
  const chosen = () => Object.fromEntries([...new FormData(form)].filter(([name, value]) => value !== DEFAULTS[name]));
  return { element: form, chosen };
}
