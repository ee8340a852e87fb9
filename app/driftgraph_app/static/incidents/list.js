// Incidents as a list of links, for Home, a stream, and another incident's view.

import { setBadge } from "../controls.js";
import { el, muted } from "../dom.js";
import { Clock, duration, instant } from "../time.js";

export const streamLink = (id, query = "") => `#/streams/${encodeURIComponent(id)}${query}`;
export const badge = (text, tone = "") => setBadge(el("span"), text, tone);

export function badges({ outcome, interrupted, severity, acknowledged, verdict }) {
  const ending = interrupted ? "interrupted" : outcome;
  return [
    outcome ? badge(ending, "good") : badge(severity, severity === "critical" ? "bad" : "waiting"),
    acknowledged && badge("acknowledged"),
    verdict && badge(verdict),
  ];
}

export function lifetime({ opened, opened_time: from, closed, closed_time: to }) {
  const clock = new Clock(from);
  const length = clock.dated && closed && `lasted ${duration(instant(to) - instant(from))}`;
  const end = length || (closed && `closed at ${clock.moment(closed, to)}`);
  return [`opened at ${clock.moment(opened, from)}`, clock.ago(from), end]
    .filter(Boolean)
    .join(" · ");
}

export function linkItem(href, title, marks, text) {
  const head = el("div", { class: "row" }, el("strong", {}, title), ...[marks].flat());
  return el("li", {}, el("a", { href }, head, text && el("span", {}, text)));
}

export function incidentItem(stream, incident, title = `Incident ${incident.id}`) {
  const href = streamLink(stream, `?incident=${incident.id}`);
  const text = new Clock(incident.opened_time).sentence(incident.summary);
  return linkItem(href, title, [...badges(incident), muted(lifetime(incident))], text);
}

// A list that shows its first `most` items, and more on request. A refresh keeps the focus.
export class LinkList {
  #shown = [];

  constructor(most, none) {
    this.most = most;
    this.list = el("ul", { class: "links" });
    this.none = el("p", { class: "muted", hidden: true }, none);
    this.more = el("button", { type: "button", class: "link", hidden: true });
    this.more.onclick = () => {
      const next = this.most;
      this.most += 100;
      this.show(...this.#shown);
      this.list.children[next].firstChild.focus();
    };
    this.element = el("div", {}, this.none, this.list, this.more);
  }

  show(records, toItem) {
    this.#shown = [records, toItem];
    const focused = this.list.contains(document.activeElement) && document.activeElement.href;
    const items = records.slice(0, this.most).map((record) => toItem(record));
    const same = (item, k) => item.isEqualNode(this.list.children[k]);
    if (items.length !== this.list.children.length || !items.every(same)) {
      this.list.replaceChildren(...items);
      items
        .find((item) => item.firstChild.href === focused)
        ?.firstChild.focus({ preventScroll: true });
    }
    this.none.hidden = records.length > 0;
    this.more.hidden = records.length <= this.most;
    this.more.textContent = `Show more (${records.length - items.length} left)`;
  }
}

export function eventText({ kind, text, start, end, nodes }, clock) {
  const span = [start, end].filter((at) => at !== null);
  const when = span.map((at) => clock.moment(at, typeof at === "string" ? at : null)).join(" to ");
  const about = [when, nodes.join(", ")].filter(Boolean).join(" · ");
  return el("div", { class: "row" }, badge(kind, "good"), el("strong", {}, text), muted(about));
}
