// Building blocks of the page. Strings only ever become text nodes, so names stay text.

export function el(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || !(name in element)) element.setAttribute(name, value);
    else element[name] = value;
  }
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat().filter((child) => child));
  return element;
}

export const muted = (text) => el("span", { class: "muted" }, text);

export const button = (label, onclick, properties = {}) =>
  el("button", { type: "button", onclick, ...properties }, label);

export const field = (label, control, hint) =>
  el("label", { class: "field" }, el("span", {}, label), control, hint && el("small", {}, hint));

// `choices` holds [value, label] pairs.
export const select = (choices, properties = {}) =>
  el(
    "select",
    properties,
    choices.map(([value, label]) => el("option", { value }, label)),
  );

export function card(title, aside, ...body) {
  const head = el("header", {}, el("h2", {}, title), aside);
  return el("section", { class: "card", "aria-label": title }, head, ...body);
}

export function facts(pairs) {
  const item = ([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value));
  return el("dl", { class: "facts" }, pairs.map(item));
}

export const bullets = (texts, kind) =>
  texts.length > 0 &&
  el(
    "ul",
    { class: `notice ${kind}` },
    texts.map((text) => el("li", {}, text)),
  );

// A place for one error at a time, which screen readers announce. With `forMs`, it goes by itself.
export function errorBox({ forMs } = {}) {
  let timer = null;
  const element = el("div", { class: "notice error", role: "alert", hidden: true });
  return {
    element,
    show(error, ...actions) {
      if (error.name === "AbortError") return;
      fill(element, el("span", {}, error.message), ...actions).hidden = false;
      clearTimeout(timer);
      if (forMs) timer = setTimeout(() => (element.hidden = true), forMs);
    },
    clear() {
      fill(element).hidden = true;
    },
  };
}

const COUNTS = new Intl.NumberFormat("en");
export const count = (number) => COUNTS.format(number);
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const rounded = (number) => String(Number(number.toPrecision(3)));
export const signed = (number) => (number > 0 ? "+" : "") + rounded(number);
