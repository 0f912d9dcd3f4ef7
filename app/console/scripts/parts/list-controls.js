// The parameters of a list, as a form.

import { fill, h, verbatim } from "../dom.js";
import { field, select } from "./blocks.js";

const RANKINGS = {
  energy: ["Best match", "Likely to be picked up, and then liked. The right choice for most sites."],
  expected_rating: ["Highest rating", "The highest expected rating, however little known the item is."],
  novelty: ["Most surprising", "The items whose rating is hardest to predict."],
  expected_energy: ["Expected energy", "A research score: how sure the model is, not how much the item will be liked."],
  free_energy: ["Free energy", "A research score: how sure the model is, not how much the item will be liked."],
};
const DEFAULTS = {
  ranking: "energy",
  category: "",
  novelty_weight: "0",
  diversity: "0",
  min_liked: "0",
  explore: "0",
  repeats: "false",
};
const MOMENTS = [
  ["", "Now"],
  ["last", "When last active"],
  ["date", "On a date"],
];
const REPEATS = [
  ["false", "Leave out"],
  ["true", "Include: buy again"],
];

/**
 * `chosen()` gives the parameters that differ from the API's defaults. Controls that need predicted ratings, events or
 * a user are left out where there are none.
 */
export function listControls({ categories, stats, isPersonal }, parameters, onchange) {
  const start = { ...DEFAULTS, ...parameters };
  const rates = stats.predicts_ratings;
  const ranks = rates && isPersonal;
  const rankings = Object.entries(RANKINGS).map(([name, [label]]) => [name, label]);
  const names = [["", "All"], ...categories.map(({ name }) => [name, name])];
  const slider = (name, label, low, high, range = { min: 0, max: 1, step: 0.1 }) =>
    h(
      "div",
      field(label, h("input", { type: "range", name, ...range, value: start[name] })),
      h("div.ends", { "aria-hidden": "true" }, h("span", low), h("span", high)),
    );
  const [moment, filters, hint] = [momentControl(start.at), filterControl(start.where, onchange), h("p.muted.small")];
  const form = h(
    "form.controls",
    { onsubmit: (event) => event.preventDefault() },
    ranks && field("Ranking", select({ name: "ranking" }, rankings, start.ranking)),
    categories.length > 0 && field("Category", select({ name: "category" }, names, start.category)),
    isPersonal && moment.element,
    isPersonal && stats.events > 0 && field("Items they know", select({ name: "repeats" }, REPEATS, start.repeats)),
    slider("diversity", "Diversity", "Alike", "Varied"),
    slider("explore", "New items", "None", "All"),
    ranks && slider("novelty_weight", "Novelty", "Safe", "Surprising", { min: -5, max: 5, step: 0.5 }),
    rates && slider("min_liked", "Chance of liking", "Any", "Certain"),
    stats.catalog_items > 0 && filters.element,
    ranks && hint,
  );
  const explain = () => ranks && (hint.textContent = RANKINGS[form.elements.ranking.value].join(": "));
  form.addEventListener("input", explain);
  form.addEventListener("input", onchange);
  explain();
  const chosen = () => ({
    ...Object.fromEntries([...new FormData(form)].filter(([name, value]) => value !== DEFAULTS[name])),
    at: isPersonal ? moment.value() : null,
    where: stats.catalog_items > 0 ? [...filters.conditions] : [],
  });
  return { element: form, chosen };
}

function momentControl(at = "") {
  const isDate = at !== "" && at !== "last";
  const date = h("input", { type: "date", "aria-label": "Date", value: isDate && at.slice(0, 10), hidden: !isDate });
  const kind = select({ oninput: () => (date.hidden = kind.value !== "date") }, MOMENTS, isDate ? "date" : at);
  const value = () => (kind.value === "date" ? date.value && `${date.value}T12:00:00Z` : kind.value);
  return { element: h("div.field", field("Moment", kind), date), value };
}

/** A condition counts once it is added, so that half a name is never refused. */
function filterControl(start, onchange) {
  const conditions = new Set(start);
  const chips = h("span.row");
  const input = h("input", {
    "aria-label": "Filter",
    placeholder: "Filter, such as price<20 or in_stock=true",
    autocapitalize: "off",
    oninput: (event) => event.stopPropagation(),
  });
  const chip = (condition) => {
    const onclick = () => {
      conditions.delete(condition);
      changed();
    };
    const attributes = { type: "button", "aria-label": `Remove the filter ${condition}`, onclick };
    return h("button.chip", attributes, verbatim(condition), h("span.muted", "×"));
  };
  function changed() {
    fill(chips, [...conditions].map(chip));
    input.focus({ preventScroll: true });
    onchange();
  }
  function add() {
    if (input.value.trim()) conditions.add(input.value.trim());
    input.value = "";
    changed();
  }
  fill(chips, [...conditions].map(chip));
  return { element: h("div.row.filters", input, h("button", { onclick: add }, "Add filter"), chips), conditions };
}
