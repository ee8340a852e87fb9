// A graph as a network and as a heatmap, side by side, with a filter on weak edges.

import { button, card, counted, el, muted, rounded } from "./dom.js";
import { Chart, fillHeatmap, fillNetwork } from "./figures.js";

const FILTER_STEPS = 50;
// A heatmap this large costs as much to draw as the network, so a live one is drawn less often.
const LARGE_HEATMAP_NODES = 40;
const LARGE_HEATMAP_EVERY_MS = 1000;

export class GraphPair {
  #links = [];
  #marks = {};
  #heatmapTimer = null;

  // `onPick(i, j)` is told when the reader clicks an edge or a cell.
  constructor(figures, signal, { onPick, onRearrange, live = false } = {}) {
    this.figures = figures;
    this.paced = live && figures.nodes.length > LARGE_HEATMAP_NODES;
    const onPoint = ({ pointNumber: [i, j] }) => i !== j && onPick?.(i, j);
    this.network = new Chart("The graph as a network", signal, { lazy: live });
    this.heatmap = new Chart("The graph as a heatmap", signal, { onPoint, lazy: live });
    if (onPick) this.#listenForClicks(onPick);
    this.summary = muted("");
    this.least = el("output");
    const oninput = () => this.#drawNetwork();
    this.filter = el("input", { type: "range", max: FILTER_STEPS, value: 0, oninput });
    const filter = el("label", { class: "filter" }, "Hide edges under", this.filter, this.least);
    const again = onRearrange && button("Rearrange", onRearrange, { title: "Put linked nodes together" });
    const tools = el("div", { class: "row tools" }, filter, again);
    this.element = el(
      "div",
      { class: "pair" },
      card("Network", this.summary, this.network.element, tools),
      card("Heatmap", muted("the weight of every pair"), this.heatmap.element),
    );
  }

  // `links` come strongest first.
  show(links, marks = {}) {
    [this.#links, this.#marks] = [links, marks];
    this.#drawNetwork();
    const drawHeatmap = () => {
      this.#heatmapTimer = null;
      this.heatmap.draw(fillHeatmap(this.figures.heatmap, this.#links));
    };
    if (!this.paced || !this.heatmap.plot.data) drawHeatmap();
    else this.#heatmapTimer ??= setTimeout(drawHeatmap, LARGE_HEATMAP_EVERY_MS);
  }

  restyle(figures) {
    this.figures = figures;
    this.show(this.#links, this.#marks);
  }

  #threshold() {
    return (this.filter.valueAsNumber / FILTER_STEPS) * this.figures.network.layout.meta.scale;
  }

  #strongEnough(links) {
    const least = this.#threshold();
    return links?.filter((link) => Math.abs(link[2]) >= least);
  }

  #drawNetwork() {
    const links = this.#strongEnough(this.#links);
    const marks = { ...this.#marks };
    for (const kind of ["marked", "vanished"]) marks[kind] = this.#strongEnough(marks[kind]);
    const hidden = this.#links.length - links.length;
    this.least.value = rounded(this.#threshold());
    this.filter.setAttribute("aria-valuetext", this.least.value);
    this.summary.textContent =
      counted(this.#links.length, "edge") + (hidden ? `, ${hidden} hidden` : "");
    this.network.draw(fillNetwork(this.figures.network, links, marks));
  }

  // Plotly reports clicks on points only, and an edge should answer anywhere along its length.
  #listenForClicks(onPick) {
    this.network.plot.addEventListener("pointerdown", (down) => {
      if (down.button !== 0 || !down.target.matches(".nsewdrag")) return;
      const link = this.network.linkAt(down, this.#strongEnough(this.#links));
      const release = (up) => {
        const dragged = Math.hypot(up.clientX - down.clientX, up.clientY - down.clientY) > 5;
        if (link && !dragged) onPick(link[0], link[1]);
      };
      addEventListener("pointerup", release, { once: true });
    });
  }
}
