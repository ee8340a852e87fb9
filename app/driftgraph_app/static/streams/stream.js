// One stream's page: its heading and connection, around a dashboard that is rebuilt only when the
// stream is a new one or its nodes change.

import { pause, request } from "../api.js";
import { downloads, setBadge } from "../controls.js";
import { Dashboard } from "./dashboard.js";
import { bullets, counted, el, errorBox, fill, muted } from "../dom.js";
import { Feed } from "./feed.js";
import { arrangedAs } from "../drawing/figures.js";

const STATES = {
  live: { label: "Live", tone: "good" },
  paused: { label: "Paused", tone: "" },
  reconnecting: { label: "Reconnecting", tone: "waiting", outlook: " Trying again…" },
  missing: { label: "Not found", tone: "bad", outlook: " It will appear here if it is created." },
  broken: { label: "Unavailable", tone: "bad", outlook: "" },
};
const MODEL_NAMES = {
  ggm: "Gaussian graphical model",
  sem: "Structural equation model",
  sbm: "Smoothness-based model",
};
const RETRY_MS = 2000;

// Each stream's figures as the reader left them, so that its nodes are found in the same places.
const lastSeen = new Map();

export function showStream(id, content, signal) {
  const path = `v1/streams/${encodeURIComponent(id)}`;
  const badge = setBadge(el("span", { role: "status" }), "Connecting", "waiting");
  const [about, errors, body] = [muted(""), errorBox(), el("div", { class: "stack" })];
  let dashboard = null;
  let current = null;
  let connection = null;

  const source = () => {
    const at = dashboard?.pastSeq;
    return { path: `${path}/graph`, query: { at }, name: `${id}-${at ?? feed.seq}` };
  };
  const saving = downloads(["json", "csv", "graphml"], source, errors);
  const heading = el("div", { class: "heading" }, el("h1", {}, id), badge, about, saving);
  fill(content, heading, errors.element, body);

  signal.addEventListener("abort", () => {
    if (dashboard) lastSeen.set(current.identity, dashboard.pair.figures);
  });

  function showState() {
    const paused = connection === "live" && dashboard?.pastSeq != null;
    const { label, tone } = STATES[paused ? "paused" : connection];
    setBadge(badge, label, tone);
  }

  function discard() {
    current?.life.abort();
    current = dashboard = null;
    fill(body);
  }

  async function build(identity) {
    // A node that joins or leaves must not take the reader from their moment, or scroll the page.
    const { created } = feed.info;
    const pastSeq = current?.created === created ? (dashboard ?? current).pastSeq : null;
    body.style.minHeight = `${body.offsetHeight}px`;
    discard();
    showState();
    current = { identity, created, pastSeq, life: new AbortController() };
    const life = AbortSignal.any([signal, current.life.signal]);
    about.textContent = `${MODEL_NAMES[feed.info.model]} · ${counted(feed.nodes.length, "variable")}`;
    if (!feed.nodes.length) return fill(body, bullets(["Waiting for the first sample."], "info"));
    while (!life.aborted) {
      try {
        const fresh = await request(`${path}/figures`, { signal: life });
        const figures = lastSeen.has(identity) ? arrangedAs(lastSeen.get(identity), fresh) : fresh;
        errors.clear();
        dashboard = new Dashboard(feed, figures, life, showState);
        fill(body, dashboard.parts);
        if (pastSeq !== null) dashboard.seek(pastSeq);
        return setTimeout(() => (body.style.minHeight = ""), RETRY_MS);
      } catch (error) {
        errors.show(error);
        await pause(RETRY_MS);
      }
    }
  }

  const feed = new Feed(path, signal, {
    snapshot() {
      const identity = JSON.stringify([id, feed.info.created, feed.nodes]);
      if (identity === current?.identity) dashboard?.resume();
      else build(identity);
    },
    update: () => dashboard?.update(),
    change: (alert) => dashboard?.addAlerts([alert]),
    status(state, error) {
      connection = state;
      if (state === "missing") discard();
      showState();
      body.classList.toggle("stale", state !== "live");
      saving.hidden = state !== "live";
      if (error) errors.show(new Error(error.message + STATES[state].outlook));
      else errors.clear();
    },
  });
}
