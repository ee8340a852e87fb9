// One Plotly figure that follows its container's width.

import { el } from "./dom.js";
import { traceOf } from "./figures.js";

const CONFIG = { displayModeBar: false, showTips: false };
const NARROW_PX = 520;

export class Chart {
  figure = null;
  #narrow = null;
  #stale = false;
  #visible;
  #width = 0;
  #onPoint;

  // A `lazy` chart is only drawn while it can be seen.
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
      { rootMargin: "300px" },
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

  // `narrow` is drawn instead where `figure` does not fit.
  draw(figure, narrow = null) {
    [this.figure, this.#narrow] = [figure, narrow];
    this.#stale = true;
    this.plot.style.minHeight ||= `${figure.layout.height}px`;
    this.#render();
  }

  // A function from the figure's coordinates to the window's.
  projection() {
    const { xaxis, yaxis } = this.plot.layout;
    const box = this.plot.querySelector(".nsewdrag").getBoundingClientRect();
    const share = (value, [low, high]) => (value - low) / (high - low);
    return (x, y) => [
      box.left + box.width * share(x, xaxis.range),
      box.bottom - box.height * share(y, yaxis.range),
    ];
  }

  #render() {
    if (!this.figure || !this.#stale || !this.#visible || !this.#width) return;
    this.#stale = false;
    const first = !this.plot.data;
    const cramped = this.#width < this.figure.layout.meta?.min_width;
    const figure = (cramped && this.#narrow) || this.figure;
    // Plotly writes into what it is given. A steady uirevision keeps the reader's zoom.
    const layout = { ...structuredClone(figure.layout), uirevision: "steady" };
    const { min_width: least = 0, max_width: most = Infinity } = layout.meta ?? {};
    layout.width = Math.min(Math.max(Math.floor(this.#width), least), most);
    // On a touch screen, a drag across a figure must scroll the page.
    if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
    let data = figure.data.map((trace) => ({ ...trace }));
    if (layout.width < NARROW_PX && traceOf(figure, "nodes")) data = squeeze(data, layout);
    Object.assign(this.plot.style, { width: `${layout.width}px`, minHeight: `${layout.height}px` });
    Plotly.react(this.plot, data, layout, CONFIG);
    if (first && this.#onPoint) this.plot.on("plotly_click", (e) => this.#onPoint(e.points[0]));
  }
}

// Smaller labels for a network, and room for its legend to wrap.
function squeeze(data, layout) {
  layout.margin.l = layout.margin.r = Math.round(layout.margin.l * 0.66);
  layout.margin.t += 24;
  return data.map((trace) => (trace.textfont ? { ...trace, textfont: { size: 9 } } : trace));
}
