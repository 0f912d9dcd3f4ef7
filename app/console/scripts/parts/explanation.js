// An explanation in plain words: one line, and on request every term.

import { h, verbatim } from "../dom.js";
import { percent, sentence, signed, titleOf } from "../format.js";
import { ratingMark } from "./stars.js";

const PARTS = {
  popularity: "How popular it is",
  baseline: "How people rate in general",
  item_standing: "How others rate this item",
  user_habits: "How generously this person rates",
  taste: "Fit with overall taste",
  recent_mood: "Mood of the latest ratings",
  similar_users: "What similar users gave it",
  other_ratings: "All other ratings together",
};
const REASONS = {
  item_standing: "Others rate it well",
  taste: "It fits the overall taste",
  similar_users: "Similar users rate it well",
};
const SHOWN_RATINGS = 4;
const WORTH_NAMING = 0.7; // of the strongest push; naming a faint one would mislead
const WORTH_A_ROW = 0.01; // of all pushes together

/** `who` is "you" or "they". Only the default ranking is moved by what gets picked up. */
export function reason({ basis, explanation }, { ranking, scale }, who) {
  if (basis === "new_item" || basis === "new_both") return "Too new for the model to have seen its ratings";
  const picked = ranking === "energy" && explanation.presence;
  if (basis === "new_user") return picked ? "Popular, and widely liked" : "Going by everyone's ratings";
  const { items, parts } = picked || explanation.rating;
  const strongest = Math.max(parts.popularity ?? 0, ...items.map((own) => own.contribution));
  const pushes = items.filter((own) => own.contribution > WORTH_NAMING * strongest);
  const liked = pushes.filter((own) => own.rating >= (scale[0] + scale.at(-1)) / 2);
  if (liked.length)
    return [`Because ${who} rated `, liked.slice(0, 2).map((own, index) => [index > 0 && " and ", rated(own)])];
  if (pushes.length && picked) return ["Often chosen along with ", h("strong", verbatim(titleOf(pushes[0])))];
  if (pushes.length) return ["Liked by people who dislike ", h("strong", verbatim(titleOf(pushes[0])))];
  if (parts.popularity > 0) return "Popular with everyone";
  const inFavor = Object.keys(REASONS).filter((name) => explanation.rating.parts[name] > 0);
  inFavor.sort((a, b) => explanation.rating.parts[b] - explanation.rating.parts[a]);
  return REASONS[inFavor[0]] ?? "Nothing in particular speaks for it";
}

export function breakdown({ presence, rating }) {
  return h(
    "div.breakdown",
    presence && terms("Why it might be picked up", presence),
    terms("Why it might be liked, or not", rating),
    h("p.muted", "Each figure is a share of all that pushes the item up (+) or down (−)."),
  );
}

const rated = (own) => [h("strong", verbatim(titleOf(own))), " ", ratingMark(own.rating)];

function terms(title, { items, parts }) {
  const rest = items.slice(SHOWN_RATINGS).reduce((sum, own) => sum + own.contribution, parts.other_ratings ?? 0);
  const all = [
    ...items.slice(0, SHOWN_RATINGS).map((own) => [rated(own), own.contribution]),
    ...Object.entries({ ...parts, other_ratings: rest }).map(([name, value]) => [PARTS[name] ?? sentence(name), value]),
  ];
  const whole = all.reduce((sum, [, value]) => sum + Math.abs(value), 0);
  const rows = all.filter(([, value]) => Math.abs(value) > WORTH_A_ROW * whole).sort(([, a], [, b]) => b - a);
  const largest = Math.max(...rows.map(([, value]) => Math.abs(value)));
  const row = ([label, value]) => {
    const bar = h("i.bar", {
      class: value < 0 && "negative",
      style: { width: percent(Math.abs(value) / largest / 2, 1) },
    });
    return h("li", h("span", label), h("span.balance", bar), h("span.number", `${signed((100 * value) / whole, 0)}%`));
  };
  return h("div", h("h3", title), rows.length ? h("ul", rows.map(row)) : h("p.muted", "Nothing pushes either way."));
}
