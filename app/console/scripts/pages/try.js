// Rate, view or buy a few items as a visitor, and watch the list follow.

import { post } from "../api.js";
import { fill, h, verbatim } from "../dom.js";
import { activityCount, titleOf } from "../format.js";
import { load } from "../loading.js";
import { card, heading } from "../parts/blocks.js";
import { itemSearch, itemSummary } from "../parts/item-search.js";
import { actionLabel, RESERVED_KINDS } from "../parts/kinds.js";
import { recommendationList } from "../parts/recommendations.js";
import { ratingInput, ratingMark } from "../parts/stars.js";

const OFFERED_KINDS = 5;
const RATE = null; // in place of a kind of event

// What the visitor has done, in order: `{ item, kind, rating, timestamp }`. It outlasts a look at another page.
let deeds = [];

export function tryPage({ stats }) {
  const chips = h("div.chips");
  const status = h("span", { role: "status" });
  const list = h("div.stack");
  const actions = actionsFor(stats);
  let [action, shown] = [actions[0], null];
  if (!stats.predicts_ratings) deeds = deeds.filter(({ kind }) => kind !== RATE);

  const alike = (item, kind) => deeds.filter((own) => own.item.item_id === item.item_id && own.kind === kind);
  const forget = (some) => (deeds = deeds.filter((own) => !some.includes(own)));

  function record(item, kind, rating) {
    if (kind === RATE) forget(alike(item, RATE));
    if (rating !== null) deeds.push({ item, kind, rating, timestamp: new Date().toISOString() });
    update();
  }

  function control(item) {
    const kind = action;
    if (kind === RATE) {
      const [label, rating] = [`Rate ${titleOf(item)}`, alike(item, RATE)[0]?.rating];
      return ratingInput({ label, scale: stats.scale, rating, onrate: (rating) => record(item, RATE, rating) });
    }
    const attributes = { "aria-label": `${actionLabel(kind)}: ${titleOf(item)}`, onclick: () => record(item, kind) };
    return h("button.act", attributes, actionLabel(kind));
  }

  function choice(kind) {
    const onchange = () => {
      action = kind;
      search.refresh();
    };
    const radio = h("input", { type: "radio", name: "action", checked: kind === action, onchange });
    return h("label", radio, kind === RATE ? "Rate" : actionLabel(kind));
  }

  function takeBack(some) {
    forget(some);
    search.refresh();
    search.input.focus({ preventScroll: true });
    update();
  }

  function chip({ item, kind, rating }) {
    const all = alike(item, kind);
    const label = `Take back ${titleOf(item)}${kind === RATE ? "" : ` (${kind})`}`;
    const mark = kind === RATE ? ratingMark(rating) : h("strong", kind, all.length > 1 && ` ×${all.length}`);
    const attributes = { "aria-label": label, onclick: () => takeBack(all) };
    return h("button.chip", attributes, verbatim(titleOf(item)), mark, h("span.muted", "×"));
  }

  function update() {
    const startOver = h("button.plain", { onclick: () => takeBack(deeds) }, "Start over");
    fill(chips, deeds.filter((own) => alike(own.item, own.kind)[0] === own).map(chip), deeds.length > 0 && startOver);
    const [ratings, events] = [[], []];
    for (const { item, kind, rating, timestamp } of deeds) {
      if (kind === RATE) ratings.push({ item_id: item.item_id, rating, timestamp });
      else events.push({ item_id: item.item_id, event: kind, timestamp });
    }
    let answer;
    const recommend = async () => {
      answer = await post("recommendations", { ratings, events, n: 8, explain: true });
      return recommendationList(answer, "you", shown);
    };
    load(list, recommend, () => {
      shown = answer?.items.map((item) => item.item_id);
      const done = activityCount({ ratings: ratings.length, events: events.length });
      fill(status, done ? `Based on your ${done}.` : "What a newcomer sees. Do something to make it yours.");
    });
  }

  const search = itemSearch(8, (item) => [itemSummary(item), control(item)]);
  const choices = h("div.choices", { role: "group", "aria-label": "What the visitor does" }, actions.map(choice));
  update();
  return [
    heading("Try it", "Do what a visitor would. The list follows every step, and nothing is stored."),
    h(
      "div.columns",
      card("Be a visitor", "Choose what to do, then an item.", choices, search.element, chips),
      card("Recommended for you", status, list),
    ),
  ];
}

/** The site's most frequent kinds. One that the model has not seen counts as plain interest, so a view always works. */
function actionsFor({ predicts_ratings, event_kinds }) {
  const frequent = Object.keys(event_kinds).sort((a, b) => event_kinds[b] - event_kinds[a]);
  const own = frequent.filter((kind) => !RESERVED_KINDS.includes(kind)).slice(0, OFFERED_KINDS);
  const reserved = RESERVED_KINDS.filter((kind) => kind === "dismiss" || frequent.includes(kind));
  return [...(predicts_ratings ? [RATE] : []), ...(own.length ? own : ["view"]), ...reserved];
}
