// The list of change alerts, newest first.

import { button, card, count, counted, el, muted, rounded } from "../dom.js";
import { Clock } from "../time.js";

export const EDGES_LISTED = 4;
const NODES_LISTED = 4;

export class AlertList {
  #items = new Map();

  // With `onAlert(change)` and `onEdge(edge)`, the alerts and their edges become buttons.
  constructor({ onAlert, onEdge } = {}) {
    Object.assign(this, { onAlert, onEdge });
    this.total = el("span", { class: "muted", role: "status" });
    this.list = el("ol", { class: "alerts", tabIndex: 0, "aria-label": "Alerts, newest first" });
    this.none = el("p", { class: "muted" }, "No change has been detected.");
    this.key = el("small", {}, "Open an alert to see its series. Edges rose ↑ or fell ↓.");
    this.status = el("small");
    this.element = card("Alerts", this.total, this.status, this.none, this.key, this.list);
    this.show([]);
  }

  // Items that stay are left in place, and so is the keyboard's focus. `changes` are in order.
  show(changes, total = changes.length) {
    const wanted = new Set(changes.map((change) => change.seq));
    for (const [seq, item] of this.#items) {
      if (!wanted.has(seq) && this.#items.delete(seq)) item.remove();
    }
    let older = null;
    for (const change of changes) {
      if (!this.#items.has(change.seq)) {
        this.#items.set(change.seq, this.list.insertBefore(this.#item(change), older));
      }
      older = this.#items.get(change.seq);
    }
    this.none.hidden = changes.length > 0;
    this.key.hidden = this.list.hidden = !this.none.hidden;
    this.total.textContent = total ? counted(total, "alert") : "";
    if (total > changes.length) this.total.textContent += `; the last ${changes.length} are listed`;
  }

  #item(change) {
    const control = (label, action, kind) =>
      action ? button(label, action, { class: kind }) : el("span", { class: kind }, label);
    const chip = (edge) => {
      const label = `${edge.weight > 0 ? "↑" : "↓"} ${edge.source} – ${edge.target}`;
      const element = control(label, this.onEdge && (() => this.onEdge(edge)), "chip");
      element.title = `${edge.weight > 0 ? "rose" : "fell"} by ${rounded(Math.abs(edge.weight))}`;
      return element;
    };
    const chips = change.edges.slice(0, EDGES_LISTED).map(chip);
    const open = this.onAlert && (() => this.onAlert(change));
    const [clock, sample] = [new Clock(change.time), `Sample ${count(change.seq)}`];
    const about = [change.kind, !clock.dated && clock.text(change.time)].filter(Boolean);
    const nodes = change.nodes.slice(0, NODES_LISTED).join(", ");
    return el(
      "li",
      {},
      el(
        "div",
        {},
        control(clock.dated ? clock.text(change.time) : sample, open, "link"),
        " ",
        muted(about.join(" · ")),
      ),
      el("div", {}, clock.sentence(change.summary ?? "") || `Most involved: ${nodes}`),
      chips.length > 0 && el("div", { class: "chips" }, chips),
    );
  }
}
