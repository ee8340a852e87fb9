// The jobs section: the list, and one job from its progress to its result.

import { pause, request, sentence } from "../api.js";
import { downloads, setBadge, showRefusal } from "../controls.js";
import { bullets, button, card, count, counted, el, errorBox, fill, muted } from "../dom.js";
import { MODELS } from "./model-form.js";
import { Sidebar } from "../sidebar.js";
import { uploadForm } from "./upload.js";
import { renderView } from "../drawing/view.js";

const TONES = { queued: "waiting", running: "waiting", succeeded: "good", failed: "bad" };
const STAGES = { searching: "choosing the penalties" };
const POLL_MS = 400;
const RETRY_MS = 2000;
const WHEN = new Intl.DateTimeFormat(undefined, { dateStyle: "short", timeStyle: "short" });

const isLive = (job) => job.status === "queued" || job.status === "running";
const percent = (job) => `${Math.floor(job.progress * 100)}%`;

export function jobsSection(signal) {
  const tool = el("a", { href: "#/jobs", class: "button primary" }, "New job");
  const describe = (job) => [
    job.name ?? `${count(job.rows)} rows × ${job.nodes}`,
    [
      job.model,
      job.status === "running" ? percent(job) : job.status,
      WHEN.format(new Date(job.created)),
    ].join(" · "),
  ];
  const sidebar = new Sidebar("jobs", { tool, describe }, signal);
  const upload = uploadForm(signal);
  const open = (id, content, itemSignal) =>
    id ? showJob(id, content, itemSignal, sidebar) : fill(content, upload);
  return { sidebar, open };
}

async function showJob(id, content, signal, sidebar) {
  const path = `v1/jobs/${encodeURIComponent(id)}`;
  const [title, badge, about] = [el("h1", {}, "Job"), el("span", { role: "status" }), muted("")];
  const [errors, refusals] = [errorBox(), errorBox()];
  const [actions, body] = [el("div", { class: "row" }), el("div", { class: "stack" })];
  const heading = el("div", { class: "heading" }, title, badge, about, actions);
  fill(content, heading, errors.element, refusals.element, body);

  async function remove() {
    refusals.clear();
    try {
      const cancelled = await request(path, { method: "DELETE", signal });
      if (!cancelled) location.hash = "#/jobs";
      sidebar.refresh();
    } catch (error) {
      showRefusal(refusals, error, remove);
    }
  }

  const bar = el("progress", { max: 1, "aria-label": "Progress" });
  const stage = el("p", { class: "muted" });
  const progress = card("Fitting", button("Cancel", remove), bar, stage);

  async function finish(job) {
    const sure = () => confirm("Delete this job and its result?") && remove();
    const deleting = button("Delete", sure);
    if (job.status !== "succeeded") {
      const why = job.error ? sentence(job.error) : "This job was cancelled.";
      fill(actions, deleting);
      return fill(body, bullets([why], job.error ? "error" : "info"));
    }
    const source = () => ({ path: `${path}/result`, name: `${job.model}-${id}` });
    const formats = ["html", "json", "csv", "graphml", "merged.graphml", "npz"];
    fill(actions, downloads(formats, source, refusals), deleting);
    fill(body, muted("Drawing the result…"));
    renderView(body, await request(`${path}/view`, { signal }), signal);
  }

  sidebar.refresh();
  while (!signal.aborted) {
    try {
      const job = await request(path, { signal });
      errors.clear();
      const model = MODELS.get(job.model).name;
      title.textContent = job.name ?? model;
      about.textContent = `${job.name ? `${model} · ` : ""}${counted(job.rows, "row")}`;
      setBadge(badge, job.status, TONES[job.status] ?? "");
      if (!isLive(job)) {
        sidebar.refresh();
        return await finish(job);
      }
      if (!progress.isConnected) fill(body, progress, bullets(job.notes, "info"));
      bar.value = job.progress;
      stage.textContent =
        job.status === "queued"
          ? "Waiting for a worker."
          : `${percent(job)} · ${STAGES[job.stage] ?? job.stage}`;
      await pause(POLL_MS);
    } catch (error) {
      errors.show(error);
      if (!error.passing) return;
      await pause(RETRY_MS);
    }
  }
}
