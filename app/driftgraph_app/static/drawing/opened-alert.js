// One alert in full: the blamed series, expected against seen, and the graph before and after.

import { Chart } from "./chart.js";
import { networksSideBySide, twoPlaces } from "./changes.js";
import { button, card, el, fill, muted } from "../dom.js";
import { Clock, timeText } from "../time.js";
import { textTable } from "./edge-table.js";
import { withTimes } from "./figures.js";

const [SEEN_INK, EXPECTED_INK, ALERT_INK] = ["#1c2733", "#0072b2", "#a8447c"];
const SERIES_KEY =
  "Black is what was seen. Blue is what was expected, with a band of two standard deviations. " +
  "The shading runs from the start of the change to the alert.";

export class OpenedAlert {
  element = el("div", { hidden: true, tabIndex: -1 });
  #life = null;

  constructor(signal, onClose) {
    Object.assign(this, { signal, onClose });
  }

  // `alert` is as the route of one alert gives it.
  show(alert, figures) {
    this.close();
    this.#life = new AbortController();
    const life = AbortSignal.any([this.#life.signal, this.signal].filter(Boolean));
    const { series = [], graphs = [], edges, before = [], after = [] } = alert;
    const close = button("Close", () => {
      this.close();
      this.onClose?.();
    });
    const when = [
      alert.since_time != null && `began at ${timeText(alert.since_time)}`,
      alert.time != null && `raised at ${timeText(alert.time)}`,
    ];
    const rows = before.map((weight, k) => [
      `${edges[k].source} – ${edges[k].target}`,
      ...[weight, after[k], edges[k].weight].map(twoPlaces),
    ]);
    const clock = new Clock(alert.time);
    const at = (seq) => clock.moment(seq, alert.times?.[seq - alert.first_seq]);
    const labels = graphs.map(({ seq }, k) => `${k ? "After" : "Before"}: ${at(seq)}`);
    const body = [
      alert.summary && el("p", { class: "finding" }, clock.sentence(alert.summary)),
      muted([alert.kind, ...when].filter(Boolean).join(" · ")),
      series.length ? muted(SERIES_KEY) : muted("The samples around it are no longer kept."),
      el(
        "div",
        { class: "sides" },
        series.map((each) => seriesChart(each, alert, figures.network.layout.font, life)),
      ),
      rows.length > 0 && textTable("Edges that moved", ["edge", "before", "after", "change"], rows),
      graphs.length > 0 && networksSideBySide(graphs, labels, edges, figures, life),
    ];
    const title = `Alert at ${clock.moment(alert.seq, alert.time)}`;
    fill(this.element, card(title, close, ...body)).hidden = false;
    this.element.scrollIntoView({ block: "start" });
  }

  close() {
    this.#life?.abort();
    fill(this.element).hidden = true;
  }
}

function seriesChart({ node, shows, seen, expected, spread, given }, alert, font, signal) {
  const x = seen.map((_, k) => alert.first_seq + k);
  const line = (y, color, width, more) => ({ x, y, mode: "lines", line: { color, width }, ...more });
  const edge = (side, more) => {
    const y = expected.map((value) => (value === null ? null : value + 2 * side * spread));
    return line(y, EXPECTED_INK, 0, { hoverinfo: "skip", ...more });
  };
  const patchy = seen.filter((value, k) => value !== null && seen[k + 1] === null).length > 1;
  const data = [
    edge(-1),
    edge(1, { fill: "tonexty", fillcolor: "rgba(0, 114, 178, 0.16)" }),
    line(expected, EXPECTED_INK, 1, { name: "expected" }),
    line(seen, SEEN_INK, 1, { name: "seen", mode: patchy ? "lines+markers" : "lines" }),
  ];
  data.at(-1).marker = { size: 3 };
  const span = { x0: alert.since ?? alert.seq, x1: alert.seq, yref: "paper", y0: 0, y1: 1 };
  const shade = { fillcolor: ALERT_INK, opacity: 0.25, line: { color: ALERT_INK, width: 1 } };
  const layout = {
    font,
    height: 200,
    margin: { l: 60, r: 16, t: 6, b: 44 },
    showlegend: false,
    hovermode: "x unified",
    xaxis: { showgrid: false, tickformat: ",d", title: { text: "sample" } },
    yaxis: { fixedrange: true, zeroline: false, automargin: true },
    shapes: [{ type: "rect", ...span, ...shade }],
  };
  const chart = new Chart(`${node}, seen and expected`, signal);
  chart.draw({ data, layout: withTimes(layout, x, alert.times ?? []) });
  const title = shows === "value" ? node : `${node} (${shows.replace("_", " ")})`;
  const basis = given.length ? `expected from ${given.join(", ")}` : "expected at its earlier level";
  return el("div", {}, el("h3", {}, title), el("small", {}, basis), chart.element);
}
