// Under a study plan: the consent, the questions, the instructions and the built-in game, over the protocol's screen.

import { byId, connect, el, setText } from "../common.js";

const layer = byId("plan");
let current = null;
let frame = null;
let endsAt_ms = 0;

const SCREENS = {
  waiting: (_, texts) => el("p", { class: "quiet" }, texts.waiting),
  finished: (_, texts) => el("p", {}, texts.finished),
  rest: (_, texts) => [el("div", { class: "countdown" }), el("p", { class: "quiet" }, texts.pause)],
  instructions: ({ text }, texts) => [el("p", {}, text || texts.play), el("button", { class: "go-on", onclick: () => answer() }, texts.go_on)],
  consent: ({ text, agree, decline }) => [
    el("p", { class: "long" }, text),
    el(
      "div",
      { class: "choices" },
      el("button", { class: "go-on", onclick: () => answer({ agrees: true }) }, agree),
      el("button", { class: "go-on", onclick: () => answer({ agrees: false }) }, decline),
    ),
  ],
  demographics: ({ questions }, texts) =>
    el("form", { onsubmit: (event) => submit(event, questions) }, questions.map(question), el("button", { class: "go-on" }, texts.confirm)),
};

const server = connect(`${location.pathname}study/live`, { onMessage: show, onConnection() {} });

function question({ name, text, choices, number }) {
  const radio = (value) => el("label", {}, el("input", { type: "radio", name, value }), " ", value);
  const kind = number ? { type: "number", step: "any" } : { type: "text", maxlength: 300 };
  const field = choices.length ? el("div", { class: "choices" }, choices.map(radio)) : el("input", { ...kind, name, "aria-label": text, autocomplete: "off" });
  return el("fieldset", {}, el("legend", {}, text), field);
}

function submit(event, questions) {
  event.preventDefault();
  const given = new FormData(event.target);
  const answers = {};
  for (const { name, number } of questions) {
    if (given.get(name)) answers[name] = number ? Number(given.get(name)) : given.get(name);
  }
  answer({ answers });
}

function answer(content = {}) {
  document.documentElement.requestFullscreen?.().catch(() => {});
  server.send({ id: current.id, ...content });
}

function show({ screen, remaining_s, language, texts, game }) {
  endsAt_ms = performance.now() + 1000 * (remaining_s ?? 0);
  showGame(game);
  // After a reconnection the same screen comes again, and what was typed stays.
  if (screen?.id === current?.id && screen?.kind === current?.kind) return;
  current = screen;
  layer.hidden = !screen;
  layer.lang = language ?? "en";
  layer.dataset.kind = screen?.kind ?? "";
  layer.replaceChildren(...el("div", {}, screen && SCREENS[screen.kind](screen, texts)).childNodes);
  layer.scrollTop = 0;
  countDown();
}

/** The game is loaded once and kept, so that it is ready at once and keeps its world through a questionnaire. */
function showGame(game) {
  if (game && !frame) {
    const query = new URLSearchParams(location.search);
    query.set("study", "");
    if (game.record) query.set("record", "");
    frame = el("iframe", { id: "game", title: "The game", hidden: true, src: `${location.pathname}game/?${query}`, onload: focusGame });
    document.body.append(frame);
  }
  if (!frame || frame.hidden === !game?.showing) return;
  frame.hidden = !game?.showing;
  if (frame.hidden) {
    frame.blur();
    window.focus();
  }
  focusGame();
}

function focusGame() {
  if (!frame.hidden) frame.contentWindow.focus();
}

function countDown() {
  const countdown = layer.querySelector(".countdown");
  if (countdown) setText(countdown, String(Math.max(0, Math.ceil((endsAt_ms - performance.now()) / 1000))));
}

// First of all listeners, since the Stroop task's keys are also letters, digits and arrows in a form.
addEventListener(
  "keydown",
  (event) => {
    if (!current) return;
    event.stopImmediatePropagation();
    if (event.code !== "Space" || event.repeat || current.kind !== "instructions") return;
    event.preventDefault();
    answer();
  },
  { capture: true },
);
setInterval(countDown, 200);
