// A new job: drop a file, see how it was read, choose a model.

import { request } from "../api.js";
import { showRefusal } from "../controls.js";
import { bullets, card, count, el, errorBox, facts, fill, muted } from "../dom.js";
import { ModelForm } from "./model-form.js";
import { ReadOptions } from "./read-options.js";

const HEAD_COLUMNS = 60;

// Gives the form's parts, which keep the file and the choices from one job to the next.
export function uploadForm(signal) {
  let file = null;
  let reading = null;
  const [readErrors, fitErrors] = [errorBox(), errorBox()];
  const [name, preview] = [muted(""), el("div", { class: "stack" })];
  const options = new ReadOptions(read);
  const model = new ModelForm(read);
  const fit = el("button", { class: "primary" }, "Fit");
  const form = el("form", { class: "stack" }, model.parts, fitErrors.element, el("div", {}, fit));
  const readCard = card("How it was read", name, readErrors.element, preview, options.element);
  const modelCard = card("Model", null, form);
  readCard.hidden = modelCard.hidden = true;

  function upload() {
    const body = new FormData();
    options.appendTo(body);
    body.append("file", file);
    return body;
  }

  async function read() {
    reading?.abort();
    reading = new AbortController();
    const body = upload();
    for (const column of model.labels) body.append("labels", column);
    readCard.hidden = false;
    name.textContent = `Reading ${file.name}…`;
    try {
      const either = AbortSignal.any([signal, reading.signal]);
      const table = await request("v1/tables/preview", { method: "POST", body, signal: either });
      readErrors.clear();
      options.pointAt("");
      fill(preview, describe(table));
      model.offer(table);
      modelCard.hidden = false;
    } catch (error) {
      if (error.name === "AbortError") return;
      fill(preview);
      // A grouping that the reader refuses must stay within reach, to be undone.
      modelCard.hidden = model.labels.length === 0;
      showRefusal(readErrors, error, read);
      options.pointAt(error.message);
    }
    name.textContent = file.name;
  }

  async function submit() {
    fitErrors.clear();
    // Not `disabled`, which would drop the keyboard's focus.
    if (fit.ariaDisabled) return;
    [fit.ariaDisabled, fit.textContent] = ["true", "Sending…"];
    try {
      const body = upload();
      model.appendTo(body);
      const job = await request("v1/jobs", { method: "POST", body, signal });
      location.hash = `#/jobs/${job.id}`;
    } catch (error) {
      showRefusal(fitErrors, error, submit);
    }
    [fit.ariaDisabled, fit.textContent] = [null, "Fit"];
  }

  form.onsubmit = (event) => {
    event.preventDefault();
    submit();
  };
  const zone = dropZone((chosen) => {
    file = chosen;
    fitErrors.clear();
    options.reset();
    model.reset();
    read();
  });
  return [el("div", { class: "heading" }, el("h1", {}, "New job")), zone, readCard, modelCard];
}

function dropZone(onFile) {
  const input = el("input", { type: "file", class: "unseen" });
  const zone = el(
    "label",
    { class: "drop" },
    input,
    el("strong", {}, "Drop a file here, or choose one"),
    muted("A row for each sample and a column for each variable: CSV, text, Excel, Parquet…"),
  );
  input.onchange = () => {
    if (input.files.length) onFile(input.files[0]);
    // So that the same file, mended meanwhile, can be chosen again.
    input.value = "";
  };
  zone.ondragover = () => zone.classList.add("over");
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = ({ dataTransfer: { files } }) => {
    zone.classList.remove("over");
    if (files.length) onFile(files[0]);
  };
  return zone;
}

function describe(table) {
  const cell = (value) => el("td", {}, value === null ? muted("missing") : String(value));
  const line = (cells, make) => el("tr", {}, cells.slice(0, HEAD_COLUMNS).map(make));
  const heading = (column) => el("th", { scope: "col" }, column);
  const texts = Object.entries(table.head_texts);
  if (table.head_times) texts.unshift([table.time_column, table.head_times]);
  const rows = table.head.map((row, k) => [...texts.map(([, cells]) => cells[k]), ...row]);
  const columns = [...texts.map(([name]) => name), ...table.columns];
  const head = el(
    "table",
    {},
    el("thead", {}, line(columns, heading)),
    el(
      "tbody",
      {},
      rows.map((row) => line(row, cell)),
    ),
  );
  return [
    facts([
      ["rows", count(table.rows)],
      ["variables", count(table.columns.length)],
      ["time column", table.time_column ?? "none"],
    ]),
    bullets(table.warnings, "warning"),
    bullets(
      table.notes.filter((note) => !table.warnings.includes(note)),
      "info",
    ),
    el("div", { class: "table", tabIndex: 0, role: "group", "aria-label": "The first rows" }, head),
  ];
}
