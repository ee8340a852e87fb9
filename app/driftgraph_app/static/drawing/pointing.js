// What the pointer is on in a network. Plotly knows only points, and an edge should answer anywhere
// along its length.

import { PLOT_AREA } from "./chart.js";
import { el } from "../dom.js";
import { curveOf, traceOf } from "./figures.js";

const NODE_RADIUS_PX = 9;
const LINK_RADIUS_PX = 8;
const CURVE_STEPS = [0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1];

// `links()` gives those drawn, strongest first. `describe` and `onClick` get {node} or {link}.
// Returns a function that renews the tip, for when the graph has changed under a still pointer.
export function followPointer(chart, { links, describe, onClick }) {
  const tip = el("div", { class: "tip", hidden: true });
  let pointer = null;
  const targetOf = (event) => {
    if (!event?.target.matches(PLOT_AREA) || !chart.plot.data) return null;
    const project = chart.projection();
    const fromPointer = (x, y) => project(x, y).map((at, k) => at - [event.x, event.y][k]);
    return nodeAt(chart.figure, fromPointer) ?? linkAt(chart.figure, fromPointer, links());
  };
  const showTip = (event = pointer) => {
    const target = targetOf((pointer = event));
    chart.element.classList.toggle("on-target", Boolean(target));
    tip.hidden = !target;
    if (!target) return;
    tip.textContent = describe(target);
    Object.assign(tip.style, { left: `${event.x}px`, top: `${event.y}px` });
  };
  chart.element.append(tip);
  chart.plot.addEventListener("pointermove", showTip);
  chart.plot.addEventListener("pointerleave", () => showTip(null));
  chart.onClick((_, event) => {
    const target = targetOf(event);
    if (target) onClick(target);
  });
  return showTip;
}

function nodeAt(network, fromPointer) {
  const { x, y } = traceOf(network, "nodes");
  const node = x.findIndex((_, k) => Math.hypot(...fromPointer(x[k], y[k])) < NODE_RADIUS_PX);
  return node < 0 ? null : { node };
}

function linkAt(network, fromPointer, links) {
  let [nearest, least] = [null, LINK_RADIUS_PX];
  for (const link of links) {
    const { x, y } = curveOf(network, link);
    const points = CURVE_STEPS.map((t) => fromPointer(parabola(x, t), parabola(y, t)));
    const distance = Math.min(...points.slice(1).map((end, k) => distanceTo(points[k], end)));
    // Stronger links come first and are drawn wider, so they win a near tie.
    if (distance < least) [nearest, least] = [{ link }, distance - 2];
  }
  return nearest;
}

const parabola = ([start, middle, end], t) =>
  start * (1 - t) * (1 - 2 * t) + 4 * middle * t * (1 - t) + end * t * (2 * t - 1);

// From the origin to a segment.
function distanceTo([x0, y0], [x1, y1]) {
  const [dx, dy] = [x1 - x0, y1 - y0];
  const along = Math.min(Math.max(-(x0 * dx + y0 * dy) / (dx * dx + dy * dy), 0), 1);
  return Math.hypot(x0 + along * dx, y0 + along * dy);
}
