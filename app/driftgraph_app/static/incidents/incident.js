// One incident: what happened, where it began, and what else went on at the time.

import { repeat, request } from "../api.js";
import { bullets, button, card, el, errorBox, field, fill, muted, select } from "../dom.js";
import { networksSideBySide } from "../drawing/changes.js";
import { Chart } from "../drawing/chart.js";
import { Clock } from "../time.js";
import {
  LinkList,
  badges,
  eventText,
  incidentItem,
  lifetime,
  linkItem,
  streamLink,
} from "./list.js";
import { Review } from "./review.js";
import { Timeline, rowsAround } from "./timeline.js";

const REFRESH_MS = 5000;
const FOLLOWERS_LISTED = 4;
const KEY =
  "Black is what was seen, and blue dashes what was expected. " +
  "This incident is shaded, events are green, and other incidents are grey bars.";

// `query` names the `incident`, or an `alert` of it, and any variables to `plot`.
export function showIncident(stream, query, content, signal) {
  const path = `v1/streams/${encodeURIComponent(stream)}`;
  const get = (route, query) => request(path + route, { query, signal });
  const [errors, body] = [errorBox(), el("div", { class: "stack" }, muted("Loading…"))];
  const heading = el(
    "div",
    { class: "heading" },
    el("h1", {}, el("a", { href: streamLink(stream) }, stream)),
  );
  fill(content, heading, errors.element, body);
  let view = null;

  async function find() {
    if (query.has("incident")) return [Number(query.get("incident"))];
    const seq = Number(query.get("alert"));
    const { incidents } = await get("/incidents");
    const holding = incidents.filter(({ changes }) => changes.some((change) => change.seq === seq));
    if (holding.length) return holding.map(({ id }) => id);
    const { incident } = await get(`/changes/${seq}`);
    if (incidents.some(({ id }) => id === incident)) return [incident];
    // An alert may be older than the incidents that are kept.
    location.replace(streamLink(stream, `?change=${seq}`));
    return [];
  }

  repeat(signal, REFRESH_MS, async () => {
    try {
      if (!view) {
        const [number, ...twins] = await find();
        if (number === undefined) return;
        view = new IncidentView({ stream, path, number, twins, query, get, signal });
        heading.firstChild.append(` · incident ${number}`);
        heading.append(view.state);
      }
      await view.refresh(() => view.parts[0].isConnected || fill(body, view.parts));
      errors.clear();
    } catch (error) {
      if (!view?.incident) fill(body);
      errors.show(error);
    }
  });
}

class IncidentView {
  #plots = new Map();
  #ranked = null;
  #graphLife = null;
  #latest = 0;

  constructor(given) {
    Object.assign(this, given);
    this.state = el("span", { class: "chips" });
    this.summary = el("p", { class: "finding" });
    [this.diagnosis, this.zone, this.key] = [el("p"), muted(""), el("small")];
    this.review = new Review(`${this.path}/incidents/${this.number}`, (saved) => {
      this.#latest++;
      this.#showWords(Object.assign(this.incident, saved));
    });
    this.charts = el("div", { class: "plots" });
    this.picker = select([]);
    const add = button("Plot", () => this.#plot([...this.query.getAll("plot"), this.picker.value]));
    this.adder = el("div", { class: "row periods" }, field("Another variable", this.picker), add);
    this.around = new LinkList(8, "Nothing else was recorded.");
    this.graph = el("div");
    const twin = (n) =>
      el("a", { href: streamLink(this.stream, `?incident=${n}`) }, `incident ${n}`);
    const twins = this.twins.map((n) =>
      el("span", {}, "The same sample raised an alert of ", twin(n), "."),
    );
    this.parts = [
      el(
        "section",
        { class: "card", "aria-label": "What happened" },
        this.summary,
        this.diagnosis,
        bullets(twins, "info"),
        this.review.element,
      ),
      card("Likely causes", this.zone, this.charts, this.key, this.adder),
      el(
        "div",
        { class: "panels" },
        card("Around that time", null, this.around.element),
        card("The graph around the causes", null, this.graph),
      ),
    ];
  }

  // The words come first, by `onWords()`, since the figures may take a while.
  async refresh(onWords) {
    const ticket = ++this.#latest;
    const incident = await this.get(`/incidents/${this.number}`);
    if (ticket === this.#latest) this.#showWords((this.incident = incident));
    onWords();
    const [info, { incidents }, { events }] = await Promise.all(
      ["", "/incidents", "/events"].map((route) => this.get(route)),
    );
    const ranked = JSON.stringify([
      incident.causes.map(({ node }) => node),
      incident.nodes,
      info.nodes,
    ]);
    if (ranked !== this.#ranked)
      this.#showGraph(await this.get(`/figures/incidents/${this.number}`), info);
    this.#ranked = ranked;
    const others = incidents.filter(({ id }) => id !== incident.id);
    this.context = { info, others, events };
    await this.#drawTimeline();
  }

  #showWords(incident) {
    const clock = new Clock(incident.opened_time);
    fill(this.state, badges(incident), muted(lifetime(incident)));
    this.zone.textContent = clock.dated ? `times by ${clock.zone}` : "";
    for (const name of ["summary", "diagnosis"]) {
      const text = clock.sentence(
        incident[name] ?? "It came too early in the stream to rank its causes.",
      );
      if (this[name].textContent !== text) this[name].textContent = text;
    }
    this.review.show(incident);
  }

  #showGraph(figures, info) {
    const { graphs, changes } = this.incident;
    this.figures = figures;
    this.#graphLife?.abort();
    this.#graphLife = new AbortController();
    const life = AbortSignal.any([this.signal, this.#graphLife.signal]);
    const moved = changes[0].kind === "edge" ? changes[0].edges : [];
    const drawn = ({ source, target }) => [source, target].every((x) => figures.nodes.includes(x));
    const shown = moved.length
      ? graphs
      : graphs.filter(({ edges }) => edges.some(drawn)).slice(0, 1);
    const labels = shown.map(
      (graph) => `At ${new Clock(graph.time).moment(graph.seq, graph.time)}`,
    );
    const key = el("small", {}, "The causes are pink. Point at a node for its whole name.");
    fill(
      this.graph,
      shown.length
        ? [networksSideBySide(shown, labels, moved, figures, life), key]
        : muted("No edge of theirs is known."),
    );
    const chosen = this.picker.value;
    fill(
      this.picker,
      info.nodes.map((node) =>
        el("option", { value: node, selected: node === chosen }, this.#short(node)),
      ),
    );
  }

  #short(node) {
    return Object.hasOwn(this.figures.names, node) ? this.figures.names[node] : node;
  }

  // The address holds them, so that a reload or a colleague sees the same.
  #plot(nodes) {
    this.query.delete("plot");
    for (const node of new Set(nodes)) this.query.append("plot", node);
    history.replaceState(null, "", streamLink(this.stream, `?${this.query}`));
    // On a failure, the next refresh tries again and says why.
    this.#drawTimeline().catch(() => {});
  }

  #wanted() {
    const { causes, nodes } = this.incident;
    const clear = causes.filter((cause) => cause.clear).sort((a, b) => !b.follows - !a.follows);
    // What the sentence names is always drawn, as a moved edge has no clear cause.
    const named = nodes.slice(0, clear.length ? 1 : 3);
    return [...new Set([...clear.map(({ node }) => node), ...named, ...this.query.getAll("plot")])];
  }

  async #drawTimeline() {
    const { info, others, events } = this.context;
    const [since, until] = rowsAround(this.incident, info);
    const nodes = this.#wanted().filter((node) => info.nodes.includes(node));
    const asked = JSON.stringify([since, until, nodes]);
    if (asked !== this.fetched?.asked) {
      const samples =
        until && nodes.length ? await this.get("/samples", { since, until, nodes }) : null;
      this.fetched = { asked, samples };
    }
    const { samples } = this.fetched;
    const timeline = new Timeline(this.incident, info, samples, others, events);
    const all = this.#wanted();
    for (const [node, plot] of this.#plots) {
      if (!all.includes(node) && this.#plots.delete(node)) plot.life.abort();
    }
    const elements = all.map((node) => this.#drawPlot(node, timeline));
    const same =
      elements.length === this.charts.children.length &&
      elements.every((each, k) => each === this.charts.children[k]);
    if (!same) fill(this.charts, elements);
    this.adder.hidden = !until;
    this.key.textContent = KEY + (until ? "" : " Only these rows were kept with the incident.");
    const clock = timeline.clock;
    const alertItem = ({ seq, time, summary }) =>
      linkItem(
        streamLink(this.stream, `?change=${seq}`),
        "Alert",
        muted(clock.moment(seq, time)),
        clock.sentence(summary),
      );
    const items = [
      ...timeline.events.map((event) => el("li", {}, el("div", {}, eventText(event, clock)))),
      ...timeline.overlapping.map((other) => incidentItem(this.stream, other)),
      ...this.incident.changes.map(alertItem),
    ];
    this.around.show(items, (item) => item);
  }

  #drawPlot(node, timeline) {
    if (!this.#plots.has(node)) {
      const life = new AbortController();
      const chart = new Chart(
        `${node} around the incident`,
        AbortSignal.any([this.signal, life.signal]),
      );
      const remove = button(
        "Remove",
        () => {
          this.picker.focus();
          this.#plot(this.query.getAll("plot").filter((other) => other !== node));
        },
        { class: "link" },
      );
      const title = el("h3", {}, this.#short(node));
      const name =
        this.#short(node) === node
          ? title
          : el("details", {}, el("summary", {}, title), el("code", {}, node));
      const about = el("p");
      const element = el("div", {}, el("header", {}, name, remove), about, chart.element);
      this.#plots.set(node, { life, chart, remove, about, element });
    }
    const { chart, remove, about, element } = this.#plots.get(node);
    const cause = this.incident.causes.find((each) => each.node === node);
    const figure = timeline.figure(node, cause, this.figures.network.layout.font);
    const asked = this.query.getAll("plot").includes(node);
    remove.hidden = !asked;
    fill(
      about,
      cause && this.#told(cause),
      !figure && !cause?.follows && muted(" Its samples are no longer kept."),
    );
    // What only follows another cause is drawn on request.
    chart.element.hidden =
      !figure || (Boolean(cause?.follows) && !asked && node !== this.incident.nodes[0]);
    if (!chart.element.hidden) chart.draw(figure);
    return element;
  }

  #told({ expected, seen, share, rate, clear, follows, followers }) {
    const text = (value, digits) =>
      value.toLocaleString("en", {
        maximumSignificantDigits: digits,
        notation: Math.abs(value) >= 1e6 ? "compact" : "standard",
      });
    const digits =
      [3, 4, 5, 6, 8].find((n) => seen === null || text(seen, n) !== text(expected, n)) ?? 3;
    const listed = followers.slice(0, FOLLOWERS_LISTED).map((node) => this.#short(node));
    const notes = [
      `${Math.round(100 * share)}% of the evidence`,
      !clear && "may be chance",
      follows && `follows ${this.#short(follows)}`,
      listed.length &&
        `followed by ${listed.join(", ")}${followers.length > listed.length ? " and others" : ""}`,
    ];
    const found =
      seen === null ? "Fell silent" : `Seen ${text(seen, digits)}${rate ? " a sample" : ""}`;
    return [
      el("strong", {}, `${found}, expected ${text(expected, digits)}`),
      muted(` · ${notes.filter(Boolean).join(" · ")}`),
    ];
  }
}
