// The options that tell the reader what it could not, or should not, work out from a file.

import { el, field, select } from "../dom.js";

const text = (placeholder) => el("input", { placeholder, spellcheck: false });
const names = (placeholder) => Object.assign(text(placeholder), { className: "list" });
const whole = (placeholder) => el("input", { type: "number", min: 0, placeholder });
const either = (...choices) => select([["", "Work it out"], ...choices]);
const flag = (no, yes) =>
  select([
    ["", no],
    ["true", yes],
  ]);
// The reader's messages name its options as the command line does.
const asFlag = (name) => `--${name.replaceAll("_", "-")}`;

// The name of each form field, its label, and its control.
const OPTIONS = [
  ["columns", "Use only these columns", () => names("a, b, c")],
  ["drop", "Leave out these columns", () => names("a, b, c")],
  ["labels", "Keep as labels", () => names("a, b, c")],
  ["time_column", "Time column", () => text("a name, or none")],
  ["day_first", "01/02/2024 is", () => either(["true", "1 February"], ["false", "January 2"])],
  ["time_format", "Time format", () => text("%d/%m/%Y")],
  ["keep_order", "Order of rows", () => flag("By time", "As in the file")],
  ["timezone", "Time zone of days", () => text("such as Europe/Berlin")],
  ["pivot", "Variables named in column", () => text("for a long table")],
  ["resample", "Means of each step", () => text("such as 15s or 1min")],
  ["transpose", "Each row is", () => either(["false", "A sample"], ["true", "A variable"])],
  ["delimiter", "Delimiter", () => text("a character, tab or space")],
  ["decimal", "Decimal mark", () => either([".", "Point: 1.5"], [",", "Comma: 1,5"])],
  ["missing", "More missing values", () => names("-999, n.a.")],
  ["header", "First row", () => either(["true", "Holds names"], ["false", "Holds data"])],
  ["skip_lines", "Lines above the table", () => whole("")],
  ["skip_footer", "Lines below the table", () => whole("0")],
  ["pad_rows", "Short rows", () => flag("Are an error", "End in missing cells")],
  ["encoding", "Encoding", () => text("such as cp1252")],
  ["sheet", "Worksheet, or file in a zip", () => text("a name, a number or all")],
];

export class ReadOptions {
  #controls = new Map(OPTIONS.map(([name, , make]) => [name, make()]));

  constructor(onchange) {
    const fields = OPTIONS.map(([name, label]) =>
      field(label, this.#controls.get(name), asFlag(name)),
    );
    const grid = el("div", { class: "fields", onchange }, fields);
    this.element = el("details", {}, el("summary", {}, "Reading options"), grid);
  }

  reset() {
    for (const control of this.#controls.values()) control.value = "";
    this.pointAt("");
  }

  appendTo(form) {
    for (const [name, { value, className }] of this.#controls) {
      for (const part of className === "list" ? splitList(value) : [value]) {
        if (part) form.append(name, part);
      }
    }
  }

  // Highlights the options that a message names, as --day-first or as day_first=, and goes to the first.
  pointAt(message) {
    const named = [];
    for (const [name, control] of this.#controls) {
      const spellings = [`--(no-)?${asFlag(name).slice(2)}\\b`, `\\b${name}=`, `['\`]${name}['\`]`];
      if (name.includes("_")) spellings.push(`\\b${name}\\b`);
      const wanted = new RegExp(spellings.join("|")).test(message);
      control.parentElement.classList.toggle("wanted", wanted);
      if (wanted) named.push(control);
    }
    if (!named.length) return;
    this.element.open = true;
    named[0].focus();
  }
}

// Commas separate; a name that holds one goes in double quotes.
function splitList(value) {
  return [...value.matchAll(/\s*(?:"([^"]*)"|([^,]+))/g)].map((m) => m[1] ?? m[2].trim());
}
