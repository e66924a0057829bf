// The set-up page: choices become the text of a configuration, which is tried at once and then saved.

import { showDevices } from "../console/devices.js";
import { Store } from "../console/store.js";
import { showStraps } from "../console/straps.js";
import { drawTraces } from "../console/traces.js";
import { byId, el, setText } from "../shared/elements.js";
import { applyTheme } from "../shared/operator.js";
import { failureText, fetchOrNull, request, sleep } from "../shared/server.js";

const SIGNAL_EVERY_MS = 200;
const CONSOLE_EVERY_MS = 500;
const SLOW_START_MS = 30_000;
const SLOW_START = "⚠ The console has not come up at this address. The terminal has its link, or says why.";
const KEPT_FIELDS = ["sensor", "rules", "text", "name"];

let choices = null; // the sensors and rules that the server offers
let store = null;
let newestTry = 0; // each try has a number, and only the newest may report
let isSensorOpen = false;
let isSaved = false;
let sensorOfText = ""; // the sensor whose settings stand in the text
let isEdited = false; // whether the user has typed in them

function say(id, text, ink = "muted") {
  setText(byId(id), text);
  byId(id).className = ink;
}

function sayFailure(id, error) {
  say(id, `⚠ ${failureText(error, "The server cannot be reached. See its terminal.")}`, "alert");
}

/** Has the server open the sensor of a configuration. `getText` gives the configuration, or a promise of it. */
async function tryConfiguration(getText) {
  newestTry += 1;
  const thisTry = newestTry;
  isSensorOpen = false;
  byId("preview").hidden = true;
  say("rules-warning", "");
  say("status", "Opening the sensor. The first time, this can take a minute.");
  try {
    const text = await getText();
    if (thisTry !== newestTry) return;
    byId("text").value = text;
    byId("start").disabled = false;
    await request("/setup/try", { text });
    if (thisTry !== newestTry) return;
    store = null;
    isSensorOpen = true;
  } catch (error) {
    if (thisTry === newestTry) sayFailure("status", error);
  }
}

/** Shows what goes with the choices. The user's `own` sensor is a whole file, and leaves nothing else to choose. */
function showChoices() {
  const sensor = choices.sensors.find(({ name }) => name === byId("sensor").value);
  const rules = choices.rules.find(({ name }) => name === byId("rules").value);
  const rulesNote = rules?.problem ?? rules?.description ?? "";
  setText(byId("rules-note"), sensor?.own ? "Your file names its own rules." : rulesNote);
  if (!sensor) return;
  setText(byId("sensor-note"), sensor.description);
  byId("rules").disabled = sensor.own;
  byId("allow-forcing").disabled = sensor.own;
}

/** Another sensor brings other settings, so the user is asked before their edits go. */
function onSensor() {
  if (isEdited && !confirm("Replace the settings that you edited with those of this sensor?")) {
    byId("sensor").value = sensorOfText;
    return;
  }
  isEdited = false;
  sensorOfText = byId("sensor").value;
  const isOwn = choices.sensors.some(({ name, own }) => own && name === sensorOfText);
  if (isOwn) byId("name").value = sensorOfText;
  applyChoices();
}

/** Writes the choices into the sensor's settings. In settings that the user has edited, only `changed` is set. */
function applyChoices(changed) {
  showChoices();
  if (!sensorOfText) return;
  const chosen = { rules: byId("rules").value, allow_forcing: byId("allow-forcing").checked };
  const changes = isEdited ? { text: byId("text").value, [changed]: chosen[changed] } : chosen;
  const wanted = { sensor: sensorOfText, ...changes };
  tryConfiguration(async () => {
    const draft = await request("/setup/draft", wanted);
    return draft.text;
  });
}

/** Keeps the form for as long as the tab is open, so that a reload loses nothing. */
function keepForm() {
  const values = Object.fromEntries(KEPT_FIELDS.map((id) => [id, byId(id).value]));
  const form = { values, isEdited, allowsForcing: byId("allow-forcing").checked };
  sessionStorage.setUp = JSON.stringify(isSaved ? null : form);
}

function restoreForm() {
  const form = JSON.parse(sessionStorage.setUp ?? "null");
  if (!form) return;
  for (const id of KEPT_FIELDS) byId(id).value = form.values[id];
  byId("allow-forcing").checked = form.allowsForcing;
  isEdited = form.isEdited;
  sensorOfText = byId("sensor").value;
  showChoices();
  if (byId("text").value) tryConfiguration(() => byId("text").value);
}

function showPreview(update) {
  store ??= new Store();
  store.add(update);
  const { facts, rules_warning } = update.player;
  byId("preview").hidden = false;
  sayWhetherSignalArrives(facts);
  say("rules-warning", rules_warning ? `⚠ ${rules_warning}` : "", "warn");
  showDevices(store);
  showStraps(store, chooseStrap);
  drawTraces(store);
}

function sayWhetherSignalArrives(facts) {
  if (!facts.connected) {
    say("status", "Waiting for the sensor.", "warn");
  } else if (facts["heart/rate"]) {
    say("status", `✓ The signal arrives: ${Math.round(facts["heart/rate"])} beats a minute.`, "good");
  } else {
    say("status", "✓ The signal arrives.", "good");
  }
}

async function chooseStrap(address) {
  try {
    await request("/setup/strap", { address });
  } catch (error) {
    sayFailure("saved", error);
  }
}

async function followSignal() {
  while (!isSaved) {
    await sleep(SIGNAL_EVERY_MS);
    if (isSensorOpen) await refreshPreview();
  }
}

async function refreshPreview() {
  const thisTry = newestTry;
  const newestSeen = store?.update.newest ?? 0;
  try {
    const update = await request(`/setup/signal/${newestSeen}`);
    if (update && thisTry === newestTry) showPreview(update);
  } catch (error) {
    if (!isSaved) sayFailure("status", error);
  }
}

async function saveAndStart(event) {
  event.preventDefault();
  byId("start").disabled = true;
  say("saved", "Checking that the server can start.");
  try {
    const { name } = await request("/setup/save", { text: byId("text").value, name: byId("name").value });
    isSaved = true;
    say("saved", `Saved. Next time, start with: affectloop run "${name}". The console opens in a moment.`, "good");
  } catch (error) {
    sayFailure("saved", error);
    tryConfiguration(() => byId("text").value); // the check has closed the sensor
    return;
  }
  setTimeout(() => say("saved", SLOW_START, "alert"), SLOW_START_MS);
  while (!(await isConsoleUp())) await sleep(CONSOLE_EVERY_MS);
  location.reload();
}

/** The real server takes this page's address over, and only it answers at /health. */
async function isConsoleUp() {
  const response = await fetchOrNull("/health");
  return Boolean(response?.ok);
}

/** Adds an option for each choice to a list, under the choice's heading. */
function offer(id, offered, labelOf) {
  for (const heading of new Set(offered.map((choice) => choice.heading))) {
    const members = offered.filter((choice) => choice.heading === heading);
    const options = members.map((choice) => el("option", { value: choice.name }, labelOf(choice)));
    byId(id).append(el("optgroup", { label: heading }, options));
  }
}

function offerChoices() {
  byId("sensor").append(el("option", { value: "", disabled: true, selected: true }, "Choose…"));
  offer("sensor", choices.sensors, ({ name, description }) => `${name}: ${description}`);
  byId("rules").append(el("option", { value: "" }, "Those that suit the sensor"));
  offer("rules", choices.rules, ({ name, problem }) => (problem ? `${name} (broken)` : name));
  say("saved", `The file goes into ${choices.folder}.`);
}

applyTheme();
choices = await request("/setup/choices");
offerChoices();
restoreForm();
addEventListener("pagehide", keepForm);
byId("sensor").addEventListener("change", onSensor);
byId("rules").addEventListener("change", () => applyChoices("rules"));
byId("allow-forcing").addEventListener("change", () => applyChoices("allow_forcing"));
byId("text").addEventListener("input", () => {
  isEdited = true;
  byId("start").disabled = false;
});
byId("try").addEventListener("click", () => tryConfiguration(() => byId("text").value));
byId("save").addEventListener("submit", saveAndStart);
followSignal();
