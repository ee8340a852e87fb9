// Talking to the server. The key goes in headers and WebSocket subprotocols, never in a URL.

import { el } from "./dom.js";
import { askForKey, storedKey } from "./key.js";

export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
    // Whether the same request may well succeed in a moment.
    this.passing = status === 0 || status === 429 || status > 500;
  }
}

// Relative to the page, so that it also works behind a proxy that adds a prefix.
export const absolute = (path) => new URL(path, document.baseURI);

async function send(path, { query = {}, json, ...options } = {}) {
  const url = absolute(path);
  for (const [name, value] of Object.entries(query)) {
    for (const each of [value ?? []].flat()) url.searchParams.append(name, each);
  }
  if (json) options.body = JSON.stringify(json);
  for (;;) {
    const key = storedKey();
    const headers = key ? { Authorization: `Bearer ${key}` } : {};
    const response = await fetch(url, { ...options, headers, cache: "no-store" }).catch((error) => {
      throw error.name === "AbortError" ? error : new ApiError(0, "The server cannot be reached.");
    });
    if (response.ok) return response;
    if (response.status !== 401) throw new ApiError(response.status, await explain(response));
    const complaint = key ? "The server did not accept that key." : "";
    if (key === storedKey()) await askForKey({ complaint });
  }
}

async function explain(response) {
  const problem = await response.json().catch(() => ({}));
  if (typeof problem.detail === "string") return sentence(problem.detail);
  return `The server answered ${response.status} ${response.statusText}.`;
}

// A first word that may be a name (alpha, day_first, a file's) keeps its case.
export function sentence(text) {
  const common = /^(the|this|that|there|an?|no|only|rows?|lines?|columns?|cannot|too|give) /;
  const capitalised = text.replace(common, (word) => word[0].toUpperCase() + word.slice(1));
  return /[.?!]$/.test(text) ? capitalised : `${capitalised}.`;
}

export async function request(path, options) {
  const response = await send(path, options);
  return response.status === 204 ? null : response.json();
}

// A plain link could not carry the key, so the file is fetched first and saved from memory.
export async function download(path, query, name) {
  const href = URL.createObjectURL(await (await send(path, { query })).blob());
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

export function openSocket(path) {
  const url = absolute(path);
  url.protocol = url.protocol.replace("http", "ws");
  const key = storedKey();
  if (!key) return new WebSocket(url);
  const encoded = btoa(key).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return new WebSocket(url, ["driftgraph", `bearer.${encoded}`]);
}

export const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

// Runs `step` again and again until the signal aborts, resting while the tab is hidden.
export async function repeat(signal, everyMs, step) {
  await step();
  for (await pause(everyMs); !signal.aborted; await pause(everyMs)) {
    if (!document.hidden) await step();
  }
}
