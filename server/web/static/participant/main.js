// Shows the screen that the server names, and times answers on the browser's own clock.

import { byId, connect, el, render, setText } from "../common.js";
import { clip } from "./clip.js";
import { questionnaire } from "./questionnaire.js";
import { calmSound } from "./sound.js";

const KEYS = [
  { label: "←", codes: ["ArrowLeft", "KeyJ", "Digit1", "Numpad1"] },
  { label: "↓", codes: ["ArrowDown", "KeyK", "Digit2", "Numpad2"] },
  { label: "→", codes: ["ArrowRight", "KeyL", "Digit3", "Numpad3"] },
];

let current = null;
let shownAt_ms = null;
let endsAt_ms = 0;

const cross = () => el("div", { class: "cross" }, "+");
const SCREENS = {
  waiting: ({ texts }) => el("p", { class: "quiet" }, texts.waiting),
  finished: ({ texts }) => el("p", {}, texts.finished),
  stopped: ({ texts }) => el("p", {}, texts.stopped),
  instruction: ({ text, texts }) => [el("p", {}, text), el("button", { class: "go-on", onclick: goOn }, texts.go_on)],
  rest: ({ texts }) => [cross(), el("p", { class: "quiet" }, texts.rest)],
  break: ({ texts }) => [el("div", { class: "countdown" }), el("p", { class: "quiet" }, texts.pause)],
  play: ({ texts }) => el("p", { class: "quiet" }, texts.play),
  grey: () => el("div", { class: "grey" }),
  breathing: () => el("div", { class: "pacer" }),
  clip: (screen) => clip(screen, server.send),
  questionnaire: (screen) => questionnaire(screen, server.send),
  fixation: ({ right, texts }) => [
    cross(),
    right != null && el("p", { class: "feedback" }, right ? `✓ ${texts.right}` : `✗ ${texts.wrong}`),
  ],
  stimulus: ({ word, ink, colours }) =>
    el("div", { class: "word", style: { color: colours.find((colour) => colour.name === ink).css } }, word),
};

const server = connect(`${location.pathname}live`, {
  endsWithSitting: true,
  onMessage: show,
  onConnection(open) {
    byId("offline").hidden = open || !current;
    if (!open) calmSound(false);
  },
});

function show(screen) {
  // After a reconnection the same stimulus may come again; its time keeps running.
  const isNew = screen.id !== current?.id || screen.kind !== current.kind;
  current = screen;
  endsAt_ms = performance.now() + 1000 * (screen.remaining_s ?? 0);
  document.documentElement.lang = screen.language;
  setText(byId("offline"), screen.texts.reconnecting);
  setText(byId("full-screen"), screen.texts.full_screen);
  showFullScreenButton();
  calmSound(Boolean(screen.sound));
  if (!isNew) return;
  shownAt_ms = null;
  // Drawn and timed in one frame callback, so that the clock starts with the frame that shows the word.
  requestAnimationFrame((frame_ms) => {
    if (screen.id !== current.id) return;
    byId("screen").replaceChildren(...el("div", {}, SCREENS[screen.kind](screen)).childNodes);
    byId("screen").dataset.kind = screen.kind;
    render(byId("keys"), screen.colours, (colours) => colours.map(keyButton));
    byId("keys").classList.toggle("unused", !(screen.keys || "right" in screen || screen.kind === "stimulus"));
    shownAt_ms = frame_ms;
    countDown();
  });
}

function keyButton(colour, position) {
  const attributes = { "aria-label": colour.word, tabindex: -1, style: { background: colour.css } };
  return el("button", { ...attributes, onpointerdown: (event) => answer(position, event) }, KEYS[position].label);
}

function answer(position, event) {
  if (current?.kind !== "stimulus" || shownAt_ms === null || event.timeStamp <= shownAt_ms) return;
  const colour = current.colours[position].name;
  server.send({ kind: "answer", id: current.id, colour, reaction_ms: event.timeStamp - shownAt_ms });
}

function goOn() {
  if (current?.kind !== "instruction") return;
  fillScreen();
  server.send({ kind: "go_on", id: current.id });
}

function fillScreen() {
  document.documentElement.requestFullscreen?.().catch(() => {});
  navigator.wakeLock?.request("screen").catch(() => {});
}

function showFullScreenButton() {
  const isIdle = ["waiting", "instruction", "rest", "break"].includes(current?.kind);
  byId("full-screen").hidden = !isIdle || !document.fullscreenEnabled || Boolean(document.fullscreenElement);
}

function countDown() {
  const countdown = document.querySelector(".countdown");
  if (countdown) setText(countdown, String(Math.max(0, Math.ceil((endsAt_ms - performance.now()) / 1000))));
}

addEventListener("keydown", (event) => {
  if (event.repeat || event.ctrlKey || event.altKey || event.metaKey || current?.kind === "questionnaire") return;
  const position = KEYS.findIndex((key) => key.codes.includes(event.code));
  if (position >= 0) answer(position, event);
  else if (event.code === "Space" && current?.kind === "instruction") goOn();
  else return;
  event.preventDefault();
});
// After a reload, a browser plays sound only once the page has been touched.
for (const type of ["keydown", "pointerdown"]) addEventListener(type, () => calmSound(Boolean(current?.sound)));
byId("full-screen").addEventListener("click", fillScreen);
document.addEventListener("fullscreenchange", showFullScreenButton);
setInterval(countDown, 200);
