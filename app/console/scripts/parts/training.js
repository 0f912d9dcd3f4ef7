// Starts a training job, and follows whichever one is under way.

import { addressOf } from "../address.js";
import { get, post } from "../api.js";
import { fill, h } from "../dom.js";
import { percent } from "../format.js";
import { load, pause } from "../loading.js";
import { select } from "./blocks.js";

const RECIPES = [
  ["Same settings", {}],
  ["Standard", { preset: "hybrid" }],
  ["Standard, with similar users", { preset: "hybrid", scope: "joint" }],
  ["The paper's model", { preset: "paper" }],
];
const STAGES = {
  factors: "Learning tastes",
  biases: "Learning how users and items differ",
  edges: "Learning which ratings go together",
  presence: "Learning what gets chosen together",
  lists: "Learning what gets chosen next",
};
const PATIENCE = 20; // polls, after which a queued job probably has no worker

const isOpen = (job) => job.status === "queued" || job.status === "running";

/**
 * `jobs` are the latest ones, newest first. `onended` is awaited when a job has ended, however it did.
 * The recipes differ in how they predict ratings, so without any there is no choice.
 */
export function training({ jobs, isFirst, hasRatings, signal, onended }) {
  const recipes = RECIPES.map(([label], index) => [index, label]).slice(isFirst ? 1 : 0);
  const recipe = select({ "aria-label": "Model to train", hidden: !hasRatings }, recipes);
  const button = h("button.primary", isFirst ? "Train" : "Retrain");
  const status = h("div.stack");

  async function follow(job) {
    const [stage, bar] = [h("span.grows", { role: "status" }), h("progress", { max: 1, "aria-label": "Training" })];
    const path = `admin/jobs/${job.job_id}`;
    // A job that has ended meanwhile refuses, and the next poll tells how it ended.
    const cancel = h("button", { onclick: () => post(`${path}/cancel`).catch(() => {}) }, "Cancel");
    fill(status, h("div.card.stack", h("div.row", stage, cancel), bar));
    status.removeAttribute("aria-busy"); // from here on, there is progress to see and hear
    for (let polls = 0; isOpen(job) && !signal.aborted; polls++) {
      stage.textContent = describe(job, polls);
      bar.value = job.progress;
      await pause(500);
      job = await get(path);
    }
    if (signal.aborted) return null;
    await onended();
    button.textContent = "Retrain";
    return outcome(job);
  }

  function watch(findJob) {
    let job;
    button.ariaDisabled = "true"; // unlike `disabled`, this keeps the focus
    load(
      status,
      async () => follow((job ??= await findJob())),
      () => (button.ariaDisabled = null),
    );
  }

  const onsubmit = (event) => {
    event.preventDefault();
    if (!button.ariaDisabled) watch(() => post("admin/retrain", RECIPES[recipe.value][1]));
  };
  const open = jobs.findLast(isOpen);
  if (open) watch(() => open);
  else if (jobs[0]?.status === "failed") fill(status, outcome(jobs[0]));
  return { form: h("form.picker", { onsubmit }, recipe, button), status };
}

function describe(job, polls) {
  if (job.status === "running") return `${STAGES[job.stage] ?? "Training"}… ${percent(job.progress)}`;
  return polls < PATIENCE
    ? "Waiting for its turn…"
    : "Still waiting. If training runs apart from the service, is `ratefield worker` running?";
}

function outcome({ status, model_version, error }) {
  if (status === "succeeded")
    return h(
      "p.notice.good",
      { role: "status" },
      `Training is done: version ${model_version} is ready. `,
      h("a", { href: addressOf("try") }, "See what it recommends"),
    );
  if (status === "cancelled") return h("p.notice", { role: "status" }, "Training was cancelled. Nothing has changed.");
  const verdict = status === "rejected" ? "The new version was not put to use." : "The last training failed.";
  return h("p.notice.bad", { role: "alert" }, `${verdict} ${error}`);
}
