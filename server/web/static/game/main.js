// Lantern Run: joins the world to the keys, the page and the server.

import { byId, connect, setText } from "../common.js";
import { draw } from "./scenery.js";
import { STEP_S, World } from "./world.js";

const KEYS = { ArrowLeft: "left", KeyA: "left", ArrowRight: "right", KeyD: "right", ArrowUp: "jump", KeyW: "jump", Space: "jump", ArrowDown: "breathe", KeyS: "breathe", KeyB: "breathe" };
const [INHALE_S, EXHALE_S, BREATHS, HEALTH_A_BREATH] = [4, 6, 3, 25];
const SILENT_AFTER_MS = 3000;
const MENUS = {
  ready: ["Lantern Run", "Gather sparks and avoid the thorns. The land answers your pulse, and slow breathing restores your health.", "Play"],
  paused: ["Paused", "", "Go on"],
  over: ["The lantern went out", "Next time, stop and breathe when your health runs low.", "Play again"],
};

const controls = {};
const fixedSeed = new URLSearchParams(location.search).get("seed");
let [facts, heard_ms, beat_ms] = [{}, -Infinity, -Infinity];
let [mode, seed, breath_s, tension, owed_s, drawn_ms] = ["ready", 0, 0, 0, 0, 0];
export let world = newWorld();

const server = connect(`${location.pathname}live`, {
  endsWithSitting: true,
  onMessage(message) {
    if (message.facts["heart/beat"] !== facts["heart/beat"]) beat_ms = performance.now();
    if (!("difficulty/level" in facts) && mode === "ready") world = newWorld(message.facts["difficulty/level"]);
    [facts, heard_ms] = [message.facts, performance.now()];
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
  byId("health").value = world.health;
  setText(byId("score"), String(world.score));
  setText(byId("level"), String(facts["difficulty/level"] ?? "–"));
  setText(byId("heart"), online && facts["heart/rate"] ? `♥ ${Math.round(facts["heart/rate"])}` : "");
  setText(byId("state"), online ? { unknown: "? Unknown", calm: "● Calm", stressed: "▲ Stressed" }[state] : "? No server");
  setText(byId("hint"), mode === "playing" && (state === "stressed" || world.health <= 40) ? "Press ↓ to stop and breathe" : "");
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
enter("ready");
requestAnimationFrame(frame);
