// A stream's figures, live or at a moment in its past.

import { AlertList, EDGES_LISTED } from "../drawing/alerts.js";
import { repeat, request } from "../api.js";
import { count, el, errorBox } from "../dom.js";
import { EdgeHistory } from "../drawing/edge-history.js";
import { arrangedAs, strongestFirst } from "../drawing/figures.js";
import { GraphPair } from "../drawing/graph-pair.js";
import { Readings } from "./readings.js";
import { Scrubber } from "./scrubber.js";

const READINGS_EVERY_MS = 1000;
const MAX_ALERTS = 200;
// An alert's edges stay marked for this many samples after it.
const MARK_FOR_SAMPLES = 200;
const RESCALE_EVERY_MS = 5000;

export class Dashboard {
  pastSeq = null;
  #past = null;
  #seeking = false;
  #changes = [];
  #behind = true;
  #drawing = false;
  #restUntil = 0;
  #rescaleAfter = 0;
  #rescaleTimer = null;

  // `onPause()` is told when `pastSeq` may have changed.
  constructor(feed, figures, signal, onPause) {
    Object.assign(this, { feed, signal, onPause, errors: errorBox() });
    const onSeek = (seq) => this.seek(seq);
    const onPick = (i, j) => this.edge.pick(i, j);
    const onRearrange = () => this.#renewFigures({ keepPlaces: false }).catch(this.errors.show);
    const get = (query) => this.#get("history", query);
    this.scrubber = new Scrubber(onSeek);
    this.pair = new GraphPair(figures, signal, { onPick, onRearrange, live: true });
    this.readings = new Readings(figures.history, signal, { get, onSeek });
    this.edge = new EdgeHistory(feed.nodes, figures.edge, signal, (i, j) => this.#loadEdge(i, j));
    this.alerts = new AlertList({
      onAlert: (change) => this.#seekAlert(change),
      onEdge: (edge) => feed.toLinks([edge]).forEach(([i, j]) => onPick(i, j)),
    });
    const early = "This stream is new. Its graph settles, and alerts begin, after about";
    this.settledAfter = figures.history.layout.meta.settled_after;
    this.young = el(
      "p",
      { class: "notice", hidden: true },
      `${early} ${this.settledAfter} samples.`,
    );
    this.parts = [
      this.scrubber.element,
      this.errors.element,
      this.young,
      this.pair.element,
      el("div", { class: "pair" }, this.readings.element, this.alerts.element),
      this.edge.element,
    ];
    this.update();
    repeat(signal, READINGS_EVERY_MS, () => this.#catchUp());
  }

  // After a reconnection, alerts may have been missed, or the stream put back to an earlier state.
  resume() {
    this.#behind = true;
    this.#changes = [];
    this.readings.forget();
    this.edge.reload();
    this.update();
  }

  // Draws once for any number of updates, and then rests for as long as drawing took, so that the
  // page answers the reader however large the graph is.
  update() {
    const { seq: x, time: times } = this.feed;
    if (this.edge.pair) this.edge.extend({ x, y: this.feed.weight(...this.edge.pair), times });
    if (this.#drawing) return;
    this.#drawing = true;
    const frame = () => {
      if (this.signal.aborted) return;
      const start = performance.now();
      if (start < this.#restUntil) return requestAnimationFrame(frame);
      this.#drawing = false;
      this.#drawScrubber();
      if (this.pastSeq === null) this.#drawGraph(this.feed.links, this.feed.seq);
      // A task queued now runs once the browser has painted, which is part of the cost.
      setTimeout(() => (this.#restUntil = 2 * performance.now() - start));
    };
    requestAnimationFrame(frame);
  }

  addAlerts(changes) {
    const bySeq = new Map([...this.#changes, ...changes].map((change) => [change.seq, change]));
    this.#changes = [...bySeq.values()].sort((a, b) => a.seq - b.seq);
    this.alerts.show(this.#changes.slice(-MAX_ALERTS), this.#changes.length);
    this.update();
  }

  #get(route, query) {
    return request(`${this.feed.path}/${route}`, { query, signal: this.signal });
  }

  #drawScrubber() {
    const { info, seq: last } = this.feed;
    const time = this.pastSeq === null ? this.feed.time : this.#past?.time;
    this.young.hidden = last >= this.settledAfter;
    this.scrubber.draw({ first: info.first_seq, last, shown: this.pastSeq, time });
  }

  #drawGraph(unsorted, seq) {
    const links = strongestFirst(unsorted);
    const alert = this.#changes.findLast((change) => change.seq <= seq);
    // Marked whatever their weights are now, since an edge that has gone is part of the news.
    const mark = (edge) => ({ ...edge, weight: Infinity });
    const recent = alert && seq - alert.seq <= MARK_FOR_SAMPLES;
    const marked = recent && this.feed.toLinks(alert.edges.slice(0, EDGES_LISTED).map(mark));
    this.pair.show(links, marked ? { marked, name: "in the alert" } : {});
    if (this.pastSeq === null) this.#rescaleFor(links);
  }

  #drawOverTime() {
    const alertSeqs = this.#changes.map((change) => change.seq);
    this.readings.draw(alertSeqs, this.pastSeq);
    this.edge.draw(alertSeqs);
  }

  #seekAlert({ seq }) {
    const first = this.feed.info.first_seq;
    const gone = `That graph is no longer kept. The history now starts at sample ${count(first)}.`;
    if (seq < first) this.errors.show(new Error(gone));
    else this.seek(seq);
    this.scrubber.element.scrollIntoView({ block: "nearest", behavior: "smooth" });
  }

  // Shows the graph at `seq`, or the live one for null. Of a drag's many positions, only the latest
  // is fetched once the request before it has come back.
  async seek(seq) {
    const { info, seq: last } = this.feed;
    this.pastSeq = seq === null ? null : Math.min(Math.max(seq, info.first_seq), last);
    this.#past = null;
    this.errors.clear();
    this.#drawScrubber();
    this.update();
    if (this.#seeking) return;
    this.#seeking = true;
    while (this.pastSeq !== null && this.pastSeq !== this.#past?.seq) {
      const at = this.pastSeq;
      try {
        const [graph] = await Promise.all([
          this.#get("graph", { at }),
          this.readings.reachBackTo(at),
        ]);
        if (this.pastSeq !== null) this.#drawGraph(this.feed.toLinks(graph.edges), at);
        this.#past = { seq: at, time: graph.time };
      } catch (error) {
        // The oldest samples may have been dropped since the slider was drawn.
        if (error.status === 404) await this.feed.refreshInfo().catch(() => {});
        if (at !== this.pastSeq) continue;
        this.pastSeq = Math.max(at, this.feed.info.first_seq);
        if (at !== this.pastSeq) continue;
        this.errors.show(error);
        this.pastSeq = null;
      }
    }
    this.#seeking = false;
    this.onPause();
    this.update();
    this.#drawOverTime();
  }

  async #catchUp() {
    const behind = this.#behind;
    this.#behind = false;
    try {
      if (behind) this.addAlerts((await this.#get("changes")).changes);
      const firstSeq = await this.readings.catchUp(this.feed.seq);
      this.readings.errors.clear();
      if (firstSeq === null && !behind) return;
      this.feed.info.first_seq = firstSeq ?? this.feed.info.first_seq;
      this.#drawOverTime();
    } catch (error) {
      this.#behind ||= behind;
      // The heading already says so when the whole server is away.
      if (this.feed.live) this.readings.errors.show(error);
    }
  }

  async #loadEdge(i, j) {
    const [source, target] = [this.feed.nodes[i], this.feed.nodes[j]];
    const { history } = await this.#get("edge", { source, target });
    const column = (name) => history.map((row) => row[name]);
    return { x: column("seq"), y: column("weight"), times: column("time") };
  }

  // The legend's scale suited the graph as it was when the page opened. When the weights have left
  // it far behind, it is renewed, and the nodes stay where they are.
  #rescaleFor(links) {
    clearTimeout(this.#rescaleTimer);
    if (!links.length || this.signal.aborted) return;
    const nearTop = Math.floor(Math.min(links.length, 3 * this.feed.nodes.length) * 0.06);
    const ratio = Math.abs(links[nearTop][2]) / this.pair.figures.network.layout.meta.scale;
    if (ratio > 0.4 && ratio < 1.6) return;
    const renew = () => {
      this.#rescaleAfter = performance.now() + RESCALE_EVERY_MS;
      // On a failure the old scale will do until the next try.
      this.#renewFigures({ keepPlaces: true }).catch(() => {});
    };
    this.#rescaleTimer = setTimeout(renew, this.#rescaleAfter - performance.now());
  }

  async #renewFigures({ keepPlaces }) {
    const fresh = await this.#get("figures");
    this.pair.restyle(keepPlaces ? arrangedAs(this.pair.figures, fresh) : fresh);
  }
}
