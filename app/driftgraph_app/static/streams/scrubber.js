// The slider through a stream's history, with the button that pauses it.

import { button, count, counted, el, muted } from "../dom.js";
import { Clock } from "../time.js";

const ARROW_KEY_STEPS = 100;

export class Scrubber {
  #held = false;

  // `onSeek(seq)` is given null for "live".
  constructor(onSeek) {
    const slider = el("input", { type: "range", "aria-label": "Position in the history" });
    slider.oninput = () => onSeek(slider.value === slider.max ? null : slider.valueAsNumber);
    slider.onpointerdown = () => (this.#held = true);
    slider.onpointerup = slider.onpointercancel = slider.onblur = () => (this.#held = false);
    // One sample at a time, an arrow key would get nowhere in a long history.
    slider.onkeydown = (event) => {
      const direction = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
      if (!direction || event.shiftKey || event.altKey || event.metaKey) return;
      event.preventDefault();
      slider.valueAsNumber += direction * Math.ceil((slider.max - slider.min) / ARROW_KEY_STEPS);
      slider.oninput();
    };
    this.slider = slider;
    this.toggle = button("Pause", () => onSeek(this.live ? Number(slider.max) : null));
    [this.position, this.when] = [el("strong"), muted("")];
    const position = el("div", { class: "position" }, this.position, this.when);
    this.element = el("div", { class: "card scrubber" }, this.toggle, slider, position);
  }

  // `shown` is null while live.
  draw({ first, last, shown, time }) {
    this.live = shown === null;
    const seq = shown ?? last;
    // The scale must hold still under a thumb that is being dragged.
    if (!this.#held) Object.assign(this.slider, { min: first, max: last, value: seq });
    const ago = this.live ? "" : `${counted(last - seq, "sample")} ago`;
    const [clock, sample] = [new Clock(time), `Sample ${count(seq)}`];
    this.position.textContent = clock.dated ? clock.text(time) : sample;
    this.when.textContent = clock.dated
      ? clock.ago(time) || sample
      : clock.text(time) || ago || "the newest";
    this.toggle.classList.toggle("primary", !this.live);
    const label = this.live ? "Pause" : "Go live";
    if (this.toggle.textContent !== label) this.toggle.textContent = label;
  }
}
