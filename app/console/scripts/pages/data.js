// What is stored, and adding to it.

import { get } from "../api.js";
import { fill, h, verbatim } from "../dom.js";
import { count, counted, periodName, rounded, sentence } from "../format.js";
import { load } from "../loading.js";
import { barList, card, heading, nothing, tile } from "../parts/blocks.js";
import { barChart } from "../parts/charts.js";
import { describeScale } from "../parts/file-report.js";
import { upload } from "../parts/upload.js";

const HINT =
  "A row of ratings holds a user, an item and a rating; a row of events, a user, an item and what happened. " +
  "Both do best with a time. A catalog gives items their titles, descriptions and attributes.";

export function dataPage({ stats }) {
  const overview = fill(h("div.stack.wide"), summary(stats));
  const refresh = () => load(overview, async () => summary(await get("stats")));
  return [
    heading("Data", "What the service holds, and a way to bring in more."),
    overview,
    card("Import a file", HINT, upload(stats.events && !stats.ratings ? "events" : "ratings", refresh)),
  ];
}

function summary(stats) {
  const { ratings, events, users, items, catalog_items } = stats;
  if (!ratings && !events) return h("p.notice", "No ratings or events are stored yet. Start by importing a file.");
  const rows = [ratings > 0 && "ratings", events > 0 && "events"].filter(Boolean);
  return [
    h(
      "dl.tiles",
      ratings > 0 && tile("Ratings", count(ratings), describeScale(stats.scale_setting)),
      events > 0 && tile("Events", count(events), `of ${counted(Object.keys(stats.event_kinds).length, "kind")}`),
      tile("Users", count(users), `${count(Math.round((ratings + events) / users))} ${rows.join(" and ")} each`),
      tile("Items", count(items), `that have ${rows.join(" or ")}`),
      tile("In the catalog", count(catalog_items), catalog_items ? "entries" : "import titles to see names, not ids"),
    ),
    ratings > 0 &&
      h(
        "div.columns.level",
        card("How people rate", "How often each rating was given.", histogram(stats)),
        timeline("rating", stats.timeline, stats.period, stats.untimed_ratings),
      ),
    events > 0 &&
      h(
        "div.columns.level",
        card("What people do", "Events by kind.", kinds(stats)),
        timeline("event", stats.event_timeline, stats.event_period, stats.untimed_events),
      ),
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

function kinds({ event_kinds }) {
  const rows = Object.entries(event_kinds).map(([kind, value]) => ({
    label: verbatim(kind),
    value,
    figure: count(value),
  }));
  rows.sort((a, b) => b.value - a.value);
  return h("div.scrolls", { tabindex: 0 }, barList("ul.amounts", rows));
}

function timeline(noun, periods, period, untimed) {
  const title = `${sentence(noun)}s over time`;
  if (!periods.length) return card(title, null, nothing(`These ${noun}s came without times.`));
  const bars = periods.map((each) => ({ label: periodName(each.start, period), value: each[`${noun}s`] }));
  const span = `New ${noun}s per ${period}, ${bars[0].label} to ${bars.at(-1).label}.`;
  const missing = untimed ? ` Not shown: ${counted(untimed, noun)} without a time.` : "";
  return card(title, span + missing, barChart(span, bars, sentence(period)));
}
