// The streams section: the list, and what to do when there are no streams yet.

import { absolute } from "../api.js";
import { button, card, counted, el, fill } from "../dom.js";
import { storedKey } from "../key.js";
import { Sidebar } from "../sidebar.js";
import { showStream } from "./stream.js";

export function streamsSection(signal) {
  let landing = null;
  const search = el("input", {
    type: "search",
    placeholder: "Name starts with…",
    maxLength: 128,
    "aria-label": "Find a stream",
    oninput: () => sidebar.narrow({ prefix: search.value.trim() || null }),
  });
  const describe = ({ id, error, nodes, seq }) => [
    id,
    error ? "damaged" : `${counted(nodes.length, "variable")} · ${counted(seq, "sample")}`,
  ];
  const onLoad = (streams) => {
    if (!landing || search.value) return;
    if (streams.length) location.replace(`#/streams/${encodeURIComponent(streams[0].id)}`);
    else if (!landing.firstChild) fill(landing, gettingStarted());
  };
  const sidebar = new Sidebar("streams", { tool: search, describe, onLoad }, signal);
  const open = (id, content, itemSignal) => {
    landing = id ? null : content;
    if (id) return showStream(id, content, itemSignal);
    search.value = "";
    sidebar.narrow({});
  };
  return { sidebar, open };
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
