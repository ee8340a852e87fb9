// A stream's figures, live or at a moment in its past.

import { AlertList } from "./alerts.js";
import { repeat, request } from "./api.js";
import { Chart } from "./chart.js";
import { button, card, count, el, errorBox, muted } from "./dom.js";
import { EdgeHistory } from "./edge-history.js";
import { fillHistory, strongestFirst, traceOf } from "./figures.js";
import { GraphPair } from "./graph-pair.js";

const HISTORY_ROWS = 5000;
const HISTORY_EVERY_MS = 1000;
const MAX_ALERTS = 200;
// An alert's edges stay marked for this many samples after it.
const MARK_FOR_SAMPLES = 200;
const RESCALE_EVERY_MS = 10000;

export class Dashboard {
  pastSeq = null;
  #past = null;
  #seeking = false;
  #rows = [];
  #changes = [];
  #behind = true;
  #drawing = false;
  #restUntil = 0;
  #rescaleAfter = 0;

  constructor(feed, figures, signal) {
    Object.assign(this, { feed, figures, signal });
    [this.seekErrors, this.historyErrors] = [errorBox(), errorBox()];
    this.edge = new EdgeHistory(figures.nodes, figures.edge, signal, (i, j) => this.#loadEdge(i, j));
    const onPick = (i, j) => this.edge.pick(i, j);
    const onRearrange = () => this.#renewFigures({ keepPlaces: false }).catch(this.seekErrors.show);
    this.pair = new GraphPair(figures, signal, { onPick, onRearrange, live: true });
    const onPoint = (point) => this.#seek(point.x);
    this.history = new Chart("Deviation and surprise over time", signal, { onPoint, lazy: true });
    this.alerts = new AlertList({
      onAlert: (change) => this.#seek(change.seq),
      onEdge: (edge) => onPick(...feed.toLink(edge)),
    });
    const hint = muted("click to see the graph at that moment");
    const history = card("Deviation and surprise", hint, this.historyErrors.element, this.history.element);
    this.parts = [
      this.#scrubber(),
      this.seekErrors.element,
      this.pair.element,
      el("div", { class: "pair" }, history, this.alerts.element),
      this.edge.element,
    ];
    this.update();
    repeat(signal, HISTORY_EVERY_MS, () => this.#refreshHistory());
  }

  // After a reconnection, alerts may have been missed.
  resume() {
    this.#behind = true;
    this.update();
  }

  // Draws once for any number of updates, and then rests for as long as drawing took, so that the
  // page answers the reader however large the graph is.
  update() {
    if (this.edge.pair) this.edge.extend(this.feed.seq, this.feed.weight(...this.edge.pair));
    if (this.#drawing) return;
    this.#drawing = true;
    const frame = () => {
      if (this.signal.aborted) return;
      const start = performance.now();
      if (start < this.#restUntil) return requestAnimationFrame(frame);
      this.#drawing = false;
      this.#drawScrubber();
      if (this.pastSeq === null) this.#drawGraph(this.feed.links, this.feed.seq);
      this.#restUntil = 2 * performance.now() - start;
    };
    requestAnimationFrame(frame);
  }

  addAlert(...changes) {
    const bySeq = new Map([...this.#changes, ...changes].map((change) => [change.seq, change]));
    this.#changes = [...bySeq.values()].sort((a, b) => a.seq - b.seq).slice(-MAX_ALERTS);
    this.alerts.show(this.#changes);
    this.update();
  }

  #get(route, query) {
    return request(`${this.feed.path}/${route}`, { query, signal: this.signal });
  }

  #scrubber() {
    this.slider = el("input", { type: "range", "aria-label": "Position in the history" });
    this.slider.oninput = () => {
      const atEnd = this.slider.value === this.slider.max;
      this.#seek(atEnd ? null : this.slider.valueAsNumber);
    };
    this.toggle = button("Pause", () => this.#seek(this.pastSeq === null ? this.feed.seq : null));
    this.position = el("strong");
    this.when = muted("");
    const position = el("div", { class: "position" }, this.position, this.when);
    return el("div", { class: "card scrubber" }, this.toggle, this.slider, position);
  }

  #drawScrubber() {
    const live = this.pastSeq === null;
    const seq = this.pastSeq ?? this.feed.seq;
    // The scale must hold still under a thumb that is being dragged.
    if (!this.slider.matches(":active")) {
      Object.assign(this.slider, { min: this.feed.info.first_seq, max: this.feed.seq, value: seq });
    }
    const time = (live ? this.#rows.at(-1) : this.#rows.find((row) => row.seq === seq))?.time;
    const ago = !live && `${count(this.feed.seq - seq)} ago`;
    this.position.textContent = `Sample ${count(seq)}`;
    this.when.textContent = [time, ago].filter((part) => part || part === 0).join(" · ");
    this.toggle.classList.toggle("primary", !live);
    const label = live ? "Pause" : "Go live";
    if (this.toggle.textContent !== label) this.toggle.textContent = label;
  }

  #drawGraph(unsorted, seq) {
    const links = strongestFirst(unsorted);
    const alert = this.#changes.findLast((change) => change.seq <= seq);
    const recent = alert && seq - alert.seq <= MARK_FOR_SAMPLES;
    const marked = recent && alert.edges.map((edge) => [...this.feed.toLink(edge).slice(0, 2), Infinity]);
    this.pair.show(links, marked ? { marked, name: "in the alert" } : {});
    if (this.pastSeq === null) this.#rescaleFor(links);
  }

  // Shows the graph at `seq`, or the live one for null. Of a drag's many positions, only the latest
  // is fetched once the request before it has come back.
  async #seek(seq) {
    this.pastSeq = seq;
    this.#past = null;
    this.seekErrors.clear();
    this.update();
    if (this.#seeking) return;
    this.#seeking = true;
    while (this.pastSeq !== null && this.pastSeq !== this.#past) {
      const at = this.pastSeq;
      try {
        const graph = await this.#get("graph", { at });
        if (this.pastSeq !== null) this.#drawGraph(graph.edges.map((e) => this.feed.toLink(e)), at);
        this.#past = at;
      } catch (error) {
        if (at !== this.pastSeq) continue;
        this.seekErrors.show(error);
        this.pastSeq = null;
        this.update();
      }
    }
    this.#seeking = false;
    this.#drawHistory();
  }

  async #refreshHistory() {
    const last = this.#rows.at(-1)?.seq ?? 0;
    if (!this.#behind && last >= this.feed.seq) return;
    try {
      if (this.#behind) this.addAlert(...(await this.#get("changes")).changes);
      const since = this.#behind || this.feed.seq - last > HISTORY_ROWS ? null : last;
      const page = await this.#get("history", { since, limit: HISTORY_ROWS });
      this.#rows = [...(since === null ? [] : this.#rows), ...page.history].slice(-HISTORY_ROWS);
      this.feed.info.first_seq = page.first_seq;
      this.#behind = false;
      this.historyErrors.clear();
      this.#drawScrubber();
      this.#drawHistory();
      this.edge.draw();
    } catch (error) {
      // The heading already says so when the whole server is away.
      if (error.status !== 0) this.historyErrors.show(error);
    }
  }

  #drawHistory() {
    const seqs = this.#changes.map((change) => change.seq);
    this.history.draw(fillHistory(this.figures.history, this.#rows, seqs, this.pastSeq));
  }

  async #loadEdge(i, j) {
    const [source, target] = [this.figures.nodes[i], this.figures.nodes[j]];
    const { history } = await this.#get("edge", { source, target });
    return { x: history.map((row) => row.seq), y: history.map((row) => row.weight) };
  }

  // The legend's scale suited the graph as it was when the page opened. When the weights have left
  // it far behind, it is renewed, and the nodes stay where they are.
  #rescaleFor(links) {
    if (!links.length || performance.now() < this.#rescaleAfter) return;
    const top = Math.abs(links[Math.floor(Math.min(links.length, 3 * this.feed.nodes.length) * 0.03)][2]);
    const ratio = top / this.pair.figures.network.layout.meta.scale;
    if (ratio > 0.3 && ratio < 2) return;
    this.#rescaleAfter = performance.now() + RESCALE_EVERY_MS;
    // On a failure the old scale will do until the next try.
    this.#renewFigures({ keepPlaces: true }).catch(() => {});
  }

  async #renewFigures({ keepPlaces }) {
    const fresh = await this.#get("figures");
    const placed = traceOf(this.pair.figures.network, "nodes");
    if (keepPlaces) Object.assign(traceOf(fresh.network, "nodes"), placed);
    this.pair.restyle(fresh);
  }
}
