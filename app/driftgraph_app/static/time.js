// Times as the reader's clock shows them. A sample's time is any text or number, and one without an
// offset is shown as it was written, since its zone is unknown.

import { count } from "./dom.js";

const ISO = /\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?/g;
const WITHOUT_OFFSET = /^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?$/;
const ZONES = new Intl.DateTimeFormat(undefined, { timeZoneName: "short" });
const UNITS = Object.entries({ d: 86400, h: 3600, min: 60, s: 1 });

// Milliseconds since 1970, or NaN. Like the service, it reads a time without an offset in UTC.
export function instant(time) {
  if (typeof time === "number") {
    return [1e3, 1, 1e-3, 1e-6].map((ms) => time * ms).find((t) => t >= 1e12 && t < 1e13) ?? NaN;
  }
  if (WITHOUT_OFFSET.test(time)) return Date.parse(`${time}Z`);
  return time?.match(ISO)?.[0] === time ? Date.parse(time) : NaN;
}

export function duration(ms) {
  const [unit, seconds] = UNITS.find(([, seconds]) => ms >= 2000 * seconds) ?? UNITS.at(-1);
  return `${count(Math.floor(Math.max(ms, 0) / 1000 / seconds))} ${unit}`;
}

// The clock of a stream, known by the time of any of its samples.
export class Clock {
  constructor(example = null) {
    this.dated = !Number.isNaN(instant(example));
    this.own = WITHOUT_OFFSET.test(example);
  }

  get zone() {
    return this.own ? "the samples' own clock" : ZONES.resolvedOptions().timeZone;
  }

  // As "2026-03-01 12:00:00.000", which Plotly draws unchanged; or null.
  wall(time) {
    const date = new Date(instant(time));
    if (Number.isNaN(+date)) return null;
    const shift = this.own ? 0 : date.getTimezoneOffset() * 60000;
    return new Date(date - shift).toISOString().slice(0, -1).replace("T", " ");
  }

  text(time) {
    const wall = this.wall(time)?.replace(".000", "");
    if (!wall) return String(time ?? "").slice(0, 40);
    if (this.own) return wall.replace(" 00:00:00", "");
    const zone = ZONES.formatToParts(instant(time)).find(({ type }) => type === "timeZoneName");
    return `${wall.replace(this.wall(Date.now()).slice(0, 11), "")} ${zone.value}`;
  }

  moment(seq, time) {
    return this.wall(time) ? this.text(time).replace(/\.\d+/, "") : `sample ${count(seq)}`;
  }

  // Empty where it cannot be known.
  ago(time) {
    const age = Date.now() - instant(time);
    return this.own || !(age > -60000) ? "" : `${duration(age)} ago`;
  }

  sentence(text) {
    return text.replace(ISO, (time) => this.text(time).replace(/\.\d+/, ""));
  }

  // A sample number or a time that the reader typed, as the service takes it.
  typed(text, { end = false } = {}) {
    text = text.trim();
    if (/^\d{1,3}(,\d{3})+$/.test(text)) return text.replaceAll(",", "");
    if (/^\d\d:\d\d(:\d\d)?$/.test(text) && !this.own)
      text = this.wall(Date.now()).slice(0, 11) + text;
    if (!WITHOUT_OFFSET.test(text)) return text;
    if (text.length === 10) text += end ? " 23:59:59.999" : " 00:00";
    return this.own ? text : (new Date(text.replace(" ", "T")).toJSON() ?? text);
  }
}

export const timeText = (time) => new Clock(time).text(time);
