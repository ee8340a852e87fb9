// Lays out a finished result (see reports/views.py), in the page and in a report alike.

import { AlertList } from "./alerts.js";
import { comparisonCard, covariateCard } from "./changes.js";
import { Chart } from "./chart.js";
import { bullets, button, card, count, el, facts, fill, muted } from "../dom.js";
import { EdgeHistory } from "./edge-history.js";
import { GraphPair } from "./graph-pair.js";
import { OpenedAlert } from "./opened-alert.js";

export function renderView(container, view, signal) {
  const several = view.steps.length > 1;
  const edge = several && edgeOverSteps(view, signal);
  const onPick = several ? (i, j) => edge.pick(i, j) : undefined;
  const pair = new GraphPair(view.figures, signal, { onPick });
  const steps = several && stepper(view, pair);
  // A click on a chart over the graphs goes to the nearest one.
  const onLabel = (label) => several && steps.goTo(view.edge.data[0].x.indexOf(label));
  if (!several) pair.show(view.steps[0].edges);
  const opened = new OpenedAlert(signal);
  const onAlert = (alert) => opened.show(alert, view.figures);
  const alerts = view.alerts && new AlertList({ onAlert });
  alerts?.show(view.alerts);
  const panels = (wanted) => {
    const cards = view.panels.filter(wanted).map((panel) => panelCard(panel, signal, onLabel));
    return cards.length > 0 && el("div", { class: "panels" }, cards);
  };
  fill(
    container,
    view.finding && el("p", { class: "finding" }, view.finding),
    bullets(view.warnings, "warning"),
    view.changes.map((change) => comparisonCard(change.title, change, view.figures, signal)),
    view.covariates.map(covariateCard),
    facts(view.facts),
    bullets(view.notes, "info"),
    panels((panel) => panel.first),
    several ? steps.element : view.alerts && muted(`The graph ${view.steps[0].label}`),
    pair.element,
    edge?.element,
    panels((panel) => !panel.first),
    alerts?.element,
    alerts && opened.element,
  );
}

function panelCard({ title, caption, wide, figure, narrow }, signal, onLabel) {
  const chart = new Chart(title, signal);
  chart.onClick(([x]) => onLabel(figure.layout.xaxis.categoryarray?.[x]));
  chart.draw(figure, narrow);
  const element = card(title, muted(caption), chart.element);
  element.classList.toggle("wide", wide);
  return element;
}

function edgeOverSteps({ figures, steps, edge }, signal) {
  return new EdgeHistory(figures.nodes, edge, signal, (i, j) => {
    const joins = ([a, b]) => a === Math.min(i, j) && b === Math.max(i, j);
    return { x: edge.data[0].x, y: steps.map((step) => step.edges.find(joins)?.[2] ?? 0) };
  });
}

function stepper({ steps, figures, first_step: first }, pair) {
  const size = figures.nodes.length;
  const missingFrom = (others, links) => {
    const present = new Set(others.map(([i, j]) => i * size + j));
    return links.filter(([i, j]) => !present.has(i * size + j));
  };
  const [label, summary] = [el("strong"), muted("")];
  const slider = el("input", { type: "range", max: steps.length - 1, value: first });
  slider.setAttribute("aria-label", "Graph");
  const show = () => {
    const at = slider.valueAsNumber;
    const [before, now] = [steps[Math.max(at - 1, 0)].edges, steps[at].edges];
    const changed = `${count(steps[at].new)} new, ${count(steps[at].gone)} gone`;
    label.textContent = steps[at].label;
    summary.textContent = `graph ${count(at + 1)} of ${count(steps.length)}${at ? ` · ${changed}` : ""}`;
    slider.setAttribute("aria-valuetext", `${label.textContent}, ${summary.textContent}`);
    pair.show(now, { marked: missingFrom(before, now), vanished: missingFrom(now, before) });
  };
  const move = (by) => () => {
    slider.valueAsNumber += by;
    show();
  };
  slider.oninput = show;
  show();
  const buttons = [button("Previous", move(-1)), button("Next", move(1))];
  const position = el("div", { class: "position" }, label, summary);
  const element = el("div", { class: "card scrubber" }, buttons, slider, position);
  const goTo = (at) => {
    if (at < 0) return;
    move(at - slider.valueAsNumber)();
    element.scrollIntoView({ block: "nearest", behavior: "smooth" });
  };
  return { element, goTo };
}
