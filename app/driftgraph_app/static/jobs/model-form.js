// The choice of a batch model, of how rows are grouped, and of the model's options.

import { el, field, fill, select } from "../dom.js";
// The server writes this one from the library's declarations.
import { OPTIONS } from "./options.js";

export const MODELS = new Map(
  [
    ["changes", "Changes in the network", "The dates at which the graph changed.", false, false],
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
    ["ising", "Time-varying Ising model", "Yes-or-no data: a graph for each row.", false, false],
    ["glasso", "Graphical lasso", "One graph for all the rows.", false],
    ["latent", "Latent graphical lasso", "One graph, net of hidden common factors.", false],
  ].map(([id, name, about, grouped, panels = true]) => [id, { id, name, about, grouped, panels }]),
);

const MOST_CHIPS = 8;

function optionField({ name, models, help, choices }) {
  const control = choices ? select(choices) : el("input", { placeholder: "default" });
  const label = name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
  const hint = `--${name.replaceAll("_", "-")}: ${help}`;
  return { name, models, control, element: field(label, control, hint) };
}

export class ModelForm {
  // Until the reader chooses, the form follows the server's suggestion.
  #chosen = false;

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
    this.more = select([], { "aria-label": "Another column to group by" });
    const grouping = el("div", { class: "row" }, this.columns, this.more);
    this.byField = el("fieldset", {}, el("legend", {}, "Or group rows by"), grouping);
    [this.subject, this.weight] = [select([]), select([])];
    this.roleFields = [
      field("Subject", this.subject, "--subject: each of its values is a series of its own."),
      field("Weight", this.weight, "--weight: how much each row counts."),
    ];
    this.reason = el("p", { class: "muted", role: "status" });
    this.options = OPTIONS.map(optionField);
    this.params = el("input", { placeholder: "alpha=0.1 psi=group", spellcheck: false });
    const hint = "Optional. Penalties that you leave out are chosen from the data.";
    const options = this.options.map(({ element }) => element);
    const params = field("Parameters", this.params, hint);
    this.bootstrap = el("input", { type: "number", min: 2, placeholder: "none" });
    this.resamples = field("Bootstrap", this.bootstrap, "Resamples to refit, such as 200.");
    const fields = [this.windowField, ...this.roleFields, ...options, this.resamples, params];
    this.parts = [this.reason, this.models, el("div", { class: "fields" }, fields), this.byField];
    this.onRegroup = onRegroup;
    const change = () => {
      this.#chosen = true;
      if (this.more.value) this.#chip(this.more.value).checked = true;
      this.more.value = "";
      this.#sync();
    };
    for (const control of [this.models, grouping, this.subject, this.weight]) {
      control.onchange = change;
    }
    this.#sync();
  }

  get model() {
    return MODELS.get(this.models.querySelector(":checked").value);
  }

  get by() {
    const ticked = this.model.grouped ? this.columns.querySelectorAll(":checked") : [];
    return [...ticked].map((box) => box.value);
  }

  // The columns that are no variables.
  get labels() {
    return [...new Set([...this.by, ...this.#roles.map(([, name]) => name)])];
  }

  get #roles() {
    const roles = Object.entries({ subject: this.subject.value, weight: this.weight.value });
    return roles.filter(([, name]) => name && this.model.panels);
  }

  reset() {
    [this.window.value, this.#chosen, this.lastLabels] = ["", false, "[]"];
    for (const part of [this.columns, this.more, this.subject, this.weight]) fill(part);
  }

  offer({ columns, label_columns: candidates, suggestion }) {
    const { model, by, subject, reason } = suggestion;
    // In a table of yes and no, every variable would pass for a group.
    const many = candidates.length > MOST_CHIPS;
    const shown = many ? candidates.filter((name) => !columns.includes(name)) : candidates;
    for (const name of shown.slice(0, MOST_CHIPS)) this.#chip(name);
    setChoices(this.more, "another column…", many ? candidates : []);
    setChoices(this.subject, "work it out", [subject ?? [], candidates, columns].flat());
    setChoices(this.weight, "none", columns);
    if (!this.#chosen) {
      this.reason.textContent = `Suggested: ${MODELS.get(model).name}. ${reason}`;
      this.models.querySelector(`[value=${model}]`).checked = this.#chosen = true;
      this.subject.value = subject ?? "";
      if (by) this.#chip(by).checked = true;
    }
    this.#sync();
  }

  #chip(name) {
    const box = [...this.columns.querySelectorAll("input")].find(({ value }) => value === name);
    if (box) return box;
    const added = el("input", { type: "checkbox", value: name });
    this.columns.append(el("label", { class: "chip" }, added, name));
    return added;
  }

  appendTo(form) {
    const params = parseParams(this.params.value);
    for (const { name, control, element } of this.options) {
      if (control.value && !element.hidden) form.append(name, control.value.trim());
    }
    if (!this.resamples.hidden) form.append("bootstrap", this.bootstrap.value);
    form.append("model", this.model.id);
    form.append("params", JSON.stringify(params));
    if (!this.window.disabled) form.append("window", this.window.value.trim());
    for (const name of this.by) form.append("by", name);
    for (const role of this.#roles) form.append(...role);
  }

  #sync() {
    const { grouped, id } = this.model;
    this.window.disabled = !grouped || this.by.length > 0;
    this.windowField.hidden = !grouped;
    this.resamples.hidden = id === "changes";
    this.byField.hidden = !grouped || (!this.columns.firstChild && this.more.length < 2);
    this.more.hidden = this.more.length < 2;
    for (const element of this.roleFields) element.hidden = !this.model.panels;
    for (const { models, element } of this.options) element.hidden = !models.includes(id);
    const before = this.lastLabels ?? "[]";
    this.lastLabels = JSON.stringify(this.labels);
    if (before !== this.lastLabels) this.onRegroup();
  }
}

// What is chosen stays, though it is then no variable any more.
function setChoices(menu, none, names) {
  const { value } = menu;
  const options = [...new Set([value || [], names].flat())].map((name) => new Option(name, name));
  fill(menu, new Option(none, ""), options).value = value;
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
