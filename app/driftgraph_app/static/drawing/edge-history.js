// One edge's weight over time. A click on a figure picks the edge, and so do the two menus.

import { Chart } from "./chart.js";
import { card, el, errorBox, muted, select } from "../dom.js";
import { fillEdge } from "./figures.js";

const MAX_POINTS = 5000;

export class EdgeHistory {
  pair = null;
  #points = null;
  #alertSeqs = [];

  // `load(i, j)` gives the edge's history as {x, y, times}, or a promise of it.
  constructor(nodes, template, signal, load) {
    Object.assign(this, { template, load, errors: errorBox() });
    const choices = [["", "choose…"], ...nodes.map((name, index) => [index, name])];
    const onchange = () => this.reload();
    this.ends = ["One end", "The other end"].map((end) =>
      select(choices, { "aria-label": `${end} of the edge`, onchange }),
    );
    this.chart = new Chart("The edge's weight over time", signal);
    this.hint = el("p", { class: "muted" });
    const menus = el("div", { class: "row ends" }, this.ends[0], muted("–"), this.ends[1]);
    const body = [this.errors.element, this.hint, this.chart.element];
    this.element = card("Edge history", menus, ...body);
    this.reload();
  }

  pick(i, j) {
    [this.ends[0].value, this.ends[1].value] = [i, j];
    this.reload().then(() => this.element.scrollIntoView({ block: "nearest", behavior: "smooth" }));
  }

  // Adds a live point, which `draw` then shows.
  extend(point) {
    if (!this.#points || point.x <= this.#points.x.at(-1)) return;
    for (const [name, value] of Object.entries(point)) {
      if (this.#points[name].push(value) > MAX_POINTS) this.#points[name].shift();
    }
  }

  draw(alertSeqs = this.#alertSeqs) {
    this.#alertSeqs = alertSeqs;
    if (this.#points) this.chart.draw(fillEdge(this.template, this.#points, alertSeqs));
  }

  async reload() {
    const [i, j] = this.ends.map((end) => end.selectedIndex - 1);
    const pair = (this.pair = i >= 0 && j >= 0 && i !== j ? [i, j] : null);
    this.#points = null;
    this.errors.clear();
    this.hint.hidden = false;
    this.hint.textContent = pair
      ? "Loading…"
      : "Click an edge or a heatmap cell, or choose two different variables here.";
    this.chart.element.hidden = true;
    if (!pair) return;
    try {
      const points = await this.load(i, j);
      if (pair !== this.pair) return;
      this.#points = points;
      this.chart.element.hidden = false;
      this.draw();
    } catch (error) {
      if (pair !== this.pair) return;
      this.errors.show(error);
    }
    this.hint.hidden = true;
  }
}
