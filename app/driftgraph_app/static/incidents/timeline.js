// Variables around an incident, on one time axis with the stream's events and other incidents.

import { escapeLabel } from "../drawing/figures.js";
import { Clock } from "../time.js";

const INKS = { seen: "#1c2733", expected: "#0072b2", incident: "#a8447c", event: "#007a5a" };
const [ROWS_BEFORE, ROWS_AFTER, MOST_ROWS] = [128, 64, 2000];

// The samples to draw, as [since, until]. It is empty if the incident's start is no longer kept.
export function rowsAround(incident, info) {
  const began = incident.periods?.during[0] ?? incident.opened;
  if (began <= info.first_seq) return [];
  const since = Math.max(began - 1 - ROWS_BEFORE, info.first_seq);
  return [since, Math.min((incident.closed ?? info.seq) + ROWS_AFTER, info.seq, since + MOST_ROWS)];
}

export class Timeline {
  // `samples` may be null.
  constructor(incident, info, samples, others, events) {
    Object.assign(this, {
      incident,
      info,
      samples,
      others,
      clock: new Clock(incident.opened_time),
    });
    const { evidence, periods } = incident;
    const axis = (times, first) => times.map((time, k) => this.#place(first + k, time));
    this.keptX = evidence
      ? axis(evidence.times, periods.during[1] - evidence.times.length + 1)
      : [];
    this.x = samples
      ? axis(samples.times ?? samples.values.map(() => null), samples.first_seq)
      : this.keptX;
    const placed = this.x.filter((x) => x !== null).sort((a, b) => (a < b ? -1 : 1));
    this.range = [placed[0], placed.at(-1)];
    const near = (event) => incident.events.some(({ id }) => id === event.id);
    this.events = events.filter((event) => near(event) || this.#within(this.#eventSpan(event)));
  }

  #place(seq, time) {
    return this.clock.dated ? this.clock.wall(time) : seq;
  }

  // An event that is not in the samples' terms stands where the stream was when it was posted.
  #eventSpan({ start, end, seq }) {
    const bySeq = (at) => (this.clock.dated ? this.x[at - this.samples?.first_seq] : at);
    const place = (at) => (typeof at === "number" ? bySeq(at) : this.#place(seq, at));
    return [place(start), end === null ? place(start) : (place(end) ?? this.range[1])];
  }

  #span({ opened, opened_time, closed, closed_time }) {
    return [
      this.#place(opened, opened_time),
      closed ? this.#place(closed, closed_time) : this.range[1],
    ];
  }

  #within([from, to]) {
    return from <= this.range[1] && to >= this.range[0];
  }

  get overlapping() {
    return this.others.filter((other) => this.#within(this.#span(other)));
  }

  // The retained samples go on past the evidence, but only the evidence is transformed as the causes are.
  #series(node, cause) {
    const kept = this.incident.evidence?.series.find((each) => each.node === node);
    const column = this.samples?.nodes.indexOf(node) ?? -1;
    const transformed = cause && /diff|return/.test(this.info.params.transform);
    if (column < 0 || transformed)
      return kept && { x: this.keptX, y: [...kept.before, ...kept.during] };
    const y = this.samples.values.map((row) => row[column]);
    const step = (value, k) =>
      value === null || !(value >= (y[k - 1] ?? NaN)) ? null : value - y[k - 1];
    return { x: this.x, y: cause?.rate ? y.map(step) : y };
  }

  // Nothing, if the variable's samples are gone.
  figure(node, cause, font) {
    const series = this.#series(node, cause);
    if (!series) return null;
    const patchy =
      series.y.filter((value, k) => value !== null && series.y[k + 1] === null).length > 1;
    const line = { color: INKS.seen, width: 1.3 };
    const data = [
      {
        ...series,
        name: "seen",
        mode: patchy ? "lines+markers" : "lines",
        line,
        marker: { size: 3 },
      },
    ];
    if (cause) {
      const dashes = { color: INKS.expected, width: 1.5, dash: "dash" };
      data.push({
        x: this.range,
        y: [cause.expected, cause.expected],
        mode: "lines",
        line: dashes,
        hoverinfo: "skip",
      });
    }
    const mark = ([x0, x1], y0, y1, color, opacity) => {
      return {
        type: "rect",
        yref: "paper",
        x0,
        x1,
        y0,
        y1,
        fillcolor: color,
        opacity,
        line: { color, width: 2 },
      };
    };
    const label = ([x], y, text, color, yanchor) => {
      const place = {
        x: x < this.range[0] ? this.range[0] : x,
        y,
        yref: "paper",
        xanchor: "right",
        yanchor,
      };
      return { ...place, text: escapeLabel(text), font: { size: 11, color }, showarrow: false };
    };
    const shapes = [mark(this.#span(this.incident), 0, 1, INKS.incident, 0.14)];
    const annotations = [];
    for (const other of this.overlapping) {
      shapes.push(mark(this.#span(other), 1.03, 1.06, "#8894a0", 0.8));
      annotations.push({
        ...label(this.#span(other), 1.05, `#${other.id}`, "#5b6876", "bottom"),
        xanchor: "left",
      });
    }
    for (const event of this.events) {
      const span = this.#eventSpan(event);
      if (!this.#within(span)) continue;
      shapes.push(
        mark([span[0], span[0]], 0, 1, INKS.event, 0.9),
        mark(span, 0, 1, INKS.event, 0.1),
      );
      annotations.push(label(span, 1, event.kind, INKS.event, "top"));
    }
    const scale = this.clock.dated
      ? { type: "date" }
      : { tickformat: ",d", title: { text: "sample" } };
    const layout = {
      font,
      height: 190,
      margin: { l: 48, r: 12, t: 26, b: 40 },
      showlegend: false,
      hovermode: "x",
      xaxis: { ...scale, range: this.range, showgrid: false, tickangle: 0 },
      yaxis: { fixedrange: true, zeroline: false, automargin: true },
      shapes,
      annotations,
    };
    return { data, layout };
  }
}
