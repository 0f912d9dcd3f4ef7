// Searches the catalog as one types.

import { addressOf } from "../address.js";
import { get } from "../api.js";
import { h, verbatim } from "../dom.js";
import { activityCount, titleOf } from "../format.js";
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

/** The item with its counts, also if it has no entry in the catalog. Undefined if the service does not know it. */
export async function findItem(id) {
  const { items } = await get("items", { q: id, n: 100 }); // a title may equal the id too
  return items.find(({ item_id }) => item_id === id);
}

export const itemLink = (item) =>
  h("a.title", { href: addressOf("item", { id: item.item_id }) }, verbatim(titleOf(item)));

export function itemSummary(item, title = itemLink(item)) {
  const history = activityCount({ ratings: item.ratings, events: item.ratings ? 0 : item.events }) || "no history yet";
  const facts = [...item.categories.slice(0, 2).map(verbatim), history];
  if (item.hidden) facts.push("hidden");
  return h(
    "div.grows",
    h("div.line", title),
    h(
      "div.muted.small.facts",
      facts.map((fact) => h("span", fact)),
    ),
  );
}
