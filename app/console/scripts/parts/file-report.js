// What the service understood of a file, and which of its rows are bad.

import { h, verbatim } from "../dom.js";
import { count, sentence } from "../format.js";
import { table } from "./blocks.js";

const SEPARATORS = { ",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces" };

export function fileReport(report, scale) {
  const { format, encoding, separator, columns, notes, preview, bad_rows, rejected, unit } = report;
  const reading = [format, encoding, separator && `separated by ${SEPARATORS[separator] ?? separator}`].filter(Boolean);
  const facts = [
    ["Read as", reading.join(", ")],
    ...Object.entries(columns).map(([name, column]) => [sentence(name), ["column ", h("code", verbatim(column))]]),
    ...(scale ? [["Scale", describeScale(scale)]] : []),
  ];
  const cell = (value) => verbatim(Array.isArray(value) ? value.join(", ") : String(value ?? ""));
  const badRow = ({ line, column, cause }) => [count(line), cell(column), cell(cause)];
  return [
    h(
      "dl.understood",
      facts.map(([term, value]) => h("div", h("dt", term), h("dd", value))),
    ),
    notes.map((note) => h("p.notice", note)),
    bad_rows.length > 0 && [
      h("h3", rejected > bad_rows.length ? `The first ${bad_rows.length} bad rows` : "Bad rows"),
      table("Bad rows", [sentence(unit), "Column", "What is wrong"], bad_rows.map(badRow)),
    ],
    preview.length > 0 && [
      h("h3", "The first rows, as they would be stored"),
      table(
        "Preview",
        Object.keys(preview[0]).map(sentence),
        preview.map((row) => Object.values(row).map(cell)),
      ),
    ],
  ];
}

export function describeScale(setting) {
  const [low, high, step] = setting.split(":");
  return `${low} to ${high}${step ? ` in steps of ${step}` : ", continuous"}`;
}

export function describeCounts({ stored, replaced, unchanged, repeated, rejected }) {
  const others = {
    changed: replaced,
    "already stored": unchanged,
    "repeated in the file": repeated,
    "left out": rejected,
  };
  const parts = Object.entries(others).filter(([, rows]) => rows > 0);
  return [`${count(stored)} new`, ...parts.map(([what, rows]) => `${count(rows)} ${what}`)].join(", ");
}
