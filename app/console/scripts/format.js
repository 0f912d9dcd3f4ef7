// Numbers, times and names as people read them.

const LOCALE = "en"; // that of the words around them

export const count = (value) => value.toLocaleString(LOCALE);
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const compact = (value) => value.toLocaleString(LOCALE, { notation: "compact" });
export const rounded = (value) => value.toLocaleString(LOCALE, { maximumFractionDigits: 2 });
export const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;
export const fixed = (value, digits = 3) => value?.toFixed(digits) ?? "–";
export const signed = (value, digits) => `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(digits)}`;
export const moment = (iso) => new Date(iso).toLocaleString(LOCALE, { dateStyle: "medium", timeStyle: "short" });
export const day = (iso) => new Date(iso).toLocaleDateString(LOCALE, { dateStyle: "medium" });
export const sentence = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

/** "3 ratings and 1 event", without whichever there are none of. */
export function activityCount({ ratings, events }) {
  const counts = [ratings > 0 && counted(ratings, "rating"), events > 0 && counted(events, "event")];
  return counts.filter(Boolean).join(" and ");
}

export function periodName(start, period) {
  const parts = { year: "numeric", month: period === "year" ? undefined : "short" };
  if (period === "day") parts.day = "numeric";
  return new Date(start).toLocaleDateString(LOCALE, { ...parts, timeZone: "UTC" });
}

export const titleOf = (item) => item.title?.trim() || (item.item_id ?? item.id);
