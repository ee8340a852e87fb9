// Puts data into the figures that driftgraph.plot builds, and draws them. Everything about how a
// figure looks comes from there. A link is [node index, node index, weight].

import { count, el, signed } from "./dom.js";

const ESCAPES = { "&": "&amp;", "<": "&lt;", ">": "&gt;", "{": "&#123;", $: "&#36;" };
const CONFIG = { displayModeBar: false, showTips: false };
const NARROW_PX = 480;
const PICK_RADIUS_PX = 8;

export const escapeLabel = (text) => String(text).replace(/[&<>{$]/g, (mark) => ESCAPES[mark]);
export const traceOf = (figure, role) => figure.data.find((trace) => trace.meta?.role === role);
export const strongestFirst = (links) => links.toSorted((a, b) => Math.abs(b[2]) - Math.abs(a[2]));

// `links` come strongest first. `marks` may hold `marked` and `vanished` links, and a `name`.
export function fillNetwork(template, links, marks = {}) {
  const nodes = traceOf(template, "nodes");
  const drawn = links.slice(0, template.layout.meta.max_edges);
  const segments = (some) => {
    const along = (at) => (some.length ? some.flatMap(([i, j]) => [at[i], at[j], null]) : [null]);
    return { x: along(nodes.x), y: along(nodes.y) };
  };
  const middles = (at) => drawn.map(([i, j]) => (at[i] + at[j]) / 2);
  const describe = ([i, j, weight]) =>
    `${nodes.hovertext[i]} – ${nodes.hovertext[j]}<br>${signed(weight)}`;
  const contents = {
    edges: ({ meta: { sign, low, high } }) =>
      segments(drawn.filter(([, , w]) => sign * w >= low && sign * w < (high ?? Infinity))),
    marked: ({ name }) => ({
      ...segments(marks.marked ?? []),
      visible: Boolean(marks.marked),
      name: marks.name ?? name,
    }),
    vanished: () => ({ ...segments(marks.vanished ?? []), visible: Boolean(marks.vanished) }),
    hover: () => ({ x: middles(nodes.x), y: middles(nodes.y), hovertext: drawn.map(describe) }),
    nodes: () => ({}),
  };
  const note = {
    ...template.layout.annotations[0],
    text: `the strongest ${count(drawn.length)} of ${count(links.length)} edges`,
    visible: drawn.length < links.length,
  };
  return {
    data: template.data.map((trace) => ({ ...trace, ...contents[trace.meta.role](trace) })),
    layout: { ...template.layout, annotations: [note] },
  };
}

export function fillHeatmap(template, links) {
  const size = template.data[0].x.length;
  const z = Array.from({ length: size }, () => new Array(size).fill(0));
  for (const [i, j, weight] of links) z[i][j] = z[j][i] = weight;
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

// One Plotly figure that follows its container's width, and is only drawn while it can be seen.
export class Chart {
  #figure = null;
  #stale = false;
  #visible;
  #width = 0;
  #onPoint;

  constructor(name, signal, { onPoint, lazy = false } = {}) {
    this.plot = el("div", { role: "img", "aria-label": name });
    this.element = el("div", { class: "chart" }, this.plot);
    this.#onPoint = onPoint;
    this.#visible = !lazy;
    const sizes = new ResizeObserver(([{ contentRect }]) => {
      if (contentRect.width === this.#width) return;
      this.#width = contentRect.width;
      this.#stale = true;
      requestAnimationFrame(() => this.#render());
    });
    const sightings = new IntersectionObserver(
      (entries) => {
        this.#visible = entries.at(-1).isIntersecting;
        this.#render();
      },
      { rootMargin: "200px" },
    );
    sizes.observe(this.element);
    if (lazy) sightings.observe(this.element);
    signal?.addEventListener("abort", () => {
      sizes.disconnect();
      sightings.disconnect();
      this.#width = 0;
      Plotly.purge(this.plot);
    });
  }

  draw(figure) {
    this.#figure = figure;
    this.#stale = true;
    this.plot.style.minHeight = `${figure.layout.height}px`;
    this.#render();
  }

  // The drawn link that passes nearest to a pointer event, if any passes close by.
  linkAt(event, links) {
    const nodes = traceOf(this.#figure, "nodes");
    const { xaxis, yaxis } = this.plot.layout;
    const box = this.plot.querySelector(".nsewdrag").getBoundingClientRect();
    const share = (value, [low, high]) => (value - low) / (high - low);
    const x = nodes.x.map((at) => box.left + box.width * share(at, xaxis.range) - event.clientX);
    const y = nodes.y.map((at) => box.bottom - box.height * share(at, yaxis.range) - event.clientY);
    let [nearest, least] = [null, PICK_RADIUS_PX];
    for (const link of links.slice(0, this.#figure.layout.meta.max_edges)) {
      const [i, j] = link;
      const [dx, dy] = [x[j] - x[i], y[j] - y[i]];
      const along = Math.min(Math.max(-(x[i] * dx + y[i] * dy) / (dx * dx + dy * dy), 0), 1);
      const distance = Math.hypot(x[i] + along * dx, y[i] + along * dy);
      // Stronger links come first and are drawn wider, so they win a near tie.
      if (distance < least) [nearest, least] = [link, distance - 2];
    }
    return nearest;
  }

  #render() {
    if (!this.#figure || !this.#stale || !this.#visible || !this.#width) return;
    this.#stale = false;
    const first = !this.plot.data;
    // Plotly writes into what it is given. A steady uirevision keeps the reader's zoom.
    const layout = { ...structuredClone(this.#figure.layout), uirevision: "steady" };
    layout.width = Math.max(Math.floor(this.#width), layout.meta?.min_width ?? 0);
    let data = this.#figure.data.map((trace) => ({ ...trace }));
    if (layout.width < NARROW_PX && traceOf(this.#figure, "nodes")) data = squeeze(data, layout);
    Plotly.react(this.plot, data, layout, CONFIG);
    if (first && this.#onPoint) this.plot.on("plotly_click", (e) => this.#onPoint(e.points[0]));
  }
}

function squeeze(data, layout) {
  layout.margin.l = layout.margin.r = Math.round(layout.margin.l * 0.66);
  return data.map((trace) => (trace.textfont ? { ...trace, textfont: { size: 9 } } : trace));
}
