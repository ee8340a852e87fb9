// Edges with their evidence, as a table. A tested link goes on with its p-value, low and high.

import { count, el, fill, muted, rounded, signed } from "../dom.js";

const MOST_ROWS = 200;

export const pValue = (p) =>
  p < 1e-99 ? "< 1e-99" : p < 0.001 ? p.toExponential(0) : String(Number(p.toPrecision(2)));
const interval = (low, high) => `${signed(low)} to ${signed(high)}`;

export function describeLink(names, [i, j, weight, p, low, high]) {
  const evidence = p == null ? "" : ` (95%: ${interval(low, high)})\np-value ${pValue(p)}`;
  return `${names[i]} – ${names[j]}\n${signed(weight)}${evidence}`;
}

export function textTable(name, headings, rows) {
  const line = (tag, cells, properties) =>
    el(
      "tr",
      {},
      cells.map((cell) => el(tag, { title: cell, ...properties }, cell)),
    );
  const body = rows.map((cells) => line("td", cells));
  const parts = [el("thead", {}, line("th", headings, { scope: "col" })), el("tbody", {}, body)];
  const frame = { class: "table edges", tabIndex: 0, role: "group", "aria-label": name };
  return el("div", frame, el("table", {}, parts));
}

// Only drawn while it is open, as a live graph changes many times a second.
export class EdgeTable {
  #links = [];

  constructor(names, weightName) {
    Object.assign(this, { names, weightName, body: el("div") });
    const summary = el("summary", {}, "The edges and their evidence");
    this.element = el("details", { ontoggle: () => this.show(this.#links) }, summary, this.body);
  }

  show(links) {
    this.#links = links;
    if (!this.element.open) return;
    const tested = links[0]?.[3] != null;
    const headings = ["edge", this.weightName, ...(tested ? ["95% interval", "p-value"] : [])];
    const cells = ([i, j, weight, p, low, high]) => [
      `${this.names[i]} – ${this.names[j]}`,
      rounded(weight),
      ...(p == null ? [] : [interval(low, high), pValue(p)]),
    ];
    const scrolled = this.body.firstChild?.scrollTop;
    fill(
      this.body,
      textTable("Edges", headings, links.slice(0, MOST_ROWS).map(cells)),
      links.length > MOST_ROWS && muted(`The strongest ${MOST_ROWS} of ${count(links.length)}.`),
      links.length > 0 && !tested && muted("These edges were not tested, so some may be chance."),
    ).firstChild.scrollTop = scrolled;
  }
}
