// Walk the graphs that the model has learnt.

import { addressOf } from "../address.js";
import { get, segment } from "../api.js";
import { h, verbatim } from "../dom.js";
import { count, percent, titleOf } from "../format.js";
import { load } from "../loading.js";
import { card, heading, nothing } from "../parts/blocks.js";
import { findItem, itemSearch, itemSummary } from "../parts/item-search.js";
import { neighborhood } from "../parts/neighborhood.js";
import { userPicker } from "../parts/user-picker.js";

const GRAPHS = {
  presence: {
    name: "Chosen together",
    about: "Items that the same people pick up, whatever they then think of them.",
    positive: "Often chosen with it",
    negative: "Chosen with it less than expected",
    shared: "user",
    remedy: "The standard model has it",
  },
  rating: {
    name: "Rated alike",
    about: "Items whose ratings move together, beyond what overall taste explains.",
    positive: "Liked by the same people",
    negative: "Liked by different people",
    shared: "rater",
    remedy: "The standard model has it",
  },
  user: {
    name: "Similar users",
    about: "Users whose ratings move together, beyond what overall taste explains.",
    positive: "Tend to agree",
    negative: "Tend to disagree",
    shared: "item",
    remedy: "The model “Standard, with similar users” has it",
  },
};
const NEIGHBORS = 7;

export async function graphsPage({ parameters, stats }) {
  const graph = Object.keys(GRAPHS).find((name) => name === parameters.graph) ?? stats.graphs[0] ?? "presence";
  const words = GRAPHS[graph];
  const tab = ([name, { name: label }]) => {
    const id = (name === "user") === (graph === "user") ? parameters.id : null;
    return h("a", { href: addressOf("graphs", { graph: name, id }), "aria-current": name === graph && "true" }, label);
  };
  const tabs = stats.predicts_ratings && h("nav.tabs", { "aria-label": "Graphs" }, Object.entries(GRAPHS).map(tab));
  const top = heading("Graphs", words.about, tabs);
  if (!stats.graphs.includes(graph)) {
    const models = h("a", { href: addressOf("models") }, "Models");
    const needsRatings = graph !== "presence" && !stats.predicts_ratings;
    const remedy = needsRatings ? "It needs ratings" : [`${words.remedy}: train it under `, models];
    return [top, h("div.card", nothing("The active model has not learnt this graph. ", remedy, "."))];
  }

  const addressFor = (id) => addressOf("graphs", { graph, id });
  const { hubs } = await get(`graphs/${graph}/hubs`, { n: 8 });
  const id = parameters.id || hubs[0]?.id;
  const drawing = h("div");
  await load(drawing, () =>
    id
      ? drawAround(id, graph, addressFor, Boolean(parameters.id))
      : nothing("This graph has no links yet. They come with more activity."),
  );
  const link = (item) => itemSummary(item, h("a.title", { href: addressFor(item.item_id) }, verbatim(titleOf(item))));
  const samples = stats.sample_users
    .slice(0, 7)
    .map((user) => h("li", h("a.title", { href: addressFor(user) }, verbatim(user))));
  return [
    top,
    card(
      "Neighborhood",
      "Click a neighbor to walk on. A thicker line is a link with more evidence behind it.",
      drawing,
    ),
    h(
      "div.columns.even",
      card(
        "Hubs",
        "Those with the most links: solid for positive ones, striped for negative.",
        hubList(hubs, addressFor),
      ),
      graph === "user"
        ? card("Start from a user", null, userPicker(stats.sample_users, addressFor), h("ul.rows.dense", samples))
        : card("Start from an item", null, itemSearch(5, link).element),
    ),
  ];
}

async function drawAround(id, graph, addressFor, walked) {
  const isUser = graph === "user";
  const path = `${isUser ? "users" : "items"}/${segment(id)}/neighbors`;
  const side = async (sign) => (await get(path, { sign, n: NEIGHBORS, graph: isUser ? null : graph })).neighbors;
  const [positive, negative, item] = await Promise.all([side("positive"), side("negative"), !isUser && findItem(id)]);
  const center = h(
    "div.center",
    { tabindex: -1, "data-landing": walked },
    item ? itemSummary(item, h("span.title", verbatim(titleOf(item)))) : h("div.title", verbatim(id)),
    h("a.small", { href: addressOf(isUser ? "user" : "item", { id }) }, isUser ? "See their list" : "See its page"),
  );
  const alone = !positive.length && !negative.length;
  return [
    neighborhood(center, { positive, negative }, GRAPHS[graph], addressFor),
    alone && nothing("The model keeps a link only where many users support it. The hubs below have the most."),
  ];
}

function hubList(hubs, addressFor) {
  if (!hubs.length) return nothing("None yet.");
  const width = (edges) => ({ style: { width: percent(edges / hubs[0].degree, 1) } });
  const row = (hub) =>
    h(
      "li",
      h("a.title.grows", { href: addressFor(hub.id) }, verbatim(titleOf(hub))),
      h(
        "span.split",
        { role: "img", "aria-label": `${hub.positive} positive, ${hub.negative} negative` },
        h("i.bar", width(hub.positive)),
        h("i.bar.negative", width(hub.negative)),
      ),
      h("span.number", count(hub.degree)),
    );
  return h("ul.rows.dense", hubs.map(row));
}
