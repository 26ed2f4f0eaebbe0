// A line chart of one channel against time.

import { svg } from "./dom.js";

const MARGIN = { left: 14, right: 12, top: 20, bottom: 18 };
const DIGIT_WIDTH = 7; // px

export function formatNumber(value, digits = 4) {
  if (typeof value !== "number") return value ?? "–";
  const size = Math.abs(value);
  if (Number.isInteger(value) && size < 1e6) return String(value);
  const plain = size === 0 || (size >= 1e-3 && size < 1e6);
  const rounded = Number(value.toPrecision(digits));
  return plain ? String(rounded) : rounded.toExponential();
}

/** A map from the values' range to pixels, with ticks at 1, 2 or 5 times a power of ten. */
function axis(values, from, to, spacing) {
  const finite = values.filter((value) => value !== null);
  let low = finite.reduce((a, b) => Math.min(a, b), finite[0] ?? 0);
  let high = finite.reduce((a, b) => Math.max(a, b), low);
  if (high - low <= 1e-12 * Math.abs(high)) {
    const pad = Math.abs(high) / 10 || 1;
    [low, high] = [low - pad, high + pad];
  }
  const rough = (high - low) / Math.max(4, Math.abs(to - from) / spacing);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.8 * rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return {
    at: (value) => from + ((to - from) * (value - low)) / (high - low),
    ticks: Array.from({ length }, (_, index) => (first + index) * step),
  };
}

/** The line breaks at a missing value; a lone value shows as a dot. */
function outline({ time, values }, x, y) {
  const steps = values.map((value, index) => {
    if (value === null) return "";
    const point = `${x.at(time[index]).toFixed(1)} ${y.at(value).toFixed(1)}`;
    return values[index - 1] == null ? `M${point}h0` : `L${point}`;
  });
  return steps.join("");
}

/** Fill an `<svg>` that is in the page. Each trace has `time`, `values` and a CSS `style`. */
export function drawChart(chart, name, traces) {
  const { width, height } = chart.getBoundingClientRect();
  const [top, bottom] = [MARGIN.top, height - MARGIN.bottom];
  const y = axis(traces.flatMap((trace) => trace.values), bottom, top, 36);
  const digits = Math.max(4, ...y.ticks.map((tick) => formatNumber(tick, 12).length));
  const [left, right] = [MARGIN.left + DIGIT_WIDTH * digits, width - MARGIN.right];
  const x = axis(traces.flatMap((trace) => trace.time), left, right, 70);
  const label = (tick, place) => svg("text", place, formatNumber(tick, 12));
  chart.replaceChildren(
    svg("text", { class: "name", x: left, y: top - 6 }, name),
    ...x.ticks.flatMap((tick) => [
      svg("line", { x1: x.at(tick), x2: x.at(tick), y1: top, y2: bottom }),
      label(tick, { x: x.at(tick), y: bottom + 14, "text-anchor": "middle" }),
    ]),
    ...y.ticks.flatMap((tick) => [
      svg("line", { x1: left, x2: right, y1: y.at(tick), y2: y.at(tick) }),
      label(tick, { x: left - 5, y: y.at(tick) + 4, "text-anchor": "end" }),
    ]),
    ...traces.map((trace) => svg("path", { class: `trace ${trace.style}`, d: outline(trace, x, y) })),
  );
}
