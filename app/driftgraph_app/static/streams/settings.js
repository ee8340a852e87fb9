// What a stream's alerts need to know: modes and context, events, the baseline, and how sensitive to be.

import { request } from "../api.js";
import { write } from "../controls.js";
import { button, count, el, errorBox, field, fill, muted, select } from "../dom.js";
import { eventText } from "../incidents/list.js";
import { Clock } from "../time.js";

const EVENTS_LISTED = 20;

// It is filled when it is opened, so it shows the settings of that moment.
export function settingsCard(feed) {
  const body = el("div", { class: "settings" });
  const parts = {
    "Mode and context": modes,
    Events: events,
    Baseline: baseline,
    Sensitivity: sensitivity,
  };
  const part = ([title, build]) => {
    const [errors, status] = [errorBox(), el("p", { class: "muted", role: "status" })];
    const send = async (route, method, json, then) => {
      status.textContent = "Working…";
      let said = "";
      await write(errors, feed.path + route, { method, json }, async (answer) => {
        await feed.refreshInfo();
        said = (await then?.(answer)) ?? "Saved.";
      });
      status.textContent = said;
    };
    const content = [el("h3", {}, title), ...build(feed, send, errors), status, errors.element];
    return el("section", { class: "stack", "aria-label": title }, content);
  };
  const ontoggle = ({ target }) => target.open && fill(body, Object.entries(parts).map(part));
  return el(
    "details",
    { class: "card", ontoggle },
    el("summary", {}, "Alert settings and events"),
    body,
  );
}

function form(label, act, ...fields) {
  const onsubmit = (event) => {
    event.preventDefault();
    act();
  };
  return el("form", { class: "stack", onsubmit }, fields, el("button", {}, label));
}

// Names may hold commas, so there is one to a line.
const lines = (area) =>
  area.value
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);

function modes(feed, send) {
  const { params, nodes } = feed.info;
  const names = [...new Set([...nodes, params.mode].filter(Boolean))];
  const mode = select([["", "none"], ...names.map((name) => [name, name])]);
  mode.value = params.mode ?? "";
  const context = el("textarea", { rows: 2, value: [params.context ?? []].flat().join("\n") });
  const save = () => {
    const params = {
      mode: mode.value || null,
      context: lines(context).length ? lines(context) : null,
    };
    send("", "PATCH", { params });
  };
  const fields = [
    field(
      "Mode",
      mode,
      "Each of its values has its own baseline. A change starts the learning afresh.",
    ),
    field("Context", context, "Variables that explain the others and never alert, one to a line."),
  ];
  return [form("Save", save, ...fields)];
}

function events(feed, send, errors) {
  const clock = new Clock(feed.time);
  const list = el("ul", { class: "links" });
  const item = (event) => {
    const remove = button("Remove", () => send(`/events/${event.id}`, "DELETE", undefined, load), {
      class: "link",
    });
    return el("li", {}, el("div", {}, eventText(event, clock), remove));
  };
  const load = async () => {
    const { events } = await request(`${feed.path}/events`, { signal: feed.signal });
    fill(list, events.slice(-EVENTS_LISTED).reverse().map(item));
  };
  load().catch(errors.show);
  const kind = select(["deploy", "maintenance", "note"].map((name) => [name, name]));
  const text = el("input", { maxLength: 1000 });
  const [start, end] = ["now", "such as 30min"].map((placeholder) => el("input", { placeholder }));
  const nodes = el("textarea", { rows: 1, placeholder: "all" });
  const add = () => {
    const from = clock.typed(start.value) || (clock.own ? feed.time : null);
    const span = { start: from, end: clock.typed(end.value, { end: true }) || null };
    send(
      "/events",
      "POST",
      { kind: kind.value, text: text.value, nodes: lines(nodes), ...span },
      load,
    );
  };
  const fields = [
    field("Kind", kind),
    field("Text", text),
    field("Start", start, `As 2026-03-01 12:00, by ${clock.zone}.`),
    field("End", end, "A time or a length. Alerts are held back until then."),
    field("Variables", nodes),
  ];
  return [form("Add event", add, el("div", { class: "fields" }, fields)), list];
}

function baseline(feed, send) {
  const about = el("p");
  const toggle = button("", () =>
    send("/baseline", feed.info.baseline_pinned ? "DELETE" : "PUT", undefined, show),
  );
  function show() {
    const pinned = feed.info.baseline_pinned;
    toggle.textContent = pinned ? "Unpin the baseline" : "Pin the baseline";
    about.textContent = pinned
      ? "It is pinned, so slow drift is an incident."
      : "It follows the stream. Pinning takes the present for normal, and accepts the open incidents.";
  }
  show();
  return [about, toggle];
}

function sensitivity(feed, send) {
  const [about, table] = [el("p"), el("div", { class: "table" })];
  const tell = () => {
    const interval = feed.info.params.false_alarm_interval;
    about.textContent = interval
      ? `It allows one false alarm in ${count(interval)} samples.`
      : "Alerts are off.";
  };
  const show = ({ settings, recommended, summary }) => {
    const row = ({ false_alarm_interval: interval, incidents, caught, false: wrong }) => {
      const choose = () => send("", "PATCH", { params: { false_alarm_interval: interval } }, tell);
      const use = button("Use", choose, {
        class: interval === recommended ? "primary" : "",
        "aria-label": `Use ${count(interval)}`,
      });
      const cells = [interval, incidents.length, caught, wrong].map((n) =>
        n === null ? "–" : count(n),
      );
      return el(
        "tr",
        {},
        [...cells, use].map((cell) => el("td", {}, cell)),
      );
    };
    const head = ["one in", "raised", "caught", "false"].map((name) =>
      el("th", { scope: "col" }, name),
    );
    fill(table, el("table", {}, el("tr", {}, head), settings.map(row)));
    return summary;
  };
  tell();
  const hint = muted(
    "A backtest replays the kept samples at each sensitivity, scored by your verdicts.",
  );
  return [about, hint, button("Run a backtest", () => send("/backtest", "POST", {}, show)), table];
}
