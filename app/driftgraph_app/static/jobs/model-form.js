// The choice of a batch model, of how rows are grouped, and of the model's options.

import { el, field, fill, select } from "../dom.js";
// The server writes this one from the library's declarations.
import { OPTIONS } from "./options.js";

export const MODELS = new Map(
  [
    [
      "tgl",
      "Time-varying graphical lasso",
      "A graph for each period; neighbours stay alike.",
      true,
    ],
    [
      "ltgl",
      "Latent time-varying graphical lasso",
      "The same, net of hidden common factors.",
      true,
    ],
    ["cvn", "Covariate-varying network", "A graph for each condition or group.", true],
    ["ising", "Time-varying Ising model", "Yes-or-no data: a graph for each row.", false],
    ["glasso", "Graphical lasso", "One graph for all the rows.", false],
    ["latent", "Latent graphical lasso", "One graph, net of hidden common factors.", false],
  ].map(([id, name, about, grouped]) => [id, { id, name, about, grouped }]),
);

function optionField({ name, models, help, choices }) {
  const control = choices ? select(choices) : el("input", { placeholder: "default" });
  const label = name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
  const hint = `--${name.replaceAll("_", "-")}: ${help}`;
  return { name, models, control, element: field(label, control, hint) };
}

export class ModelForm {
  // `onRegroup()` is told when the grouping columns change, since they are then no variables.
  constructor(onRegroup) {
    const option = ({ id, name, about }) => {
      const radio = el("input", { type: "radio", name: "model", value: id, checked: id === "tgl" });
      return el("label", {}, radio, el("span", {}, el("strong", {}, name), el("small", {}, about)));
    };
    const choices = { class: "models", role: "radiogroup", "aria-label": "Model" };
    this.models = el("div", choices, [...MODELS.values()].map(option));
    this.window = el("input", { placeholder: "automatic", maxLength: 30, spellcheck: false });
    const sizes =
      "The rows in each graph: a number or, with dates, a period such as 1w, 1mo or 1y.";
    this.windowField = field("Window", this.window, sizes);
    this.columns = el("div", { class: "chips" });
    this.byField = el("fieldset", {}, el("legend", {}, "Or group rows by"), this.columns);
    this.options = OPTIONS.map(optionField);
    this.params = el("input", { placeholder: "alpha=0.1 psi=group", spellcheck: false });
    const hint = "Optional. Penalties that you leave out are chosen from the data.";
    const options = this.options.map(({ element }) => element);
    const fields = [this.windowField, ...options, field("Parameters", this.params, hint)];
    this.parts = [this.models, el("div", { class: "fields" }, fields), this.byField];
    this.models.onchange = this.columns.onchange = () => {
      const before = this.lastBy;
      this.#sync();
      if (before !== this.lastBy) onRegroup();
    };
    this.#sync();
  }

  get model() {
    return MODELS.get(this.models.querySelector(":checked").value);
  }

  get by() {
    const ticked = this.model.grouped ? this.columns.querySelectorAll(":checked") : [];
    return [...ticked].map((box) => box.value);
  }

  reset() {
    this.window.value = "";
    fill(this.columns);
  }

  offer({ label_columns: candidates }) {
    const box = (value) => el("input", { type: "checkbox", value });
    const offered = [...this.columns.querySelectorAll("input")].map((input) => input.value);
    const added = candidates.filter((name) => !offered.includes(name));
    this.columns.append(...added.map((name) => el("label", { class: "chip" }, box(name), name)));
    this.#sync();
  }

  appendTo(form) {
    const params = parseParams(this.params.value);
    for (const { name, control, element } of this.options) {
      if (control.value && !element.hidden) form.append(name, control.value.trim());
    }
    form.append("model", this.model.id);
    form.append("params", JSON.stringify(params));
    if (!this.window.disabled) form.append("window", this.window.value.trim());
    for (const name of this.by) form.append("by", name);
  }

  #sync() {
    const { grouped, id } = this.model;
    this.lastBy = JSON.stringify(this.by);
    this.window.disabled = !grouped || this.by.length > 0;
    this.windowField.hidden = !grouped;
    this.byField.hidden = !grouped || !this.columns.firstChild;
    for (const { models, element } of this.options) element.hidden = !models.includes(id);
  }
}

// NAME=VALUE pairs as on the command line, where a value is JSON if it can be, and text otherwise.
function parseParams(text) {
  const pairs = text
    .trim()
    .split(/[\s,;]+(?=\w+\s*=)/)
    .filter(Boolean);
  const parse = (pair) => {
    const [, name, value] = pair.match(/^(\w+)\s*=\s*(.+)$/) ?? [];
    if (!name) throw new Error(`Write parameters as NAME=VALUE, such as alpha=0.1, not “${pair}”.`);
    try {
      return [name, JSON.parse(value.replace(/^\./, "0."))];
    } catch {
      return [name, value];
    }
  };
  return Object.fromEntries(pairs.map(parse));
}
