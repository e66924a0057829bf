// One seat's line in a study: who is at which step, and the one button that is needed now.

import { clockText, el, render, setText } from "../common.js";

const STEPS = {
  consent: "reading the consent text",
  demographics: "answering about themselves",
  instructions: "reading the instruction",
  rest: "resting",
  play: "playing",
};

/** `act(path, body)` posts under the seat's own path. */
export function showSeat(container, study, run, act, extras = () => []) {
  const { remaining_s, ...steady } = run ?? {};
  const { title, finished, participants, next } = study;
  render(container, [title, finished, participants, next, steady], () => [
    el("span", { class: "muted" }, `${finished} of ${participants} finished`),
    run ? running(run, act) : free(study, act),
    extras(),
  ]);
  const clock = container.querySelector(".remaining");
  if (clock) setText(clock, remaining_s == null ? "" : `${clockText(remaining_s)} left`);
}

function free({ next }, act) {
  if (!next) return el("b", {}, "Every place is taken.");
  return el("button", { class: "primary next", onclick: () => act("next", {}) }, `Next participant: ${next}`);
}

function running({ participant, step, steps, kind, name, condition, problem, awaits_calibration, pages_open }, act) {
  const what = [condition, STEPS[kind] ?? name].filter(Boolean).join(", ");
  return [
    el("b", {}, `${participant} · step ${step} of ${steps}: ${what}`),
    el("span", { class: "remaining" }),
    problem && el("span", { class: "warn", role: "alert" }, `⚠ ${problem}`),
    !pages_open && !problem && el("span", { class: "warn" }, "⚠ The participant's page is not open."),
    button(kind, problem, awaits_calibration, act),
  ];
}

function button(kind, problem, awaitsCalibration, act) {
  const goOn = (question) => () => (!question || confirm(question)) && act("go-on", {});
  if (awaitsCalibration) return el("button", { onclick: goOn("Go on with no calibration? It is recorded as a deviation.") }, "Go on without");
  if (problem) return el("button", { class: "primary", onclick: goOn() }, "Resume the plan");
  if (kind === "instructions") return el("button", { onclick: goOn() }, "Go on");
  if (kind === "rest" || kind === "demographics") return el("button", { onclick: goOn("Skip this step? It is recorded as a deviation.") }, "Skip");
  return null;
}
