// Lantern Run: joins the world to the keys, the page and the server.

import { byId, connect, setText } from "../common.js";
import { PictureRecorder } from "./picture.js";
import { draw } from "./scenery.js";
import { STEP_S, World } from "./world.js";

const KEYS = { ArrowLeft: "left", KeyA: "left", ArrowRight: "right", KeyD: "right", ArrowUp: "jump", KeyW: "jump", Space: "jump", ArrowDown: "breathe", KeyS: "breathe", KeyB: "breathe" };
const [INHALE_S, EXHALE_S, BREATHS, HEALTH_A_BREATH] = [4, 6, 3, 25];
const SILENT_AFTER_MS = 3000;
const MENUS = {
  ready: ["Lantern Run", "Gather sparks and avoid the thorns. The land answers your pulse, and slow breathing restores your health.", "Play"],
  paused: ["Paused", "", "Go on"],
  over: ["The lantern went out", "Next time, stop and breathe when your health runs low.", "Play again"],
  held: ["Please wait", "", ""],
};

const controls = {};
const options = new URLSearchParams(location.search);
const fixedSeed = options.get("seed");
const picture = new PictureRecorder(byId("view"));
let worldOfCondition = null;
let [facts, heard_ms, beat_ms] = [{}, -Infinity, -Infinity];
let [mode, seed, breath_s, tension, owed_s, drawn_ms] = ["ready", 0, 0, 0, 0, 0];
export let world = newWorld();

const server = connect(`${location.pathname}live`, {
  endsWithSitting: true,
  onMessage(message) {
    if (message.facts["heart/beat"] !== facts["heart/beat"]) beat_ms = performance.now();
    if (!("difficulty/level" in facts) && mode === "ready") world = newWorld(message.facts["difficulty/level"]);
    [facts, heard_ms] = [message.facts, performance.now()];
    followStudy();
    if (facts.phase === "calibrating") pause();
  },
  onConnection(open) {
    if (!open) heard_ms = -Infinity;
    else if (isActive(mode)) say("trial", 1);
    if (open && mode === "breathing") say("breathing", 1);
  },
});

const say = (kind, ...values) => server.send({ kind, arguments: values });
const isActive = (name) => name === "playing" || name === "breathing";

const isInStudy = () => Boolean(facts["study/paused"]) || (facts["study/condition"] ?? "none") !== "none" || options.has("study");

/** A plan says when to play. Each condition gets a new world, which waits through a questionnaire. */
function followStudy() {
  document.body.classList.toggle("study", isInStudy());
  if (facts["study/paused"]) {
    if (facts["study/condition"] === "none") worldOfCondition = null;
    if (mode === "held") return;
    pause();
    enter("held");
    picture.stop();
  } else if (isInStudy() && (mode === "held" || mode === "ready")) {
    if (worldOfCondition !== facts["study/condition"] || !world.health) {
      [world, worldOfCondition, tension] = [newWorld(), facts["study/condition"], 0];
      say("marker", `game start, seed ${seed}`);
    }
    enter("playing");
  }
}

function newWorld(level = facts["difficulty/level"] ?? 1) {
  seed = Number(fixedSeed ?? Math.floor(Math.random() * 1e9));
  return new World(seed, level, (points, mistakes) => say("score", points, mistakes));
}

function enter(next) {
  if (isActive(next) && !isActive(mode)) say("trial", 1);
  if ((next === "breathing") !== (mode === "breathing")) say("breathing", Number(next === "breathing"));
  if (!isActive(next) && isActive(mode)) say("trial", 0);
  [mode, breath_s] = [next, 0];
  document.body.dataset.mode = mode;
  byId("breathing").hidden = mode !== "breathing";
  byId("menu").hidden = isActive(mode);
  if (isActive(mode)) return;
  ["title", "story", "play"].forEach((id, at) => setText(byId(id), MENUS[mode][at]));
  byId("play").hidden = mode === "held";
  // Not at once: the jump key may still be going.
  setTimeout(() => byId("play").focus(), mode === "over" ? 700 : 0);
}

function pause() {
  for (const name of Object.keys(controls)) controls[name] = false;
  if (isActive(mode)) enter("paused");
}

function press(control, down) {
  controls[control] = down;
  if (control === "breathe" && down && isActive(mode)) enter(mode === "breathing" ? "playing" : "breathing");
}

function play(passed_s) {
  for (owed_s += passed_s; owed_s >= STEP_S && world.health; owed_s -= STEP_S) world.step(controls, facts["difficulty/level"] ?? 1);
  if (world.health) return;
  say("marker", `game over, score ${world.score}`);
  enter("over");
}

function breathe(passed_s) {
  const length_s = INHALE_S + EXHALE_S;
  const done = Math.floor((breath_s + passed_s) / length_s);
  if (done > Math.floor(breath_s / length_s)) world.heal(HEALTH_A_BREATH);
  breath_s += passed_s;
  if (done >= BREATHS) return enter("playing");
  const at_s = breath_s % length_s;
  const fullness = at_s < INHALE_S ? at_s / INHALE_S : (length_s - at_s) / EXHALE_S;
  byId("lung").style.scale = 0.7 - 0.3 * Math.cos(Math.PI * fullness);
  setText(byId("cue"), at_s < INHALE_S ? "Breathe in" : "Breathe out");
  setText(byId("breaths"), `Breath ${done + 1} of ${BREATHS}. Each restores health. Press ↓ to stop.`);
}

function frame(now_ms) {
  const passed_s = Math.min(0.1, (now_ms - drawn_ms) / 1000);
  drawn_ms = now_ms;
  if (mode === "playing") play(passed_s);
  else if (mode === "breathing") breathe(passed_s);

  const online = performance.now() - heard_ms < SILENT_AFTER_MS;
  const state = !(online && facts["stress/valid"]) ? "unknown" : facts["stress/stressed"] ? "stressed" : "calm";
  tension += (Number(state === "stressed") - tension) * Math.min(1, 1.2 * passed_s);
  draw(byId("view"), world, { tension, glow: online ? Math.exp(-Math.max(0, now_ms - beat_ms) / 250) : 0, time_s: now_ms / 1000 });
  // Only now, so that the video's first frame is one of play.
  if (isActive(mode) && byId("record").checked) picture.start();
  byId("health").value = world.health;
  setText(byId("score"), String(world.score));
  setText(byId("level"), String(facts["difficulty/level"] ?? "–"));
  setText(byId("heart"), online && facts["heart/rate"] ? `♥ ${Math.round(facts["heart/rate"])}` : "");
  // A control condition must not even show that there is a state to know.
  const isPlain = isInStudy() && state === "unknown";
  const stateText = isPlain ? "" : { unknown: "? Unknown", calm: "● Calm", stressed: "▲ Stressed" }[state];
  setText(byId("state"), online ? stateText : "? No server");
  const shouldBreathe = !isPlain && (state === "stressed" || world.health <= 40);
  const keys = isInStudy() ? "← → run · ↑ or Space jump" : "";
  setText(byId("hint"), mode !== "playing" ? "" : shouldBreathe ? "Press ↓ to stop and breathe" : keys);
  requestAnimationFrame(frame);
}

byId("play").addEventListener("click", () => {
  if (mode === "ready") say("restart");
  if (mode === "over") world = newWorld();
  if (mode !== "paused") say("marker", `game start, seed ${seed}`);
  enter("playing");
});
for (const type of ["keydown", "keyup"]) {
  addEventListener(type, (event) => {
    if (event.code === "Escape") pause();
    if (!(event.code in KEYS) || event.ctrlKey || event.metaKey) return;
    if (isActive(mode)) event.preventDefault();
    if (!event.repeat) press(KEYS[event.code], type === "keydown");
  });
}
for (const button of byId("touch").children) {
  for (const type of ["pointerdown", "pointerup", "pointercancel"]) button.addEventListener(type, () => press(button.dataset.control, type === "pointerdown"));
}
// A hidden tab gets no frames. Losing focus alone is no pause, since the operator may use the console beside it.
document.addEventListener("visibilitychange", pause);
addEventListener("blur", () => Object.keys(controls).forEach((name) => (controls[name] = false)));
byId("record").checked = options.has("record");
enter("ready");
requestAnimationFrame(frame);
