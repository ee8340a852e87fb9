// One Plotly figure that follows its container's width.

import { button, el } from "../dom.js";
import { traceOf } from "./figures.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false };
const AT_ONCE = {
  mode: "immediate",
  transition: { duration: 0 },
  frame: { duration: 0, redraw: false },
};
const NARROW_PX = 520;
const DRAG_PX = 5;
const [PLOTLY, RETRY_MS] = ["static/plotly.min.js", 3000];
export const PLOT_AREA = ".nsewdrag";

export class Chart {
  figure = null;
  #narrow = null;
  #drawn = null;
  #stale = false;
  #moving = false;
  #visible;
  #width = 0;
  #revision = 1;
  #onDrag = null;

  // A `lazy` chart is only drawn while it can be seen.
  constructor(name, signal, { lazy = false } = {}) {
    this.plot = el("div", { role: "img", "aria-label": name });
    this.unzoom = button("Reset zoom", () => this.#resetZoom(), { class: "unzoom", hidden: true });
    this.element = el("div", { class: "chart" }, this.plot, this.unzoom);
    this.#visible = !lazy;
    const sizes = new ResizeObserver(([{ contentRect }]) => {
      if (Math.floor(contentRect.width) === this.#width) return;
      this.#width = Math.floor(contentRect.width);
      [this.#stale, this.#drawn] = [true, null];
      requestAnimationFrame(() => this.#render());
    });
    const sightings = new IntersectionObserver(
      (entries) => {
        this.#visible = entries.at(-1).isIntersecting;
        this.#render();
      },
      { rootMargin: "300px" },
    );
    sizes.observe(this.element);
    if (lazy) sightings.observe(this.element);
    signal?.addEventListener("abort", () => {
      sizes.disconnect();
      sightings.disconnect();
      this.#width = 0;
      window.Plotly?.purge(this.plot);
    });
  }

  // `narrow` is drawn instead where `figure` does not fit.
  draw(figure, narrow = null) {
    [this.figure, this.#narrow] = [figure, narrow];
    this.#stale = true;
    this.plot.style.minHeight ||= `${figure.layout.height}px`;
    this.#render();
  }

  // Plotly's own clicks need a point nearby, and are lost when a live figure is redrawn during one.
  // `act` gets the figure's [x, y], each rounded to a sample or a category, and the event.
  onClick(act) {
    this.plot.addEventListener("pointerdown", (down) => {
      if (down.button !== 0 || !down.target.matches(PLOT_AREA)) return;
      const { xaxis, yaxis } = this.plot.layout;
      const box = down.target.getBoundingClientRect();
      const at = (share, [low, high]) => Math.round(low + share * (high - low));
      const x = at((down.x - box.left) / box.width, xaxis.range);
      const y = at((box.bottom - down.y) / box.height, yaxis.range);
      const over = new AbortController();
      const release = (up) => {
        over.abort();
        const still = Math.hypot(up.x - down.x, up.y - down.y) < DRAG_PX;
        if (still && up.type === "pointerup") act([x, y], down);
      };
      for (const type of ["pointerup", "pointercancel"]) {
        addEventListener(type, release, { signal: over.signal });
      }
    });
  }

  // `act` gets the two ends of a sideways drag, in a figure whose `dragmode` is "select".
  onDrag(act) {
    this.#onDrag = act;
  }

  // A function from the figure's coordinates to the window's.
  projection() {
    const { xaxis, yaxis } = this.plot.layout;
    const box = this.plot.querySelector(PLOT_AREA).getBoundingClientRect();
    const share = (value, [low, high]) => (value - low) / (high - low);
    return (x, y) => [
      box.left + box.width * share(x, xaxis.range),
      box.bottom - box.height * share(y, yaxis.range),
    ];
  }

  #render() {
    if (!this.figure || !this.#stale || !this.#visible || !this.#width || this.#moving) return;
    if (!window.Plotly) return void loadPlotly().then(() => this.#render());
    this.#stale = false;
    if (onlyEdgesDiffer(this.#drawn, this.figure)) this.#moveEdges();
    else this.#drawAll();
    this.#drawn = this.figure;
  }

  // Leaves the labels and the legend alone, which are most of the cost of a network.
  async #moveEdges() {
    const edges = this.figure.data.slice(0, -1);
    const data = edges.map(({ x, y }) => ({ x, y }));
    this.#moving = true;
    await Plotly.animate(this.plot, { data }, AT_ONCE).catch(() => (this.#drawn = null));
    this.#moving = false;
    this.#render();
  }

  #drawAll() {
    const first = !this.plot.data;
    const cramped = this.#width < this.figure.layout.meta?.min_width;
    const figure = (cramped && this.#narrow) || this.figure;
    // Plotly writes into what it is given. A steady uirevision keeps the reader's zoom.
    const layout = { ...structuredClone(figure.layout), uirevision: this.#revision };
    const data = figure.data.map((trace) => ({ ...trace }));
    const { min_width: least = 0, max_width: most = Infinity } = layout.meta ?? {};
    layout.width = Math.min(Math.max(this.#width, least), most);
    if (data[0].type === "heatmap") fitHeatmap(data[0], layout, this.#width);
    if (traceOf(figure, "nodes")) fitNetwork(data.at(-1), layout);
    // On a touch screen, a drag across a figure must scroll the page.
    if (matchMedia("(pointer: coarse)").matches && !this.#onDrag) layout.dragmode = false;
    Object.assign(this.plot.style, { width: `${layout.width}px`, minHeight: `${layout.height}px` });
    Plotly.react(this.plot, data, layout, CONFIG);
    if (!first) return;
    this.plot.on("plotly_relayout", (changed) => {
      this.unzoom.hidden = !Object.keys(changed).some((name) => name.endsWith("range[0]"));
    });
    this.plot.on("plotly_selected", (selected) => {
      const range = Object.entries(selected?.range ?? {}).find(([axis]) => axis[0] === "x");
      if (!range) return;
      this.#revision++;
      this.#onDrag?.(...range[1].map(Math.round));
    });
    this.plot.on("plotly_doubleclick", () => setTimeout(() => this.#resetZoom()));
  }

  #resetZoom() {
    this.unzoom.hidden = true;
    this.#revision++;
    [this.#stale, this.#drawn] = [true, null];
    this.#render();
  }
}

// It takes over a second, which Home and an incident's words need not wait for. A report has it inside.
let plotlyLoading = null;
function loadPlotly() {
  return (plotlyLoading ??= new Promise((onload) => {
    const onerror = () => setTimeout(add, RETRY_MS);
    const add = () => document.head.append(el("script", { src: PLOTLY, onload, onerror }));
    add();
  }));
}

function onlyEdgesDiffer(before, now) {
  const alike = ({ name, visible }, k) =>
    name === before.data[k].name && visible === before.data[k].visible;
  return before?.layout === now.layout && traceOf(now, "nodes") && now.data.every(alike);
}

// The colour bar goes before the cells get too small, and a graph's matrix stays nearly square.
function fitHeatmap(trace, layout, available) {
  const { margin } = layout;
  if (layout.width > available) {
    layout.width = Math.max(layout.width - margin.r, available);
    [trace.showscale, margin.r] = [false, 0];
  }
  const tallest = Math.round(1.3 * (layout.width - margin.l - margin.r)) + margin.t + margin.b;
  if (layout.meta.order) layout.height = Math.min(layout.height, tallest);
}

// Leaves room for the labels. In a narrow window they shrink, and the legend takes more lines.
function fitNetwork(nodes, layout) {
  const narrow = layout.width < NARROW_PX;
  const room = layout.meta.label_room * (narrow ? 0.75 : 1);
  const reach = layout.width / Math.max(layout.width - 2 * room, 60);
  if (room) layout.xaxis.range = [-reach, reach];
  if (!narrow) return;
  layout.margin.t += 30;
  nodes.textfont = { ...nodes.textfont, size: 9 };
}
