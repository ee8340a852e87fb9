// What people say of an incident: that they have seen it, whether it was real, and a note.

import { write } from "../controls.js";
import { button, el, errorBox, field, muted } from "../dom.js";
import { Clock } from "../time.js";

export class Review {
  #incident = { note: "" };

  constructor(path, onSaved) {
    const errors = errorBox();
    const save = (json) => write(errors, path, { method: "PATCH", json }, onSaved);
    this.acknowledge = button("", () => save({ acknowledged: !this.#incident.acknowledged }));
    this.verdicts = Object.entries({ real: "Real", noise: "Noise" }).map(([value, label]) =>
      button(label, () => save({ verdict: this.#incident.verdict === value ? null : value }), {
        value,
      }),
    );
    this.note = el("textarea", { rows: 2, maxLength: 4000 });
    this.saved = el("small", { role: "status" });
    const verdict = el("div", { class: "row", role: "group", "aria-label": "Verdict" });
    verdict.append(muted("Verdict"), ...this.verdicts);
    const keep = button("Save note", () => save({ note: this.note.value }));
    const note = el("div", { class: "row note" }, field("Note", this.note), keep);
    const controls = el("div", { class: "review" }, this.acknowledge, verdict, note);
    this.element = el("div", { class: "stack" }, controls, errors.element, this.saved);
  }

  show(incident) {
    // A note that is being written is not replaced by the stored one.
    if (this.note.value === this.#incident.note) this.note.value = incident.note;
    const { acknowledged, verdict, reviewed } = (this.#incident = incident);
    this.acknowledge.textContent = acknowledged ? "Unacknowledge" : "Acknowledge";
    this.acknowledge.classList.toggle("primary", !acknowledged);
    for (const each of this.verdicts) each.ariaPressed = each.value === verdict;
    const by = reviewed?.by ? ` by ${reviewed.by}` : "";
    const saved = reviewed ? `Saved at ${new Clock().sentence(reviewed.at)}${by}.` : "";
    if (this.saved.textContent !== saved) this.saved.textContent = saved;
    this.saved.hidden = !saved;
  }
}
