// Importing a file: a trial run first, and nothing stored until its result is confirmed.

import { addressOf } from "../address.js";
import { get, post } from "../api.js";
import { fill, h, verbatim } from "../dom.js";
import { count, counted, sentence } from "../format.js";
import { load } from "../loading.js";
import { field, select } from "./blocks.js";
import { describeCounts, fileReport } from "./file-report.js";

// Parameters of POST /admin/import, with an example or their choices. Labels follow the names, as the service's messages do.
const OPTIONS = {
  ratings: {
    user_column: "name or number",
    item_column: "name or number",
    rating_column: "name or number",
    time_column: "name, number or none",
    scale: "such as 1:10:1",
    date_order: ["day-first", "month-first"],
    decimal_mark: ["point", "comma"],
  },
  items: {
    id_column: "name or number",
    title_column: "name, number or none",
    categories_column: "name, number or none",
    hidden_column: "name, number or none",
    category_separator: "such as |",
  },
  both: {
    header: ["true", "false"],
    separator: "such as ; or tab",
    encoding: "such as cp1251",
    sheet: "in a workbook",
    member: "a file in a zip",
  },
};

export function upload(onimported) {
  const kind = select({}, [
    ["ratings", "Ratings"],
    ["items", "Titles and categories"],
  ]);
  const picker = h("input", { type: "file", "aria-label": "File to import" });
  const prompt = h("span.title");
  const fields = h("div.options");
  const options = h("form.stack", fields, h("div", h("button", "Check again")));
  const settings = h("details", h("summary", "Something misread? Say how to read the file"), options);
  const result = h("div.stack");
  let file = null;

  function choose(chosen) {
    file = chosen;
    picker.value = ""; // so that the same file, once mended, can be chosen again
    fill(prompt, file ? verbatim(file.name) : "Choose a file, or drop it here");
    settings.hidden = !file;
    check();
  }

  function check() {
    if (!file) return;
    const [checked, query] = [file, { ...Object.fromEntries(new FormData(options)), kind: kind.value }];
    fill(result, h("p.muted", { role: "status" }, "Reading the file…"));
    load(result, async () => {
      await get("admin/jobs", { limit: 1 }); // asks for the key before a large file is sent in vain
      try {
        const trial = await post("admin/import", checked, { ...query, dry_run: true });
        const verdict = `All ${counted(trial.read, "row")} can be read: ${describeCounts(trial)}. Nothing is stored yet.`;
        const confirm = h("button.primary", { onclick: () => store(checked, query) }, "Import");
        return [
          h("div.notice.good.row.spread", h("p", { role: "status" }, verdict), confirm),
          fileReport(trial[query.kind], query.kind === "ratings" && trial.scale),
          trial.ratings && trial.items && h("p.notice", `It also holds a catalog: ${describeCounts(trial.items)}.`),
        ];
      } catch (error) {
        if (error.problem?.status === 422 && !error.problem.report) settings.open = true;
        if (!error.problem?.report) throw error;
        return refusal(error.problem.report, () => store(checked, { ...query, skip_bad: true }));
      }
    });
  }

  function store(checked, query) {
    fill(result, h("p.muted", { role: "status" }, "Importing…"));
    load(
      result,
      async () => {
        const done = await post("admin/import", checked, query);
        if (file === checked) {
          options.reset(); // they described that file
          choose(null);
        }
        await onimported();
        const next = query.kind === "ratings" && [
          " ",
          h("a", { href: addressOf("models") }, "Train a model"),
          " to learn from them.",
        ];
        return h("p.notice.good", { role: "status" }, `Imported: ${describeCounts(done)}.`, next);
      },
      () => result.querySelector("a, button")?.focus(),
    );
  }

  const showOptions = () => fill(fields, Object.entries({ ...OPTIONS[kind.value], ...OPTIONS.both }).map(optionField));
  kind.addEventListener("change", () => {
    showOptions();
    check();
  });
  picker.addEventListener("change", () => picker.files.length && choose(picker.files[0]));
  options.addEventListener("submit", (event) => {
    event.preventDefault();
    check();
  });
  showOptions();
  choose(null);
  const formats = h(
    "span.muted.small",
    "CSV, Excel, JSON, Parquet or a zip. You see what was understood before anything is stored.",
  );
  return [h("div.row", field("The file holds", kind)), h("div.drop", picker, prompt, formats), result, settings];
}

function optionField([name, hint]) {
  const choices = Array.isArray(hint) && [["", "Work it out"], ...hint.map((value) => [value, value])];
  return field(sentence(name), choices ? select({ name }, choices) : h("input", { name, placeholder: hint }));
}

function refusal(report, importTheRest) {
  const good = report.read - report.rejected;
  const verdict = `${count(report.rejected)} of ${counted(report.read, "row")} cannot be read. Nothing is stored yet.`;
  const skip = good > 0 && h("button", { onclick: importTheRest }, `Import the other ${count(good)}`);
  return [h("div.notice.bad.row.spread", h("p", { role: "alert" }, verdict), skip), fileReport(report)];
}
