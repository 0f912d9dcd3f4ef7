// One stored user: what they have done, and their list.

import { addressOf } from "../address.js";
import { segment } from "../api.js";
import { h, verbatim } from "../dom.js";
import { eventsCard, ratingsCard } from "../parts/activity.js";
import { card, heading } from "../parts/blocks.js";
import { listPanel } from "../parts/list-panel.js";
import { userPicker } from "../parts/user-picker.js";

export async function userPage(visit) {
  const { parameters, stats } = visit;
  const id = parameters.id || stats.sample_users[0] || "someone";
  const path = () => `users/${segment(id)}/recommendations`;
  const list = await listPanel(visit, { page: "user", id, path, who: "they" });
  const picker = userPicker(stats.sample_users, (other) => addressOf("user", { id: other, ...list.chosen() }));
  const similar =
    stats.graphs.includes("user") &&
    h("a", { href: addressOf("graphs", { graph: "user", id }) }, "Users with similar taste");
  const history = h(
    "div.stack.wide.history",
    stats.events > 0 && eventsCard(id, list.refresh),
    (stats.ratings > 0 || !stats.events) && ratingsCard(id, similar),
  );
  return [
    heading(["User ", verbatim(id)], "What they have done, and what the service would show them now.", picker),
    h("div.columns.narrow", history, card("Their recommendations", null, list.element)),
  ];
}
