// Puts data into the figures that driftgraph.plot builds. Everything about how a figure looks comes
// from there. A link is [node index, node index, weight].

import { count } from "../dom.js";
import { timeText } from "../time.js";

const MAX_LINE_POINTS = 3000;
const MAX_CELLS = 400;
const FEWEST_ON_AXIS = 10;
const TIME_TICKS = 4;
const ESCAPES = { "&": "&amp;", "<": "&lt;", ">": "&gt;", "{": "&#123;", $: "&#36;" };

export const escapeLabel = (text) => String(text).replace(/[&<>{$]/g, (mark) => ESCAPES[mark]);
export const traceOf = (figure, role) => figure.data.find((trace) => trace.meta?.role === role);
export const strongestFirst = (links) => links.toSorted((a, b) => Math.abs(b[2]) - Math.abs(a[2]));

// The `fresh` figures, with the variables where `earlier` has them.
export function arrangedAs(earlier, fresh) {
  Object.assign(traceOf(fresh.network, "nodes"), traceOf(earlier.network, "nodes"));
  const { zmin, zmax } = fresh.heatmap.data[0];
  const data = [{ ...earlier.heatmap.data[0], zmin, zmax }];
  return { ...fresh, heatmap: { ...earlier.heatmap, data } };
}

// The start, middle and end of a link, as {x, y}.
export function curveOf(network, [i, j]) {
  const { x, y } = traceOf(network, "nodes");
  const pull = network.layout.meta.bend * Math.hypot(x[j] - x[i], y[j] - y[i]);
  const along = (at) => [at[i], ((at[i] + at[j]) / 2) * (1 - pull), at[j]];
  return { x: along(x), y: along(y) };
}

// `marks` may hold `marked` and `vanished` links, and a `name`.
export function fillNetwork(template, drawn, marks = {}) {
  const lines = (some = []) => {
    const curves = some.map((link) => curveOf(template, link));
    const along = (axis) => (some.length ? curves.flatMap((at) => [...at[axis], null]) : [null]);
    return { x: along("x"), y: along("y") };
  };
  const contents = {
    edges: ({ meta: { sign, low, high } }) =>
      lines(drawn.filter(([, , w]) => sign * w >= low && sign * w < (high ?? Infinity))),
    marked: ({ name }) => ({
      ...lines(marks.marked),
      visible: Boolean(marks.marked),
      name: marks.name ?? name,
    }),
    vanished: () => ({ ...lines(marks.vanished), visible: Boolean(marks.vanished) }),
  };
  return {
    data: template.data.map((trace) => ({ ...trace, ...contents[trace.meta.role]?.(trace) })),
    layout: template.layout,
  };
}

// Variables to a cell. With more cells than pixels, most edges would not show at all.
export const cellSpan = (heatmap) => Math.ceil(heatmap.layout.meta.order.length / MAX_CELLS);

// A cell of several variables is named after its first, and shows its strongest edge.
export function fillHeatmap(template, links) {
  const [trace, span, row] = [template.data[0], cellSpan(template), []];
  template.layout.meta.order.forEach((node, at) => (row[node] = Math.floor(at / span)));
  const [x, y] = [trace.x, trace.y].map((names) => names.filter((_, at) => at % span === 0));
  const z = y.map(() => new Array(x.length).fill(0));
  for (const [i, j, weight] of links) {
    if (Math.abs(weight) > Math.abs(z[row[i]][row[j]])) {
      z[row[i]][row[j]] = z[row[j]][row[i]] = weight;
    }
  }
  const hover = span > 1 && { hovertemplate: "near %{y} – %{x}<br>%{z:+.3~g}<extra></extra>" };
  return { data: [{ ...trace, x, y, z, ...hover }], layout: template.layout };
}

export function fillHistory(template, rows, alertSeqs, shownSeq) {
  const line = (name) => {
    const kept = extremes(rows, name);
    const hovertext = kept.map((row) => (row.hovertext ??= moment(row.seq, row.time)));
    return { x: kept.map((row) => row.seq), y: kept.map((row) => row[name]), hovertext };
  };
  const [x, times] = [rows.map((row) => row.seq), rows.map((row) => row.time)];
  const contents = {
    deviation: () => line("deviation"),
    surprise: () => line("surprise"),
    alert: (trace) => uprights(trace, within(alertSeqs, x)),
    shown: (trace) => ({ ...uprights(trace, [shownSeq ?? 0]), visible: shownSeq !== null }),
  };
  const data = template.data.map((trace) => ({ ...trace, ...contents[trace.meta.role](trace) }));
  const layout = { ...withTimes(template.layout, x, times) };
  if (!(x.at(-1) >= FEWEST_ON_AXIS)) layout.xaxis = { ...layout.xaxis, range: [0, FEWEST_ON_AXIS] };
  const settled = rows.filter((row) => row.seq > layout.meta.settled_after);
  for (const [axis, name] of [
    ["yaxis", "deviation"],
    ["yaxis2", "surprise"],
  ]) {
    const values = Float64Array.from(settled.length ? settled : rows, (row) => row[name]);
    layout[axis] = { ...layout[axis], range: span(values.sort()) };
  }
  return { data, layout };
}

// Everything but the tips of spikes so tall that they would flatten the rest.
function span(sorted) {
  const top = Math.min(sorted.at(-1), 4 * sorted[Math.floor(0.99 * sorted.length)]);
  return [Math.min(sorted[0] ?? 0, 0), top > 1e-9 ? 1.1 * top : 1];
}

// A stream's template has a second trace, for alerts; a batch result's has not.
export function fillEdge(template, { x, y, times = [] }, alertSeqs) {
  const [weight, alerts] = template.data;
  const data = [{ ...weight, x: [...x], y: [...y] }];
  if (alerts) data.push({ ...alerts, ...uprights(alerts, within(alertSeqs, x)) });
  return { data, layout: withTimes(template.layout, x, times) };
}

const within = (seqs, x) => seqs.filter((seq) => seq >= x[0] && seq <= x.at(-1));

const uprights = ({ meta }, seqs) => ({
  x: seqs.length ? seqs.flatMap((seq) => [seq, seq, null]) : [null],
  y: seqs.length ? seqs.flatMap(() => [...meta.span, null]) : [null],
  hovertext: seqs.flatMap((seq) => Array(3).fill(`alert at ${moment(seq)}`)),
});

function moment(seq, time = null) {
  return `${time === null ? "" : `${escapeLabel(timeText(time))} · `}sample ${count(seq)}`;
}

// Samples stay evenly spaced, whatever their times are, and the times label them.
export function withTimes(layout, seqs, times) {
  const step = 2 ** Math.ceil(Math.log2((seqs.at(-1) - seqs[0] + 1) / (TIME_TICKS + 1)));
  const starts = (k) => k > 0 && Math.floor(seqs[k] / step) > Math.floor(seqs[k - 1] / step);
  const ticks = [...seqs.keys()].filter((k) => times[k] != null && starts(k));
  if (!ticks.length) return layout;
  const label = (k) => escapeLabel(timeText(times[k])).replace(" ", "<br>");
  const xaxis = { tickvals: ticks.map((k) => seqs[k]), ticktext: ticks.map(label), title: null };
  return { ...layout, xaxis: { ...layout.xaxis, ...xaxis, tickangle: 0 } };
}

// The rows with every peak and trough that a screen can show. Runs are cut by `seq`, so the line
// does not shimmer as rows are added.
function extremes(rows, name) {
  if (rows.length <= MAX_LINE_POINTS) return rows;
  const run = 2 ** Math.ceil(Math.log2((2 * rows.length) / MAX_LINE_POINTS));
  const kept = [];
  let [low, high] = [null, null];
  for (const row of rows) {
    if (!low || row[name] < low[name]) low = row;
    if (!high || row[name] > high[name]) high = row;
    if (row.seq % run && row !== rows.at(-1)) continue;
    kept.push(...(low.seq < high.seq ? [low, high] : [high, low]));
    [low, high] = [null, null];
  }
  return kept;
}
