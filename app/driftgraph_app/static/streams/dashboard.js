// A stream's figures, live or at a moment in its past.

import { AlertList, EDGES_LISTED } from "../drawing/alerts.js";
import { repeat, request } from "../api.js";
import { bullets, count, el, errorBox, fill } from "../dom.js";
import { EdgeHistory } from "../drawing/edge-history.js";
import { arrangedAs, strongestFirst } from "../drawing/figures.js";
import { GraphPair } from "../drawing/graph-pair.js";
import { laggedCard } from "./lagged.js";
import { OpenedAlert } from "../drawing/opened-alert.js";
import { Periods } from "./periods.js";
import { Readings } from "./readings.js";
import { Scrubber } from "./scrubber.js";
import { Clock } from "../time.js";

const READINGS_EVERY_MS = 1000;
const STATUS_EVERY_MS = 3000;
const MAX_ALERTS = 200;
// An alert's edges stay marked for this many samples after it.
const MARK_FOR_SAMPLES = 200;
const RESCALE_EVERY_MS = 5000;
// The error of one click must not stay beside a stream that is running well.
export const ERROR_MS = 15000;

export class Dashboard {
  pastSeq = null;
  #past = null;
  #seeking = false;
  #wantedAlert = null;
  #changes = [];
  #behind = true;
  #drawing = false;
  #restUntil = 0;
  #rescaleAfter = 0;
  #rescaleTimer = null;

  // `onPause()` is told when `pastSeq` may have changed.
  constructor(feed, figures, signal, onPause) {
    Object.assign(this, { feed, signal, onPause, errors: errorBox({ forMs: ERROR_MS }) });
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
    this.opened = new OpenedAlert(signal, () => linkTo(null));
    this.cautions = el("div", { hidden: true });
    this.prepared = el("small");
    const periods = new Periods(signal, {
      timeline: () => this.readings.chart.figure,
      figures: () => this.pair.figures,
      clock: () => new Clock(feed.time),
      get: (query) => this.#get("compare", query),
    });
    this.parts = [
      this.scrubber.element,
      this.errors.element,
      this.opened.element,
      this.cautions,
      this.pair.element,
      this.prepared,
      el("div", { class: "pair" }, this.readings.element, this.alerts.element),
      feed.info.params.lags > 0 && laggedCard(signal, () => this.#get("figures/lagged")),
      periods.element,
      this.edge.element,
    ];
    this.update();
    repeat(signal, READINGS_EVERY_MS, () => this.#catchUp());
    repeat(signal, STATUS_EVERY_MS, () => this.#renewStatus());
    const linked = new URLSearchParams(location.hash.split("?")[1]).get("change");
    if (/^\d+$/.test(linked)) this.#openAlert(linked);
  }

  // After a reconnection, alerts may have been missed, or the stream put back to an earlier state.
  resume() {
    this.#behind = true;
    this.#changes = [];
    this.errors.clear();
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
    this.#openAlert(seq);
  }

  async #openAlert(seq) {
    this.#wantedAlert = seq;
    try {
      const alert = await this.#get(`changes/${seq}`);
      if (seq !== this.#wantedAlert) return;
      this.opened.show(alert, this.pair.figures);
      linkTo(seq);
    } catch (error) {
      this.errors.show(error);
    }
  }

  // On a failure the old words will do until the next try.
  async #renewStatus() {
    const asked = Promise.all([this.feed.refreshInfo(), this.#get("preparation")]);
    const [, preparation] = await asked.catch(() => []);
    if (!preparation) return;
    const status = this.feed.info.alert_status;
    const unarmed = status?.armed === false ? [status.summary] : [];
    const cautions = [...unarmed, ...preparation.cautions];
    this.alerts.status.textContent = status?.summary ?? "";
    this.prepared.textContent = preparation.summary;
    fill(this.cautions, bullets(cautions, "warning")).hidden = !cautions.length;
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

// The address names the open alert, so that it can be passed on.
function linkTo(seq) {
  history.replaceState(null, "", location.hash.split("?")[0] + (seq ? `?change=${seq}` : ""));
}
