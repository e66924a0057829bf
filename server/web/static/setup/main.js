// The set-up page: choices become the text of a configuration, which is tried at once and then saved.

import { byId, el, request, setText } from "../common.js";
import { showDevices } from "../console/cards.js";
import { Store } from "../console/store.js";
import { showStraps } from "../console/straps.js";
import { drawTraces } from "../console/traces.js";

const POLL_MS = 200;
const SLOW_START_MS = 30_000;

let choices = null;
let store = null;
let attempts = 0; // only the newest choice may report
let isTrying = false;
let isSaved = false;

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const chosen = (list, id) => list.find(({ name }) => name === byId(id).value);

function say(id, text, ink = "muted") {
  setText(byId(id), text);
  byId(id).className = ink;
}

function complain(id, error) {
  say(id, `⚠ ${error instanceof TypeError ? "The server cannot be reached. See its terminal." : error.message}`, "alert");
}

async function tryText(textOf) {
  const attempt = ++attempts;
  isTrying = false;
  byId("preview").hidden = true;
  say("rules-warning", "");
  say("status", "Opening the sensor. The first time, this can take a minute.");
  try {
    const text = await textOf();
    if (attempt !== attempts) return;
    byId("text").value = text;
    byId("start").disabled = false;
    await request("/setup/try", { text });
    if (attempt !== attempts) return;
    store = null;
    isTrying = true;
  } catch (error) {
    if (attempt === attempts) complain("status", error);
  }
}

function choose() {
  const sensor = chosen(choices.sensors, "sensor");
  setText(byId("rules-note"), sensor?.own ? "Your file names its own rules." : (chosen(choices.rules, "rules")?.description ?? ""));
  if (!sensor) return;
  setText(byId("sensor-note"), sensor.description);
  byId("rules").disabled = byId("allow-forcing").disabled = sensor.own;
  if (sensor.own) byId("name").value = sensor.name;
  const wanted = { sensor: sensor.name, rules: byId("rules").value || null, allow_forcing: byId("allow-forcing").checked };
  tryText(async () => (await request("/setup/draft", wanted)).text);
}

function show(update) {
  store ??= new Store();
  store.add(update);
  const { facts, rules_warning } = update.player;
  byId("preview").hidden = false;
  if (facts.connected) say("status", `✓ The signal arrives${facts["heart/rate"] ? `: ${Math.round(facts["heart/rate"])} beats a minute` : ""}.`, "good");
  else say("status", "Waiting for the sensor.", "warn");
  say("rules-warning", rules_warning ? `⚠ ${rules_warning}` : "", "warn");
  showDevices(store);
  showStraps(store, (address) => request("/setup/strap", { address }).catch((error) => complain("saved", error)));
  drawTraces(store);
}

async function follow() {
  while (!isSaved) {
    await pause(POLL_MS);
    if (!isTrying) continue;
    const attempt = attempts;
    try {
      const update = await request(`/setup/signal/${store?.update.newest ?? 0}`);
      if (update && attempt === attempts) show(update);
    } catch (error) {
      if (!isSaved) complain("status", error);
    }
  }
}

async function saveAndStart(event) {
  event.preventDefault();
  try {
    const { name } = await request("/setup/save", { text: byId("text").value, name: byId("name").value });
    isSaved = byId("start").disabled = true;
    say("saved", `Saved. Next time, start with: affectloop run "${name}". The console opens in a moment.`, "good");
  } catch (error) {
    complain("saved", error);
    return;
  }
  setTimeout(() => say("saved", "⚠ The console has not come up at this address. The terminal has its link, or says why.", "alert"), SLOW_START_MS);
  while (!(await fetch("/health").catch(() => null))?.ok) await pause(500);
  location.reload();
}

document.documentElement.dataset.theme = localStorage.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
choices = await request("/setup/choices");
const option = ({ name, description }) => el("option", { value: name }, description ? `${name}: ${description}` : name);
byId("sensor").append(el("option", { value: "", disabled: true, selected: true }, "Choose…"), ...choices.sensors.map(option));
byId("rules").append(el("option", { value: "" }, "Those that suit the sensor"), ...choices.rules.map(({ name }) => option({ name })));
say("saved", `The file goes into ${choices.folder}.`);
for (const id of ["sensor", "rules", "allow-forcing"]) byId(id).addEventListener("change", choose);
byId("try").addEventListener("click", () => tryText(async () => byId("text").value));
byId("save").addEventListener("submit", saveAndStart);
follow();
