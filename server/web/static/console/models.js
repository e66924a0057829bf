// Training a model on the seated participant, and choosing which model a pipeline uses.

import { byId, el, render, request } from "../common.js";

export class ModelsCard {
  #fetched = null;
  #stored = [];

  constructor({ act, attempt }) {
    Object.assign(this, { act, attempt });
    byId("baseline").addEventListener("click", () => act("baseline", {}));
  }

  show({ models, pipelines, participant }, playerPath) {
    const learners = pipelines.filter(({ name }) => name in models.in_use).map(({ name, label }) => ({ name, label }));
    byId("learning").hidden = !learners.length;
    const key = `${playerPath} ${participant} ${models.revision}`;
    if (learners.length && key !== this.#fetched) {
      [this.#fetched, this.#stored] = [key, []];
      this.attempt(() => request(`${playerPath}/models`)).then((stored) => key === this.#fetched && (this.#stored = stored ?? []));
    }
    render(byId("models"), [models, learners, participant, this.#stored], () => [
      el("p", { class: "muted" }, `Ratings in this recording: ${models.ratings}`),
      models.problem && el("p", { class: "warn", role: "alert" }, `⚠ ${models.problem}`),
      learners.map((learner) => this.#learnerView(learner, models, participant)),
    ]);
  }

  #learnerView({ name: pipeline, label }, { in_use, training }, participant) {
    const use = (name, text) => el("button", { class: "small", onclick: () => this.act("models/use", { pipeline, name }) }, text);
    const train = { disabled: Boolean(training) || participant === null, onclick: () => this.act("models/train", { pipeline }) };
    const stored = this.#stored.filter((model) => model.pipeline === pipeline);
    return [
      el("p", {}, el("b", {}, label), el("span", { class: "muted" }, ` · ${in_use[pipeline] ?? "no model"} `), in_use[pipeline] && use(null, "Stop using it")),
      el("button", train, training === pipeline ? "Training…" : `Train on ${participant ?? "the participant"}`),
      el("ul", { class: "log models" }, stored.map((model) => modelView(model, model.name === in_use[pipeline] ? el("b", {}, "✓ in use") : use(model.name, "Use")))),
    ];
  }
}

function modelView({ created, people, simulated, scores }, action) {
  const when = new Date(created).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const whose = `${people.length > 1 ? `${people.length} people` : people[0]}${simulated ? ", simulated" : ""}`;
  const lines = scores.map(({ target, balanced_accuracy, balanced_accuracy_chance, beats_chance, split }) => {
    const figures = `${target}: ${Math.round(100 * balanced_accuracy)}\u00a0% right, chance ${Math.round(100 * balanced_accuracy_chance)}\u00a0%`;
    return el("span", { class: beats_chance ? "muted" : "warn", title: `Balanced accuracy; ${split}` }, beats_chance ? `✓ ${figures}` : `⚠ ${figures}; may be luck`);
  });
  return el("li", {}, el("div", {}, el("span", {}, `${when} · ${whose}`), lines), action);
}
