// Signals over time. Each has a lane and a scale of its own, since their units differ.

import { empty, fill, h, svg } from "./dom.js";

const SECONDS = 30;
const [WIDTH, HEIGHT] = [1000, 100];
const short = (number) => String(Number(number.toPrecision(6)));

/** A point is `[time, value]`, and holds until the next. `null` is a gap. */
function lane(label, points, now) {
  const values = points.map((it) => it[1]).filter((it) => it !== null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const x = (time) => Math.max(0, WIDTH * (1 - (now - time) / SECONDS)).toFixed(1);
  const y = (value) => (HEIGHT * (high === low ? 0.5 : 0.9 - (0.8 * (value - low)) / (high - low))).toFixed(1);
  const steps = points.map(([time, value], n) => {
    if (value === null) return "";
    const start = n > 0 && points[n - 1][1] !== null ? `V${y(value)}` : `M${x(time)} ${y(value)}`;
    return `${start}H${x(points[n + 1]?.[0] ?? now)}`;
  });
  const grid = [1, 2, 3, 4, 5].map((it) => `M${(it * WIDTH) / 6} 0v${HEIGHT}`);
  const scale = !values.length ? [] : high === low ? [high] : [high, low];
  return h("div.lane", null,
    h("div.scale", null, scale.map((it) => h("span", null, short(it)))),
    svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img" },
      svg("path.grid", { d: grid.join("") }), svg("path.trace", { d: steps.join("") })),
    h("div.legend", null, label));
}

/** `traces` is a list of `[label, points]`. */
export function drawPlot(element, traces, now) {
  if (!traces.length) return fill(element, empty("Click a value to plot it."));
  const ticks = [30, 25, 20, 15, 10, 5].map((it) => `−${it} s`);
  return fill(element,
    traces.map(([label, points]) => lane(label, points, now)),
    h("div.axis", null, [...ticks, "now"].map((it) => h("span", null, it))));
}
