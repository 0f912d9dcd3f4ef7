// Bar and line charts, drawn at their true size so that their text stays legible at any width.

import { fill, h, svg } from "../dom.js";
import { compact, count } from "../format.js";

const HEIGHT = 230;
const MARGIN = { top: 12, right: 16, bottom: 42, left: 48 };

/** `bars` are `{ label, value }`. */
export function barChart(description, bars, xTitle) {
  const yTicks = ticks(0, Math.max(...bars.map((bar) => bar.value), 4));
  return chart(description, (width) => {
    const x = linear(0, bars.length, MARGIN.left, width - MARGIN.right);
    const y = vertical(yTicks);
    const slot = x(1) - x(0);
    const every = Math.ceil(
      (7 * Math.max(...bars.map((bar) => bar.label.length)) + (bars.length > 12 ? 24 : 4)) / slot,
    );
    const gap = slot > 4 ? slot * 0.12 : 0;
    const fits = (label, index) => index % every === 0 && x(index + 0.5) + 3.5 * label.length < width;
    return [
      grid(yTicks, y, compact, width),
      bars.map(({ label, value }, index) => [
        svg(
          "rect.column",
          { x: x(index) + gap, y: y(value), width: slot - 2 * gap, height: y(0) - y(value), rx: Math.min(3, gap) },
          svg("title", `${label}: ${count(value)}`),
        ),
        fits(label, index) && xLabel(x(index + 0.5), label),
      ]),
      axisTitle(xTitle, width),
    ];
  });
}

/** `series` are `{ name, points: [{ x, y, note }], dashed }`; points with a note get a dot. */
export function lineChart(description, series, { xTicks, yTicks, xFormat, yFormat, xTitle }) {
  const drawing = chart(description, (width) => {
    const x = linear(xTicks[0], xTicks.at(-1), MARGIN.left, width - MARGIN.right);
    const y = vertical(yTicks);
    const dot = (point) =>
      point.note && svg("circle", { cx: x(point.x), cy: y(point.y), r: 3.5 }, svg("title", point.note));
    const line = ({ points, dashed }) =>
      svg(
        "g.series",
        { class: dashed && "dashed" },
        svg("polyline", { points: points.map((point) => `${x(point.x)},${y(point.y)}`).join(" ") }),
        points.map(dot),
      );
    const labels = xTicks.map((tick) => xLabel(x(tick), xFormat(tick)));
    return [grid(yTicks, y, yFormat, width), labels, series.map(line), axisTitle(xTitle, width)];
  });
  const legend = series.map(({ name, dashed }) => h("span", h("i", { class: dashed && "dashed" }), name));
  return [drawing, h("div.legend", legend)];
}

/** Round values that enclose the range. */
export function ticks(low, high, leastStep = 0.001) {
  const rough = Math.max((high - low) / 5, leastStep);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const first = Math.floor(low / step);
  const length = Math.max(Math.ceil(high / step) - first, 1) + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

const linear = (low, high, from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);
const vertical = (yTicks) => linear(yTicks[0], yTicks.at(-1), HEIGHT - MARGIN.bottom, MARGIN.top);
const xLabel = (x, text) => svg("text", { x, y: HEIGHT - MARGIN.bottom + 17, "text-anchor": "middle" }, text);
const axisTitle = (text, width) =>
  svg("text", { x: (MARGIN.left + width - MARGIN.right) / 2, y: HEIGHT - 4, "text-anchor": "middle" }, text);

function grid(yTicks, y, format, width) {
  return yTicks.map((tick) => [
    svg("line.grid", { x1: MARGIN.left, x2: width - MARGIN.right, y1: y(tick), y2: y(tick) }),
    svg("text", { x: MARGIN.left - 8, y: y(tick) + 4, "text-anchor": "end" }, format(tick)),
  ]);
}

function chart(description, draw) {
  const canvas = svg("svg", { width: "100%", height: HEIGHT, role: "img", "aria-label": description });
  const frame = h("div.chart", canvas);
  new ResizeObserver(() => frame.clientWidth && fill(canvas, draw(frame.clientWidth))).observe(frame);
  return frame;
}
