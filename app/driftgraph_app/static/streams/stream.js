// One stream's page: its heading and connection, around a dashboard that is rebuilt only when the
// stream is a new one or its nodes change.

import { pause, repeat, request } from "../api.js";
import { downloads, setBadge } from "../controls.js";
import { Dashboard, ERROR_MS } from "./dashboard.js";
import { bullets, card, counted, el, errorBox, fill, muted } from "../dom.js";
import { Feed } from "./feed.js";
import { arrangedAs } from "../drawing/figures.js";
import { LinkList, incidentItem } from "../incidents/list.js";
import { settingsCard } from "./settings.js";
import { Clock } from "../time.js";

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
const INCIDENTS_EVERY_MS = 5000;
const CLOSED_LISTED = 2;

// Each stream's figures as the reader left them, so that its nodes are found in the same places.
const lastSeen = new Map();

export function lastRow({ last_row_at: time, seq }) {
  const clock = new Clock(time);
  return time ? `last row ${clock.ago(time) || clock.text(time)}` : seq ? "" : "no row yet";
}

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
  const unsaved = errorBox({ forMs: ERROR_MS });
  const saving = downloads(["json", "csv", "graphml"], source, unsaved);
  const heading = el("div", { class: "heading" }, el("h1", {}, id), badge, about, saving);
  const [incidents, arrival] = [new LinkList(CLOSED_LISTED, "None so far."), el("span")];
  const lead = el(
    "div",
    { class: "stack", hidden: true },
    card("Incidents", arrival, incidents.element),
  );
  fill(content, heading, errors.element, unsaved.element, lead, body);

  // A burst of news makes one request. On a failure the heading says why, and the list is tried again.
  let [stale, asking] = [false, false];
  async function renewIncidents() {
    stale = true;
    if (asking || !feed.live) return;
    for (asking = true; stale;) {
      stale = false;
      const found = await request(`${path}/incidents`, { signal }).catch(() => null);
      if (!found) break;
      const newest = found.incidents
        .reverse()
        .sort((a, b) => Boolean(a.outcome) - Boolean(b.outcome));
      incidents.most = Math.max(incidents.most, newest.filter(({ outcome }) => !outcome).length);
      incidents.show(newest, (incident) => incidentItem(id, incident));
      const { silent } = feed.info;
      arrival.textContent = (silent ? "silent: " : "") + lastRow(feed.info);
      arrival.className = silent ? "badge bad" : "muted";
    }
    asking = false;
  }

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
      renewIncidents();
    },
    incident: renewIncidents,
    update: () => dashboard?.update(),
    change: (alert) => dashboard?.addAlerts([alert]),
    status(state, error) {
      connection = state;
      if (state === "missing") discard();
      showState();
      body.classList.toggle("stale", state !== "live");
      lead.classList.toggle("stale", state !== "live");
      lead.hidden = !feed.info || state === "missing";
      unsaved.clear();
      saving.hidden = state !== "live";
      if (error) errors.show(new Error(error.message + STATES[state].outlook));
      else errors.clear();
    },
  });
  lead.append(settingsCard(feed));
  repeat(signal, INCIDENTS_EVERY_MS, renewIncidents);
}
