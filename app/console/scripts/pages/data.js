// What is stored, and adding to it.

import { get } from "../api.js";
import { fill, h } from "../dom.js";
import { count, counted, percent, periodName, rounded, sentence } from "../format.js";
import { load } from "../loading.js";
import { card, heading, nothing, tile } from "../parts/blocks.js";
import { barChart } from "../parts/charts.js";
import { describeScale } from "../parts/file-report.js";
import { upload } from "../parts/upload.js";

export function dataPage({ stats }) {
  const overview = fill(h("div.stack.wide"), summary(stats));
  const refresh = () => load(overview, async () => summary(await get("stats")));
  const hint =
    "A row of ratings holds a user, an item, a rating and perhaps a time. A row of titles holds an item, its title and its categories.";
  return [
    heading("Data", "The ratings that the service holds, and a way to bring in more."),
    overview,
    card("Import a file", hint, upload(refresh)),
  ];
}

function summary(stats) {
  const { ratings, users, items, catalog_items } = stats;
  if (!ratings) return h("p.notice", "No ratings are stored yet. Start by importing a file.");
  return [
    h(
      "dl.tiles",
      tile("Ratings", count(ratings), describeScale(stats.scale_setting)),
      tile("Users", count(users), `${count(Math.round(ratings / users))} ratings each, on average`),
      tile("Rated items", count(items), `${percent(ratings / users / items, 1)} of all possible ratings given`),
      tile(
        "In the catalog",
        count(catalog_items),
        catalog_items ? "items with a title or category" : "import titles to see names, not ids",
      ),
    ),
    h("div.columns", card("How people rate", "How often each rating was given.", histogram(stats)), timeline(stats)),
  ];
}

function histogram({ scale, histogram }) {
  const bars = scale.map((level, index) => ({ label: rounded(level), value: histogram[index] }));
  return barChart(
    `Histogram. ${bars.map(({ label, value }) => `${label}: ${count(value)}`).join("; ")}`,
    bars,
    "Rating",
  );
}

function timeline({ timeline, period, untimed_ratings }) {
  if (!timeline.length) return card("Ratings over time", null, nothing("These ratings came without times."));
  const bars = timeline.map(({ start, ratings }) => ({ label: periodName(start, period), value: ratings }));
  const span = `New ratings per ${period}, ${bars[0].label} to ${bars.at(-1).label}.`;
  const untimed = untimed_ratings ? ` Not shown: ${counted(untimed_ratings, "rating")} without a time.` : "";
  return card("Ratings over time", span + untimed, barChart(span, bars, sentence(period)));
}
