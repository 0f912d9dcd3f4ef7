// What one version makes of each kind of event.

import { h, verbatim } from "../dom.js";
import { count, percent, signed } from "../format.js";
import { card, table } from "./blocks.js";

const SOURCES = {
  learnt: "Learnt from your data",
  given: "Set by you",
  default: "The usual weight; nothing to learn it from",
};
const RESERVED = {
  dismiss: "The item is never listed for that user again",
  shown: "The item sinks a little each time that it is passed over",
};

export function eventWeights({ event_weights }) {
  const kinds = Object.entries(event_weights ?? {});
  if (!kinds.length) return null;
  const weighed = kinds.filter(([, { source }]) => source !== "reserved").sort(([, a], [, b]) => b.weight - a.weight);
  const reserved = kinds.filter(([, { source }]) => source === "reserved");
  const largest = Math.max(...weighed.map(([, { weight }]) => Math.abs(weight))) || 1;
  const why = (text) => h("span.unbroken", text);
  const row = ([kind, { weight, events, source }]) => {
    if (source === "reserved") return [verbatim(kind), count(events), "–", why(RESERVED[kind])];
    const style = { width: percent(Math.abs(weight) / largest / 2, 1) };
    const bar = h("span.balance", h("i.bar", { class: weight < 0 && "negative", style }));
    return [
      verbatim(kind),
      count(events),
      h("div.weight", h("span.number", signed(weight, 2)), bar),
      why(SOURCES[source]),
    ];
  };
  return card(
    "What each kind of event counts for",
    "The larger its weight, the more an event says about what a user wants next. Below zero it counts against.",
    table("Weights of events", ["Kind", "Events", "Weight", "Why"], [...weighed, ...reserved].map(row)),
  );
}
