// A list from one route, with its controls and the command that asks for it. The page's address follows the controls.

import { addressOf } from "../address.js";
import { get, urlOf } from "../api.js";
import { h } from "../dom.js";
import { debounced, load } from "../loading.js";
import { curlLine } from "./curl.js";
import { listControls } from "./list-controls.js";
import { recommendationList } from "./recommendations.js";

/** The first argument is what a page gets. `path` is a function, as it may refuse an id. `who` is as in a list. */
export async function listPanel({ parameters, stats, signal }, { page, id, path, who = null }) {
  const { categories } = await get("categories");
  const list = h("div.stack");
  const refresh = () =>
    load(list, async () => {
      const query = { ...controls.chosen(), explain: true };
      const answer = await get(path(), query);
      return [curlLine(urlOf(path(), query)), recommendationList(answer, who)];
    });
  const onchange = debounced(() => {
    if (signal.aborted) return;
    history.replaceState(null, "", addressOf(page, { id, ...controls.chosen() }));
    refresh();
  });
  const controls = listControls({ categories, stats, isPersonal: who !== null }, parameters, onchange);
  refresh();
  return { element: [controls.element, list], chosen: controls.chosen, refresh };
}
