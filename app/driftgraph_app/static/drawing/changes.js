// What really differs: two graphs side by side, or the edges that depend on a covariate.

import { Chart } from "./chart.js";
import { bullets, card, count, el, muted } from "../dom.js";
import { describeLink, pValue, textTable } from "./edge-table.js";
import { fillNetwork, strongestFirst } from "./figures.js";
import { followPointer } from "./pointing.js";

const CHANGES_LISTED = 100;

const edgeName = ({ source, target }) => `${source} – ${target}`;
export const twoPlaces = (weight) => (weight > 0 ? "+" : "") + weight.toFixed(2);

// `changed` edges are marked in every graph.
export function networksSideBySide(graphs, labels, changed, { nodes, network }, signal) {
  const index = new Map(nodes.map((name, k) => [name, k]));
  const known = ({ source, target }) => index.has(source) && index.has(target);
  const toLink = ({ source, target, weight, p_value: p, low, high }) => {
    return [index.get(source), index.get(target), weight, p, low, high];
  };
  const marked = changed.filter(known).map(toLink);
  const side = (graph, k) => {
    const links = strongestFirst(graph.edges.filter(known).map(toLink));
    const drawn = links.slice(0, network.layout.meta.max_edges);
    const chart = new Chart(`The graph of ${labels[k]}`, signal, { lazy: true });
    const describe = ({ node, link }) => (link ? describeLink(nodes, link) : nodes[node]);
    followPointer(chart, { links: () => drawn, describe, onClick() {} });
    chart.draw(fillNetwork(network, drawn, marked.length ? { marked, name: "differs" } : {}));
    return el("div", {}, el("h3", {}, labels[k]), chart.element);
  };
  return el("div", { class: "sides" }, graphs.map(side));
}

// `comparison` is as the compare route gives it.
export function comparisonCard(title, comparison, figures, signal) {
  const listed = comparison.edges.slice(0, CHANGES_LISTED);
  const graphs = [comparison.before, comparison.after];
  const cells = (edge) => [
    edgeName(edge),
    ...[edge.before, edge.after, edge.weight].map(twoPlaces),
    `${twoPlaces(edge.low)} to ${twoPlaces(edge.high)}`,
    pValue(edge.p_value),
  ];
  const headings = ["edge", "before", "after", "change", "95% interval", "p-value"];
  return card(
    title,
    muted(`p-value ${pValue(comparison.p_value)}`),
    bullets(comparison.cautions, "warning"),
    networksSideBySide(graphs, comparison.labels, listed, figures, signal),
    listed.length > 0 && textTable("Edges that differ", headings, listed.map(cells)),
    remainder(comparison.edges),
  );
}

export function covariateCard({ covariate, p_value: p, edges }) {
  const listed = edges.slice(0, CHANGES_LISTED);
  const levels = [...new Set(listed.flatMap((edge) => edge.levels))];
  const weightAt = ({ levels, weights }, level) =>
    levels.includes(level) ? twoPlaces(weights[levels.indexOf(level)]) : "";
  const cells = (edge) => [
    edgeName(edge),
    pValue(edge.p_value),
    ...levels.map((level) => weightAt(edge, level)),
  ];
  const title = `Edges that depend on ${covariate}`;
  const table = textTable(title, ["edge", "p-value", ...levels.map(String)], listed.map(cells));
  return card(title, muted(`p-value ${pValue(p)}`), table, remainder(edges));
}

const remainder = ({ length }) =>
  length > CHANGES_LISTED && muted(`The clearest ${CHANGES_LISTED} of ${count(length)}.`);
