// Puts data into the figures that driftgraph.plot builds. Everything about how a figure looks comes
// from there. A link is [node index, node index, weight].

import { count, signed } from "./dom.js";

const ESCAPES = { "&": "&amp;", "<": "&lt;", ">": "&gt;", "{": "&#123;", $: "&#36;" };

export const escapeLabel = (text) => String(text).replace(/[&<>{$]/g, (mark) => ESCAPES[mark]);
export const traceOf = (figure, role) => figure.data.find((trace) => trace.meta?.role === role);
export const strongestFirst = (links) => links.toSorted((a, b) => Math.abs(b[2]) - Math.abs(a[2]));

// The start, middle and end of a link, as {x, y}.
export function curveOf(network, [i, j]) {
  const { x, y } = traceOf(network, "nodes");
  const pull = network.layout.meta.bend * Math.hypot(x[j] - x[i], y[j] - y[i]);
  const along = (at) => [at[i], ((at[i] + at[j]) / 2) * (1 - pull), at[j]];
  return { x: along(x), y: along(y) };
}

// `links` come strongest first. `marks` may hold `marked` and `vanished` links, and a `name`.
export function fillNetwork(template, links, marks = {}) {
  const nodes = traceOf(template, "nodes");
  const drawn = links.slice(0, template.layout.meta.max_edges);
  const lines = (some = []) => {
    const curves = some.map((link) => curveOf(template, link));
    const along = (axis) => (some.length ? curves.flatMap((at) => [...at[axis], null]) : [null]);
    return { x: along("x"), y: along("y") };
  };
  const middles = (axis) => drawn.map((link) => curveOf(template, link)[axis][1]);
  const describe = ([i, j, weight]) =>
    `${nodes.hovertext[i]} – ${nodes.hovertext[j]}<br>${signed(weight)}`;
  const contents = {
    edges: ({ meta: { sign, low, high } }) =>
      lines(drawn.filter(([, , w]) => sign * w >= low && sign * w < (high ?? Infinity))),
    marked: ({ name }) => ({
      ...lines(marks.marked),
      visible: Boolean(marks.marked),
      name: marks.name ?? name,
    }),
    vanished: () => ({ ...lines(marks.vanished), visible: Boolean(marks.vanished) }),
    hover: () => ({ x: middles("x"), y: middles("y"), hovertext: drawn.map(describe) }),
  };
  const note = {
    ...template.layout.annotations[0],
    text: `the strongest ${count(drawn.length)} of ${count(links.length)} edges`,
    visible: drawn.length < links.length,
  };
  return {
    data: template.data.map((trace) => ({ ...trace, ...contents[trace.meta.role]?.(trace) })),
    layout: { ...template.layout, annotations: [note] },
  };
}

export function fillHeatmap(template, links) {
  const { order } = template.layout.meta;
  const row = [];
  order.forEach((node, position) => (row[node] = position));
  const z = order.map(() => new Array(order.length).fill(0));
  for (const [i, j, weight] of links) z[row[i]][row[j]] = z[row[j]][row[i]] = weight;
  return { data: [{ ...template.data[0], z }], layout: template.layout };
}

export function fillHistory(template, rows, alertSeqs, shownSeq) {
  const x = rows.map((row) => row.seq);
  const hovertext = rows.map((row) => (row.hovertext ??= moment(row.seq, row.time)));
  const uprights = ({ meta }, seqs) => ({
    x: seqs.length ? seqs.flatMap((seq) => [seq, seq, null]) : [null],
    y: seqs.length ? seqs.flatMap(() => [...meta.span, null]) : [null],
    hovertext: seqs.flatMap((seq) => Array(3).fill(`alert at ${moment(seq)}`)),
  });
  const contents = {
    deviation: () => ({ x, hovertext, y: rows.map((row) => row.deviation) }),
    surprise: () => ({ x, hovertext, y: rows.map((row) => row.surprise) }),
    alert: (trace) => uprights(trace, alertSeqs.filter((seq) => seq >= x[0] && seq <= x.at(-1))),
    shown: (trace) => ({ ...uprights(trace, [shownSeq]), visible: shownSeq !== null }),
  };
  const data = template.data.map((trace) => ({ ...trace, ...contents[trace.meta.role](trace) }));
  return { data, layout: template.layout };
}

function moment(seq, time = null) {
  return `sample ${count(seq)}${time === null ? "" : ` · ${escapeLabel(`${time}`.slice(0, 40))}`}`;
}
