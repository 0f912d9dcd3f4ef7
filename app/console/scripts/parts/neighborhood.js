// A node between its neighbors: positive edges solid and to the left, negative ones dashed and to the right.

import { h, svg, verbatim } from "../dom.js";
import { counted, signed, titleOf } from "../format.js";

/** `sides` has the neighbors by sign, and `words` a title for each sign and the noun that `support` counts. */
export function neighborhood(center, sides, words, addressFor) {
  const strength = ({ weight, support }) => Math.abs(weight) * Math.sqrt(support); // the order in which they come
  const strongest = Math.max(...Object.values(sides).flat().map(strength)) || 1;
  const rows = Math.max(sides.positive.length, sides.negative.length, 1);

  const node = (neighbor) => {
    const weight = signed(neighbor.weight, Math.abs(neighbor.weight) < 0.001 ? 5 : 3);
    const facts = [weight, `${counted(neighbor.support, words.shared)} in common`].map((fact) => h("span", fact));
    return h(
      "li",
      h(
        "a.node",
        { href: addressFor(neighbor.id), title: titleOf(neighbor) },
        h("span.sign", { "aria-hidden": "true" }, weight[0]),
        h("span.grows", h("span.title", verbatim(titleOf(neighbor))), h("span.muted.small.facts", facts)),
      ),
    );
  };
  const edge = (neighbor, index, { length }) => {
    const [far, near] = neighbor.weight > 0 ? [0, 1] : [1, 0];
    const y = index + 0.5 + (rows - length) / 2;
    const width = 1 + (4 * strength(neighbor)) / strongest;
    return svg("path", { d: `M${far} ${y} C.5 ${y} .5 ${rows / 2} ${near} ${rows / 2}`, "stroke-width": width });
  };
  const side = (sign) => [
    h(`h3.${sign}`, words[sign]),
    sides[sign].length
      ? h(`ul.${sign}`, { "aria-label": words[sign] }, sides[sign].map(node))
      : h(`p.nothing.${sign}`, "None learnt."),
    h(
      `div.edges.${sign}`,
      svg(
        "svg",
        { viewBox: `0 0 1 ${rows}`, preserveAspectRatio: "none", "aria-hidden": "true" },
        sides[sign].map(edge),
      ),
    ),
  ];
  return h("div.neighborhood", center, side("positive"), side("negative"));
}
