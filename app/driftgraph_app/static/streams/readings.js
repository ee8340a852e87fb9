// A stream's deviation and surprise over time: the newest stretch, or the one around a past sample.

import { Chart } from "../drawing/chart.js";
import { card, errorBox, muted } from "../dom.js";
import { fillHistory } from "../drawing/figures.js";

const ROWS = 10000;

export class Readings {
  #newest = [];
  #earlier = [];

  // `get(query)` asks the server for history.
  constructor(template, signal, { get, onSeek }) {
    Object.assign(this, { template, get, errors: errorBox() });
    this.chart = new Chart("Deviation and surprise over time", signal, { lazy: true });
    this.chart.onClick(([seq]) => onSeek(seq));
    const about = muted("each sample's effect, and how unlikely it was");
    this.element = card("Deviation and surprise", about, this.errors.element, this.chart.element);
  }

  forget() {
    [this.#newest, this.#earlier] = [[], []];
  }

  // Fetches the rows up to `seq`, and gives the oldest sample that is still kept, if it asked.
  async catchUp(seq) {
    const held = this.#newest;
    const last = held.at(-1)?.seq ?? 0;
    if (last >= seq) return null;
    const since = seq - last > ROWS ? null : last;
    const page = await this.get({ since, limit: ROWS });
    const joins = page.history[0]?.seq === last + 1;
    if (held === this.#newest)
      this.#newest = [...(joins ? held : []), ...page.history].slice(-ROWS);
    return page.first_seq;
  }

  async reachBackTo(seq) {
    if (!this.#newest.length || covers(this.#newest, seq) || covers(this.#earlier, seq)) return;
    if (seq > this.#newest[0].seq) return;
    this.#earlier = (await this.get({ since: Math.max(seq - ROWS / 2, 0), limit: ROWS })).history;
  }

  // `shown` is the past sample on display, or null.
  draw(alertSeqs, shown) {
    const inEarlier =
      shown !== null && !covers(this.#newest, shown) && covers(this.#earlier, shown);
    const rows = inEarlier ? this.#earlier : this.#newest;
    this.chart.draw(fillHistory(this.template, rows, alertSeqs, shown));
  }
}

const covers = (rows, seq) => rows.length > 0 && rows[0].seq - 1 <= seq && seq <= rows.at(-1).seq;
