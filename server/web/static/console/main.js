// Wires the console together: the chosen player, the forms, and the updates from the server.

import { byId, connect, el, render, request, setText } from "../common.js";
import { CalibrationCard } from "./calibration.js";
import * as cards from "./cards.js";
import { FilesCard } from "./files.js";
import { ForcingCard } from "./forcing.js";
import { ModelsCard } from "./models.js";
import { startMonitor } from "./monitor.js";
import { showPanels, showTimeline } from "./panels.js";
import { showPlane } from "./plane.js";
import { RulesChooser } from "./rules.js";
import { SittingCard } from "./sitting.js";
import { Store } from "./store.js";
import { showStraps } from "./straps.js";
import { drawTraces } from "./traces.js";

const FILES_EVERY_MS = 30_000;
const FILED_WITHIN_S = 2; // by then the last sitting's recording is in its place
const STALE_AFTER_MS = 3000;
const FRAME_MS = 40;

let chosen = null;
let socket = null;
let store = null;
let filesShownFor = null;

const playerPath = () => `/api/players/${chosen}`;
const act = (path, body) => attempt(() => request(`${playerPath()}/${path}`, body), { clears: true });
const calibration = new CalibrationCard({ act, attempt });
const sitting = new SittingCard({ act });
const models = new ModelsCard({ act, attempt });
const forcing = new ForcingCard({ act });
const rules = new RulesChooser({ act, attempt });
const files = new FilesCard({ attempt });

async function attempt(job, { clears = false } = {}) {
  const banner = byId("error");
  try {
    const result = await job();
    if (clears) banner.hidden = true;
    return result;
  } catch (error) {
    const message = error instanceof TypeError ? "The server cannot be reached." : error.message;
    banner.replaceChildren(el("span", {}, message), el("button", { class: "primary", onclick: () => (banner.hidden = true) }, "Dismiss"));
    banner.hidden = false;
    return null;
  }
}

function choose(name) {
  chosen = name;
  history.replaceState(null, "", `#${name}`);
  socket?.close();
  socket = connect(`${playerPath()}/live`, {
    onMessage: show,
    onConnection(open) {
      store = null;
      if (open) attempt(() => calibration.load(playerPath()));
      else showOffline();
    },
  });
}

function showOffline() {
  document.body.classList.add("offline");
  showAlarms(["The server cannot be reached, so what is shown is old. If it was restarted with a new token, open its new link."]);
  setText(byId("recording"), "");
}

function show(update) {
  document.body.classList.remove("offline");
  if (store?.update.sitting !== update.sitting) store = new Store();
  store.add(update);
  showAlarms(alarmsOf(update));
  setText(byId("recording"), recordingText(update));
  sitting.show(update.player);
  showPlayers(update.players);
  for (const card of [cards.showSummary, cards.showDevices, cards.showGames, cards.showOverride, cards.showMarkers, showPanels, showPlane, showTimeline]) {
    card(store);
  }
  forcing.show(update.player);
  rules.show(update.player);
  showStraps(store, (address) => act("strap", { address }));
  calibration.offerFor(store);
  calibration.show(update.player, update.sitting);
  models.show(update.player, playerPath());
  const filesKey = JSON.stringify([update.player.recording, update.player.sitting.duration_s > FILED_WITHIN_S, update.player.models.revision, update.player.profile, Math.floor(Date.now() / FILES_EVERY_MS)]);
  if (filesKey !== filesShownFor) {
    filesShownFor = filesKey;
    files.refresh();
  }
}

function alarmsOf({ players, player }) {
  const alarms = [];
  for (const { name, recording_problem, paused, facts } of players) {
    if (facts.forced) alarms.push(`FORCED STATE: what games hear of ${name} is set by hand, and is not the player's.`);
    if (recording_problem) alarms.push(`RECORDING STOPPED for ${name}. ${recording_problem}`);
    if (paused) alarms.push(`The calibration of ${name} is paused, because the signal was lost. Check the sensor, and then redo the phase.`);
  }
  const { progress, status } = player.calibration;
  const isMeasuring = status === "running" || progress;
  if (isMeasuring && !progress?.paused && player.sitting.signal_lost && player.pipelines.length) {
    alarms.push(`${player.name} has no signal, so this part of the protocol measures nothing. Check the sensor.`);
  }
  return alarms;
}

function recordingText({ players, player }) {
  if (players.some(({ recording_problem }) => recording_problem)) return "✕ Not recording";
  if (!player.recording) return "○ Empty seat, not recording";
  return player.sitting.named ? "● Recording" : "● Recording, with no name yet";
}

function showAlarms(messages) {
  render(byId("alarms"), messages, () => messages.map((message) => el("p", { class: message.startsWith("FORCED") && "forced" }, `⚠ ${message}`)));
}

function showPlayers(players) {
  render(byId("players"), players.map(({ name }) => name), (names) => names.map((name) => el("button", { onclick: () => choose(name) })));
  players.forEach(({ name, participant, named, facts }, position) => {
    const button = byId("players").children[position];
    setText(button, `${name} · ${named ? participant : "nobody seated"}${facts.connected ? "" : " · ✕ no signal"}`);
    button.setAttribute("aria-current", name === chosen);
  });
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  setText(byId("theme"), theme === "dark" ? "Light theme" : "Dark theme");
}

function animate() {
  if (store && performance.now() - store.arrived_ms > STALE_AFTER_MS) showOffline();
  else if (store) drawTraces(store);
  setTimeout(() => requestAnimationFrame(animate), FRAME_MS);
}

byId("theme").addEventListener("click", () => {
  localStorage.theme = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  setTheme(localStorage.theme);
});
byId("mark").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (await act("markers", { text: byId("marker").value, kind: event.submitter?.value ?? "marker" })) event.target.reset();
});
addEventListener("keydown", (event) => {
  const isTyping = event.target.matches("input:not([type=checkbox]), select, textarea");
  if (event.key?.toLowerCase() !== "m" || isTyping || event.repeat || event.ctrlKey || event.altKey || event.metaKey || !store) return;
  const count = store.events.filter(({ kind }) => kind === "marker").length;
  act("markers", { text: `mark ${count + 1}` });
});
byId("restart").addEventListener("click", () => act("restart", {}));
byId("override").addEventListener("change", ({ target }) => act("difficulty", { level: Number(target.value) || null }));

setTheme(localStorage.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"));
animate();
attempt(async () => {
  const names = (await request("/api/state")).players.map(({ name }) => name);
  choose(names.includes(location.hash.slice(1)) ? location.hash.slice(1) : names[0]);
  startMonitor(playerPath);
});
