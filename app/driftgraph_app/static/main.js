// The page's entry point: shows the section and the item that the address names.

import { fill } from "./dom.js";
import { showIncident } from "./incidents/incident.js";
import { jobsSection } from "./jobs/jobs.js";
import { showHome } from "./streams/home.js";
import { showStream } from "./streams/stream.js";

const [side, content] = ["side", "content"].map((id) => document.getElementById(id));
let section = null;
let item = null;

const streamsSection = () => ({
  open(id, content, signal) {
    const query = new URLSearchParams(location.hash.split("?")[1]);
    if (!id) showHome(content, signal);
    else if (query.has("incident") || query.has("alert")) showIncident(id, query, content, signal);
    else showStream(id, content, signal);
  },
});

function route() {
  const [place] = location.hash.split("?");
  const [, first, id = ""] = place.replaceAll(/%3A/gi, ":").split("/");
  const name = first === "jobs" ? "jobs" : "streams";
  item?.abort();
  item = new AbortController();
  if (section?.name !== name) {
    section?.life.abort();
    const life = new AbortController();
    section = { name, life, ...(name === "jobs" ? jobsSection : streamsSection)(life.signal) };
    fill(side, section.sidebar?.element).hidden = !section.sidebar;
    for (const tab of document.querySelectorAll("[data-section]")) {
      tab.ariaCurrent = tab.dataset.section === name ? "page" : null;
    }
  }
  document.title = `${id || name} · driftgraph`;
  section.sidebar?.highlight(id);
  // What has the focus is about to go, and the keyboard would be left at the top of the page.
  if (content.contains(document.activeElement)) content.focus({ preventScroll: true });
  section.open(id, fill(content), item.signal);
  scrollTo(0, 0);
}

document.getElementById("skip").onclick = () => content.focus();
addEventListener("hashchange", route);
// A file dropped beside the drop zone would otherwise replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());
route();
