// Compares two periods of a stream, which the reader drags out on its timeline or types in.

import { Chart } from "../drawing/chart.js";
import { comparisonCard } from "../drawing/changes.js";
import { el, errorBox, field, fill, muted } from "../dom.js";

const SHADES = ["rgba(0, 103, 161, 0.15)", "rgba(230, 159, 0, 0.25)"];

export class Periods {
  #next = 0;
  #shown = null;

  // `timeline()` and `figures()` give the dashboard's present ones, `clock()` its clock, and `get` asks the server.
  constructor(signal, { timeline, figures, clock, get }) {
    Object.assign(this, {
      signal,
      timeline,
      figures,
      clock,
      get,
      errors: errorBox(),
      result: el("div"),
    });
    this.chart = new Chart("The timeline to pick two periods on", signal);
    this.chart.onDrag((from, to) => this.#pick(from, to));
    const input = (placeholder) => el("input", { placeholder, required: true, spellcheck: false });
    this.inputs = [input("1..500"), input("501..1000")];
    const fields = ["Before", "After"].map((name, k) => field(name, this.inputs[k]));
    const send = el("button", { class: "primary" }, "Compare");
    const form = el("form", { class: "row periods" }, fields, send);
    form.onsubmit = (event) => {
      event.preventDefault();
      this.#compare();
    };
    const hint = muted("Drag over one period and then the other, or type samples or times.");
    const body = [hint, this.chart.element, form, this.errors.element, this.result];
    const parts = [el("summary", {}, "Compare two periods"), el("div", { class: "stack" }, body)];
    this.element = el("details", { class: "card", ontoggle: () => this.#draw() }, parts);
  }

  #range(text) {
    return text.split("..").map((part, k) => this.clock().typed(part, { end: k > 0 }));
  }

  #pick(from, to) {
    this.inputs[this.#next].value = `${Math.max(from, 1)}..${to}`;
    this.#next = 1 - this.#next;
    if (this.#next) this.inputs[1].value = "";
    else this.#compare();
    this.#draw();
  }

  // The timeline holds still between two drags, however the stream moves on.
  #draw() {
    const figure = (this.#next && this.chart.figure) || this.timeline();
    if (!this.element.open || !figure) return;
    const shapes = this.inputs.flatMap(({ value }, k) => {
      const [x0, x1] = this.#range(value).map(Number);
      const whole = { type: "rect", yref: "paper", y0: 0, y1: 1, line: { width: 0 } };
      return x0 <= x1 ? { ...whole, x0, x1, fillcolor: SHADES[k] } : [];
    });
    const dragging = { dragmode: "select", selectdirection: "h", hovermode: false };
    this.chart.draw({ ...figure, layout: { ...figure.layout, ...dragging, shapes } });
  }

  async #compare() {
    this.#shown?.abort();
    const mine = (this.#shown = new AbortController());
    const [before, after] = this.inputs.map(({ value }) => this.#range(value).join(".."));
    this.errors.clear();
    fill(this.result, muted("Comparing…"));
    try {
      const found = await this.get({ before, after });
      if (mine.signal.aborted) return;
      const life = AbortSignal.any([this.signal, mine.signal]);
      const finding = el(
        "p",
        { class: "finding", role: "status" },
        this.clock().sentence(found.summary),
      );
      const labels = found.labels.map((label) => this.clock().sentence(label));
      const sides = comparisonCard("Before and after", { ...found, labels }, this.figures(), life);
      fill(this.result, el("div", { class: "stack" }, finding, sides));
    } catch (error) {
      if (mine.signal.aborted) return;
      fill(this.result);
      this.errors.show(error);
    }
  }
}
