// Rate a few items as a visitor, and watch the list follow.

import { post } from "../api.js";
import { fill, h, verbatim } from "../dom.js";
import { counted, titleOf } from "../format.js";
import { load } from "../loading.js";
import { card, heading } from "../parts/blocks.js";
import { itemSearch, itemSummary } from "../parts/item-search.js";
import { glossary, recommendationList } from "../parts/recommendations.js";
import { ratingInput, ratingMark } from "../parts/stars.js";

const given = new Map(); // by item id; outlasts a look at another page

export function tryPage({ stats }) {
  const chips = h("div.chips");
  const status = h("span", { role: "status" });
  const list = h("div");
  let shown = null;

  const search = itemSearch(8, (item) => [
    itemSummary(item),
    ratingInput({
      label: `Rate ${titleOf(item)}`,
      scale: stats.scale,
      rating: given.get(item.item_id)?.rating,
      onrate: (rating) => {
        if (rating === null) given.delete(item.item_id);
        else given.set(item.item_id, { item, rating, timestamp: new Date().toISOString() });
        update();
      },
    }),
  ]);

  function takeBack(itemIds) {
    itemIds.forEach((itemId) => given.delete(itemId));
    search.refresh();
    search.input.focus({ preventScroll: true });
    update();
  }

  function chip({ item, rating }) {
    const attributes = { "aria-label": `Take back ${titleOf(item)}`, onclick: () => takeBack([item.item_id]) };
    return h("button.chip", attributes, verbatim(titleOf(item)), ratingMark(rating), h("span.muted", "×"));
  }

  function update() {
    const startOver = h("button.plain", { onclick: () => takeBack([...given.keys()]) }, "Start over");
    fill(chips, [...given.values()].map(chip), given.size > 0 && startOver);
    const ratings = [...given].map(([item_id, { rating, timestamp }]) => ({ item_id, rating, timestamp }));
    let answer;
    const recommend = async () => {
      answer = await post("recommendations", { ratings, n: 8, explain: true });
      return recommendationList(answer, "you", shown);
    };
    load(list, recommend, () => {
      shown = answer?.items.map((item) => item.item_id);
      fill(
        status,
        given.size
          ? `Based on your ${counted(given.size, "rating")}.`
          : "What a newcomer sees. Rate something to make it yours.",
      );
    });
  }

  update();
  return [
    heading("Try it", "Rate a few items as a visitor would. The list follows every star, and nothing is stored."),
    h(
      "div.columns",
      card("Rate what you know", "The most rated come first.", search.element, chips),
      card("Recommended for you", status, list, glossary()),
    ),
  ];
}
