// One stored user: their ratings and their list.

import { addressOf } from "../address.js";
import { get, segment, urlOf } from "../api.js";
import { h, verbatim } from "../dom.js";
import { counted, titleOf } from "../format.js";
import { debounced, load } from "../loading.js";
import { card, heading, nothing } from "../parts/blocks.js";
import { curlLine } from "../parts/curl.js";
import { listControls } from "../parts/list-controls.js";
import { glossary, recommendationList } from "../parts/recommendations.js";
import { ratingMark } from "../parts/stars.js";
import { userPicker } from "../parts/user-picker.js";

const PAGE = 1000;

export async function userPage({ parameters, stats, signal }) {
  const id = parameters.id || stats.sample_users[0] || "someone";
  const { categories } = await get("categories");
  const [ratings, total, list] = [h("div.stack"), h("span"), h("div.stack")];

  const showList = () =>
    load(list, async () => {
      const path = `users/${segment(id)}/recommendations`;
      const query = { ...controls.chosen(), explain: true };
      const answer = await get(path, query);
      return [curlLine(urlOf(path, query)), recommendationList(answer, "they")];
    });
  const onchange = debounced(() => {
    if (signal.aborted) return;
    history.replaceState(null, "", addressOf("user", { id, ...controls.chosen() }));
    showList();
  });
  const controls = listControls(categories, parameters, onchange);

  showList();
  showRatings(ratings, total, id);
  const picker = userPicker(stats.sample_users, (other) => addressOf("user", { id: other, ...controls.chosen() }));
  const similar =
    stats.graphs.includes("user") &&
    h("a", { href: addressOf("graphs", { graph: "user", id }) }, "Users with similar taste");
  return [
    heading(["User ", verbatim(id)], "What they have rated, and what the service would show them now.", picker),
    h(
      "div.columns.narrow",
      card("Their ratings", total, ratings, similar),
      card("Their recommendations", null, controls.element, list, glossary()),
    ),
  ];
}

function showRatings(element, total, id, earlier = [], cursor = "") {
  load(element, async () => {
    const { ratings, next } = await get(`users/${segment(id)}/ratings`, { limit: PAGE, cursor });
    const all = [...earlier, ...ratings].sort((a, b) => b.rating - a.rating);
    if (!all.length) return nothing("Nobody with this id has rated anything, so they get the list for newcomers.");
    const row = (own) => h("li", h("span.grows", verbatim(titleOf(own))), ratingMark(own.rating));
    total.textContent = `${counted(all.length, "rating")}${next ? " loaded so far" : ""}, highest first.`;
    return [
      h("ul.rows.dense.tall", { tabindex: 0, "aria-label": "Ratings" }, all.map(row)),
      next && h("button", { onclick: () => showRatings(element, total, id, all, next) }, "Load more"),
    ];
  });
}
