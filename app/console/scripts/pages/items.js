// The catalog, and what is trending in it.

import { h } from "../dom.js";
import { card, heading, nothing } from "../parts/blocks.js";
import { itemSearch, itemSummary } from "../parts/item-search.js";
import { listPanel } from "../parts/list-panel.js";
import { thumbnail } from "../parts/pictures.js";

export async function itemsPage(visit) {
  const trending = visit.stats.model_version
    ? (await listPanel(visit, { page: "items", path: () => "trending" })).element
    : nothing("This comes with the first model.");
  const search = itemSearch(14, (item) => [thumbnail(item), itemSummary(item)]);
  return [
    heading("Items", "Open any item to see what goes with it, or to edit or hide it."),
    h(
      "div.columns.narrow",
      card("Find an item", "The best known come first.", search.element),
      card("Trending", "What people choose these days. A front page for strangers.", trending),
    ),
  ];
}
