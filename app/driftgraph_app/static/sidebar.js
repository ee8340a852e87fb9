// A paged list of jobs that keeps itself up to date. It holds one page at a time.

import { repeat, request } from "./api.js";
import { button, el, errorBox, fill } from "./dom.js";

const PAGE_SIZE = 25;
const REFRESH_MS = 2000;

export class Sidebar {
  #cursors = [null];
  #next = null;
  #latest = 0;
  #current = null;
  #links = new Map();

  // `kind` names the route. `describe(item)` gives an item's two lines.
  constructor(kind, { tool, describe }, signal) {
    Object.assign(this, { kind, describe, signal, errors: errorBox() });
    this.list = el("ul", { class: "items" });
    this.none = el("p", { class: "muted", hidden: true }, `No ${kind}.`);
    this.back = button("Previous page", () => this.#turn(this.#cursors.slice(0, -1)));
    this.on = button("Next page", () => this.#turn([...this.#cursors, this.#next]));
    this.pages = el("div", { class: "row pages", hidden: true }, this.back, this.on);
    const parts = [tool, this.errors.element, this.none, this.list, this.pages];
    this.element = el("nav", { class: "sidebar", "aria-label": `List of ${kind}` }, parts);
    repeat(signal, REFRESH_MS, () => this.refresh());
  }

  highlight(id) {
    this.#current = id;
    for (const [other, link] of this.#links) link.ariaCurrent = other === id ? "page" : null;
  }

  async refresh() {
    const ticket = ++this.#latest;
    const query = { limit: PAGE_SIZE, after: this.#cursors.at(-1) };
    try {
      const page = await request(`v1/${this.kind}`, { query, signal: this.signal });
      if (ticket !== this.#latest) return;
      this.errors.clear();
      this.#show(page[this.kind], page.next);
    } catch (error) {
      if (ticket === this.#latest) this.errors.show(error);
    }
  }

  #turn(cursors) {
    this.#cursors = cursors;
    this.on.disabled = true;
    this.back.disabled = cursors.length === 1;
    this.refresh();
  }

  #show(items, next) {
    const focused = document.activeElement;
    const before = [...this.#links.keys()].join();
    this.#links = new Map(items.map((item) => [item.id, this.#link(item)]));
    if (before !== [...this.#links.keys()].join()) {
      fill(
        this.list,
        [...this.#links.values()].map((link) => el("li", {}, link)),
      );
      if (this.list.contains(focused)) focused.focus();
    }
    this.highlight(this.#current);
    this.#next = next;
    this.none.hidden = items.length > 0;
    this.back.disabled = this.#cursors.length === 1;
    this.on.disabled = !next;
    this.pages.hidden = this.back.disabled && this.on.disabled;
  }

  // Links and their lines are reused, so a refresh takes neither the focus nor a click.
  #link(item) {
    const href = `#/${this.kind}/${encodeURIComponent(item.id)}`;
    const link = this.#links.get(item.id) ?? el("a", { href }, el("strong"), el("small"));
    this.describe(item).forEach((line, k) => (link.children[k].textContent = line));
    return link;
  }
}
