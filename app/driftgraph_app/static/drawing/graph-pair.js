// A graph as a network and as a heatmap, side by side, with filters on the network's edges.

import { Chart } from "./chart.js";
import { button, card, count, counted, el, muted, rounded, select } from "../dom.js";
import { EdgeTable, describeLink } from "./edge-table.js";
import { cellSpan, fillHeatmap, fillNetwork } from "./figures.js";
import { followPointer } from "./pointing.js";

const FILTER_STEPS = 50;
// The heatmap costs more to draw than the network, so it follows a little less closely.
const HEATMAP_EVERY_MS = 400;

export class GraphPair {
  #links = [];
  #marks = {};
  #drawn = [];
  #heatmapTimer = null;
  #heatmapDue = 0;

  // `onPick(i, j)` is told when the reader clicks an edge or a cell.
  constructor(figures, signal, { onPick, onRearrange, live = false } = {}) {
    this.figures = figures;
    this.network = new Chart("The graph as a network", signal, { lazy: live });
    this.heatmap = new Chart("The graph as a heatmap", signal, { lazy: live });
    const span = cellSpan(figures.heatmap);
    this.heatmap.onClick(([column, row]) => {
      const { [row]: i, [column]: j } = this.figures.heatmap.layout.meta.order;
      if (i >= 0 && j >= 0 && i !== j && span === 1) onPick?.(i, j);
    });
    const onClick = ({ node, link }) => (link ? onPick?.(link[0], link[1]) : this.#focusOn(node));
    const names = figures.nodes;
    const describe = ({ node, link }) => (link ? describeLink(names, link) : names[node]);
    this.renewTip = followPointer(this.network, { links: () => this.#drawn, describe, onClick });
    this.summary = muted("");
    this.table = new EdgeTable(names, figures.weight);
    const parts = [this.network.element, this.#tools(onRearrange), this.table.element];
    const network = card("Network", this.summary, ...parts);
    const heatmap = card(
      "Heatmap",
      muted(span > 1 ? `the strongest of each ${span} × ${span} pairs` : `the ${figures.weight} of every pair`),
      this.heatmap.element,
    );
    // The heatmap goes underneath when the network would be cramped beside it.
    const { min_width: least } = figures.network.layout.meta;
    const { min_width: widest } = figures.heatmap.layout.meta;
    if (widest > 420) heatmap.style.flexBasis = `${widest + 40}px`;
    if (least) network.style.flexBasis = `${least + 100}px`;
    this.element = el("div", { class: "pair" }, network, heatmap);
  }

  // `links` come strongest first.
  show(links, marks = {}) {
    [this.#links, this.#marks] = [links, marks];
    this.#drawNetwork();
    const drawHeatmap = () => {
      [this.#heatmapTimer, this.#heatmapDue] = [null, performance.now() + HEATMAP_EVERY_MS];
      this.heatmap.draw(fillHeatmap(this.figures.heatmap, this.#links));
    };
    this.#heatmapTimer ??= setTimeout(drawHeatmap, this.#heatmapDue - performance.now());
  }

  restyle(figures) {
    this.figures = figures;
    this.show(this.#links, this.#marks);
  }

  #tools(onRearrange) {
    const oninput = () => this.#drawNetwork();
    const choices = [["", "all variables"], ...this.figures.nodes.map((name, k) => [k, name])];
    this.only = select(choices, { oninput });
    this.least = el("span", { class: "number", "aria-hidden": true });
    this.filter = el("input", { type: "range", max: FILTER_STEPS, value: 0, oninput });
    const title = "Put linked variables next to each other";
    return el(
      "div",
      { class: "row tools" },
      el("label", { class: "filter" }, "Edges of", this.only),
      el("label", { class: "filter" }, "Hide under", this.filter, this.least),
      onRearrange && button("Rearrange", onRearrange, { title }),
    );
  }

  #focusOn(node) {
    this.only.selectedIndex = this.only.selectedIndex === node + 1 ? 0 : node + 1;
    this.#drawNetwork();
  }

  #drawNetwork() {
    const { scale, max_edges: most } = this.figures.network.layout.meta;
    const least = (this.filter.valueAsNumber / FILTER_STEPS) * scale;
    const node = this.only.selectedIndex - 1;
    const wanted = ([i, j, weight]) =>
      Math.abs(weight) >= least && (node < 0 || i === node || j === node);
    const links = this.#links.filter(wanted);
    this.#drawn = links.slice(0, most);
    // A mark on an edge too weak to be drawn would point at nothing.
    const weakest = links.length > most ? Math.abs(links[most - 1][2]) : 0;
    const marks = { ...this.#marks };
    for (const kind of ["marked", "vanished"]) {
      marks[kind] &&= marks[kind].filter((link) => wanted(link) && Math.abs(link[2]) >= weakest);
    }
    const part = `, the strongest ${count(most)} drawn`;
    const filtered = links.length < this.#links.length ? `, ${count(links.length)} drawn` : "";
    this.least.textContent = this.filter.ariaValueText = rounded(least);
    this.summary.textContent =
      counted(this.#links.length, "edge") + (links.length > most ? part : filtered);
    this.network.draw(fillNetwork(this.figures.network, this.#drawn, marks));
    this.table.show(links);
    this.renewTip();
  }
}
