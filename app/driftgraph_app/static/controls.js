// Controls that call the server, shared by streams and jobs.

import { download, request } from "./api.js";
import { button, el, muted } from "./dom.js";
import { askForKey, storedKey } from "./key.js";

const FORMAT_NAMES = {
  html: "Report",
  json: "JSON",
  csv: "CSV",
  graphml: "GraphML",
  "merged.graphml": "For Gephi",
  npz: "NumPy",
};

// `source()` gives the path, query and file name (without extension) at the time of the click.
export function downloads(formats, source, errors) {
  const save = (format) => async () => {
    const { path, query, name } = source();
    errors.clear();
    await download(path, { ...query, format }, `${name}.${format}`).catch(errors.show);
  };
  const buttons = formats.map((format) => button(FORMAT_NAMES[format], save(format)));
  const group = { class: "row", role: "group", "aria-label": "Download" };
  return el("div", group, muted("Download"), buttons);
}

// Shows why a write failed. A read-only key gets the chance to change keys and `retry`.
export function showRefusal(errors, error, retry) {
  const readOnly = error.status === 403 && storedKey();
  const change = async () => (await askForKey({ optional: true })) && retry();
  errors.show(error, readOnly && button("Use another key", change));
}

// Sends a change, and gives the answer to `then`.
export async function write(errors, path, options, then) {
  errors.clear();
  try {
    await then(await request(path, options));
  } catch (error) {
    showRefusal(errors, error, () => write(errors, path, options, then));
  }
}

export function setBadge(element, text, tone) {
  element.className = `badge ${tone}`;
  if (element.textContent !== text) element.textContent = text;
  return element;
}
