// A list of recommendations, and how to read it.

import { h, verbatim } from "../dom.js";
import { fixed, percent, rounded } from "../format.js";
import { nothing } from "./blocks.js";
import { breakdown, isNew, reason } from "./explanation.js";
import { itemLink } from "./item-search.js";
import { thumbnail } from "./pictures.js";
import { ratingMark } from "./stars.js";

const GLOSSARY = [
  ["Chances", "One bar for each rating, from the lowest on the left to the highest on the right."],
  ["Likely rating", "The tallest bar: the rating that this person would most probably give."],
  ["Confidence", "The chance of exactly that rating. 60% means right six times in ten."],
  ["Novelty", "How spread out the bars are. Low means predictable; high means it could go either way."],
];

/** `who` is "you", "they", or null for nobody. Moves are marked against `earlier`, the item ids shown before. */
export function recommendationList(answer, who, earlier) {
  if (!answer.items.length)
    return nothing("Nothing is left to recommend: every item is filtered out, hidden or known.");
  const hasRatings = answer.items[0].probabilities !== null;
  const rows = answer.items.map((item, place) => {
    const summary = h("summary", h("span.because", reason(item, answer, who)), " ", h("span.why", "Why?"));
    const categories = item.categories.slice(0, 3).map((name) => h("span", verbatim(name)));
    return h(
      "li",
      h("span.place", { "aria-hidden": "true" }, place + 1),
      h(
        "div.name",
        thumbnail(item),
        itemLink(item),
        categories.length > 0 && h("span.muted.small.facts", categories),
        isNew(item) && h("span.badge.fresh", "New item"),
        earlier && move(earlier.indexOf(item.item_id), place),
      ),
      hasRatings && h("div.forecast", distribution(item, answer.scale), figures(item, answer.scale)),
      h("details", summary, breakdown(item.explanation, who)),
    );
  });
  const list = h("ol.recommendations", { "aria-label": "Recommendations", class: hasRatings && "rated" }, rows);
  return [list, hasRatings && glossary()];
}

function glossary() {
  return h(
    "dl.glossary",
    GLOSSARY.map(([term, meaning]) => h("div", h("dt", term), h("dd", meaning))),
  );
}

function move(from, to) {
  if (from < 0) return h("span.badge.good", "New in list");
  return from !== to && h("span.badge", `${from > to ? "Up" : "Down"} ${Math.abs(from - to)}`);
}

function distribution({ probabilities, map_rating, confidence }, scale) {
  const chances = scale.map((level, index) => `${rounded(level)}: ${percent(probabilities[index])}`).join(", ");
  const full = Math.max(confidence, 3 / (scale.length + 1)); // one height for most rows, so that they can be compared
  const bars = probabilities.map((chance, index) =>
    h("i", { class: scale[index] === map_rating && "likeliest", style: { height: percent(chance / full, 1) } }),
  );
  const ends = h("div.ends", h("span", rounded(scale[0])), h("span", rounded(scale.at(-1))));
  const spoken = { role: "img", "aria-label": `Chance of each rating. ${chances}`, title: chances };
  return h("div.distribution", spoken, h("div.bars", bars), ends);
}

function figures({ map_rating, confidence, novelty }, scale) {
  const spread = novelty / Math.log(scale.length); // 1 when every rating is as likely as any other
  const word = spread < 0.55 ? "Low" : spread < 0.78 ? "Medium" : "High";
  return h(
    "dl",
    h("div", h("dt", "Likely rating"), h("dd", ratingMark(map_rating))),
    h("div", h("dt", "Confidence"), h("dd", percent(confidence))),
    h("div", h("dt", "Novelty"), h("dd", { title: `${fixed(novelty, 2)} nats` }, word)),
  );
}
