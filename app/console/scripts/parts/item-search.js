// Searches the catalog as one types.

import { get } from "../api.js";
import { h, verbatim } from "../dom.js";
import { counted, titleOf } from "../format.js";
import { debounced, load } from "../loading.js";
import { nothing } from "./blocks.js";

/** `row` makes the content of each result. `refresh` searches again. */
export function itemSearch(length, row) {
  const results = h("div");
  const input = h("input", {
    type: "search",
    placeholder: "Search by title or id",
    "aria-label": "Search the catalog",
  });
  const refresh = () =>
    load(results, async () => {
      const q = input.value;
      const { items } = await get("items", { q, n: length });
      if (!items.length) return nothing("Nothing matches “", verbatim(q), "”.");
      return h(
        "ul.rows",
        { "aria-label": "Search results" },
        items.map((item) => h("li", row(item))),
      );
    });
  input.addEventListener("input", debounced(refresh));
  refresh();
  return { element: h("div.stack", input, results), input, refresh };
}

export function itemSummary(item, title = verbatim(titleOf(item))) {
  const facts = [...item.categories.slice(0, 2).map(verbatim), counted(item.ratings, "rating")];
  if (item.hidden) facts.push("hidden");
  return h(
    "div.grows",
    h("div.title", title),
    h(
      "div.muted.small.facts",
      facts.map((fact) => h("span", fact)),
    ),
  );
}
