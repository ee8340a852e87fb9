// Home: what is wrong in any stream, and the list of streams.

import { absolute, repeat, request } from "../api.js";
import { button, card, counted, el, errorBox, fill, muted } from "../dom.js";
import { LinkList, badge, incidentItem, linkItem, streamLink } from "../incidents/list.js";
import { storedKey } from "../key.js";
import { lastRow } from "./stream.js";

const REFRESH_MS = 5000;
const LISTED = 30;

const labelsOf = ({ labels = {} }) => Object.entries(labels).map((pair) => pair.join("="));
const unarmed = ({ alert_status: status }) => status?.armed === false;

export function showHome(content, signal) {
  const found = {};
  const search = el("input", {
    type: "search",
    placeholder: "Any part of a name or label",
    oninput: draw,
  });
  search.ariaLabel = "Find a stream";
  const errors = errorBox();
  const lists = ["Open incidents", "Silent or unarmed", "Other streams"].map((title) => {
    const [list, total] = [new LinkList(LISTED, "None."), muted("")];
    return { list, total, element: card(title, total, list.element) };
  });
  const [body, empty] = [
    el(
      "div",
      { class: "stack" },
      lists.map(({ element }) => element),
    ),
    el("div"),
  ];
  fill(
    content,
    el("div", { class: "heading" }, el("h1", {}, "What is wrong now"), search),
    errors.element,
    body,
    empty,
  );

  function draw() {
    const words = search.value.toLowerCase().split(/\s+/);
    const show = ({ list, total }, records, toItem) => {
      const matching = records.filter((record) => {
        const text = [record.stream ?? record.id, ...labelsOf(record)].join(" ").toLowerCase();
        return words.every((word) => text.includes(word));
      });
      list.show(matching, toItem);
      total.textContent =
        matching.length < records.length
          ? `${matching.length} of ${records.length}`
          : records.length;
    };
    if (found.incidents)
      show(lists[0], found.incidents, (each) => incidentItem(each.stream, each, each.stream));
    if (!found.streams) return;
    const trouble = (stream) => (stream.error ? 3 : stream.silent ? 2 : Number(unarmed(stream)));
    show(
      lists[1],
      found.streams.filter(trouble).sort((a, b) => trouble(b) - trouble(a)),
      streamItem,
    );
    show(
      lists[2],
      found.streams.filter((stream) => !trouble(stream)),
      streamItem,
    );
    empty.hidden = found.streams.length > 0;
    if (!empty.hidden && !empty.firstChild) fill(empty, gettingStarted());
    body.hidden = search.hidden = !empty.hidden;
  }

  async function load(kind, query) {
    const records = [];
    let after = null;
    do {
      const page = await request(`v1/${kind}`, { query: { ...query, limit: 1000, after }, signal });
      records.push(...page[kind]);
      after = page.next;
    } while (after);
    found[kind] = records;
    draw();
  }

  repeat(signal, REFRESH_MS, async () => {
    await Promise.all([load("incidents", { state: "open" }), load("streams")]).then(
      errors.clear,
      errors.show,
    );
    body.classList.toggle("stale", !errors.element.hidden);
  });
}

function streamItem(stream) {
  const { id, error, nodes, silent } = stream;
  if (error) return linkItem(streamLink(id), id, badge("damaged", "bad"), error);
  const about = [counted(nodes.length, "variable"), lastRow(stream), ...labelsOf(stream)];
  const state = silent ? badge("silent", "bad") : unarmed(stream) && badge("unarmed", "waiting");
  const why = silent
    ? `A row is expected every ${stream.expect_every}.`
    : unarmed(stream) && stream.alert_status.summary;
  return linkItem(streamLink(id), id, [state, muted(about.filter(Boolean).join(" · "))], why);
}

function gettingStarted() {
  const command = [
    `curl ${absolute("v1/streams/plant/samples")}`,
    storedKey() && `-H "Authorization: Bearer $DRIFTGRAPH_API_KEY"`,
    "-H 'Content-Type: application/json'",
    `-d '{"values": {"flow": 3.1, "pressure": 1.8, "temperature": 20.5}}'`,
  ]
    .filter(Boolean)
    .join(" \\\n  ");
  const code = (text) => el("code", {}, text);
  const copy = button("Copy", async () => {
    await navigator.clipboard.writeText(command);
    copy.textContent = "Copied";
  });
  return card(
    "No streams yet",
    navigator.clipboard && copy,
    el("p", {}, "The first sample creates a stream, and its graph appears here."),
    el("pre", { tabIndex: 0 }, command),
    el("p", {}, "To stream a file, run ", code("driftgraph send FILE --stream NAME"), "."),
    el("p", {}, "To watch a simulated plant, run ", code("driftgraph serve --demo"), "."),
    el(
      "p",
      {},
      "To fit a model to a whole file, ",
      el("a", { href: "#/jobs" }, "start a job"),
      ".",
    ),
  );
}
