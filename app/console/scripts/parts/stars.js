// Giving and showing a rating, on whatever scale the service has.

import { h, svg } from "../dom.js";
import { rounded } from "../format.js";
import { select } from "./blocks.js";

const STAR = "M12 2.8l2.8 5.9 6.4.8-4.7 4.5 1.2 6.4L12 17.3l-5.7 3.1 1.2-6.4-4.7-4.5 6.4-.8z";
let groups = 0;

export const starIcon = (viewBox = "0 0 24 24") =>
  svg("svg.star", { viewBox, "aria-hidden": "true" }, svg("path", { d: STAR }));

export const ratingMark = (rating) => h("span.rating", rounded(rating), starIcon());

/** Whole or half stars where the scale allows, else a menu of its levels. */
export function ratingInput({ label, scale, rating, onrate }) {
  const step = scale[0];
  if (![1, 0.5].includes(step) || scale.length > 10 || scale.some((level, index) => level !== step * (index + 1))) {
    const onchange = ({ target }) => onrate(target.value === "" ? null : Number(target.value));
    return select(
      { "aria-label": label, onchange },
      [["", "Rate"], ...scale.map((level) => [level, rounded(level)])],
      rating,
    );
  }
  const name = `stars-${groups++}`;
  const stars = scale.map((level) => {
    const spoken = `${level} of ${scale.at(-1)}`;
    const checked = level === rating;
    const radio = h("input", { type: "radio", name, checked, "aria-label": spoken, onchange: () => onrate(level) });
    const half = step === 0.5 ? `${level % 1 ? 0 : 12} 0 12 24` : undefined;
    return h("label", { title: spoken }, radio, starIcon(half));
  });
  return h("div.stars", { role: "radiogroup", "aria-label": label }, stars);
}
