// The plain parts of the console: the summary, the participant, devices, games and markers.

import { byId, clockText, el, render, setText } from "../common.js";
import { stateOf } from "./store.js";

const COUNTS = { lost_samples: "Lost samples", clipped_samples: "Clipped samples", malformed_packets: "Malformed packets", duplicate_packets: "Duplicates" };
const LOW_BATTERY_PERCENT = 20;
const GOOD_QUALITY = 0.7;
const UNCALIBRATED = "Not calibrated: this state compares the player with their own last minutes. Run the Stroop calibration for a personal threshold.";

const tile = (label, value, ink = "") => el("div", {}, el("p", { class: "muted" }, label), el("p", { class: `big ${ink}` }, value));

export function showSummary({ player }) {
  const { facts, pipelines } = player;
  const states = pipelines.map((pipeline) => {
    const basis = pipeline.reading?.values.basis;
    return { label: basis ? `${pipeline.label} (${basis})` : pipeline.label, ...stateOf(pipeline, pipeline.reading) };
  });
  if (player.forcing?.active) states.unshift({ label: "Games hear", symbol: "✎", text: forcedText(player.forcing, facts), ink: "alert" });
  const advice = [...new Set(pipelines.map(({ why_unknown }) => why_unknown).filter(Boolean))];
  if (facts["stress/basis"] === "auto" && facts.phase !== "calibrating") advice.push(UNCALIBRATED);
  advice.push(...[player.difficulty.warning, player.difficulty.problem].filter(Boolean));
  const now = { states, advice, level: facts["difficulty/level"] ?? "hidden", phase: facts.phase, held: player.difficulty.overridden };
  render(byId("states"), now, () => [
    states.map(({ label, symbol, text, ink }) => tile(label, `${symbol} ${text}`, ink === "muted" ? "warn" : ink)),
    tile(now.held ? "Difficulty, held" : "Difficulty", String(now.level)),
    tile("Phase", now.phase[0].toUpperCase() + now.phase.slice(1)),
    advice.map((sentence) => el("p", { class: "advice" }, `⚠ ${sentence}`)),
  ]);
  const steps = stepsOf(player);
  const next = steps.findIndex(({ done }) => !done);
  render(byId("steps"), steps, () =>
    steps.map(({ text, done, doubtful }, at) => {
      const sign = doubtful ? "⚠" : done ? "✓" : `${at + 1}.`;
      return el("li", { "aria-current": at === next && "step", class: doubtful && "doubtful" }, `${sign} ${text}`);
    }),
  );
}

function forcedText({ dropout, values }, facts) {
  if (dropout) return "No sensor";
  if ("stress" in values) return facts["stress/stressed"] ? "Stressed" : "Calm";
  return "Forced";
}

const step = (done, after, before) => ({ done, text: done ? after : before });

/** Getting ready. A step is `doubtful` if play can go on, but on weak grounds. */
function stepsOf(player) {
  const steps = [step(player.devices.some(({ connected }) => connected), "Sensor connected", "Connect the sensor")];
  if (player.pipelines.length) steps.push(signalStep(player));
  steps.push(step(player.sitting.named, "Seated", "Seat the participant"));
  // A heuristic needs no calibration, and must not be ticked as if it had had one.
  if (player.pipelines.some(({ name, calibrated }) => name === "stress" || !calibrated || player.models.in_use[name])) steps.push(calibrationStep(player));
  if (player.difficulty.warning) steps.push({ done: true, doubtful: true, text: "Rules lack an input" });
  if (player.forcing?.active) steps.push({ done: true, doubtful: true, text: "State is forced" });
  const isReady = steps.every(({ done }) => done);
  if (isReady && steps.some(({ doubtful }) => doubtful)) return [...steps, { done: true, doubtful: true, text: "Play with caution" }];
  return [...steps, step(isReady, "Ready to play", "Play")];
}

function signalStep({ pipelines }) {
  if (!pipelines.every(({ reading }) => reading?.valid)) return step(false, "", "Wait for a good signal");
  const lacksRmssd = ({ reading, inputs }) => reading.values.rmssd_reason && !inputs.includes("hr");
  if (pipelines.some(lacksRmssd)) return { done: true, doubtful: true, text: "Heart rate only, no RMSSD" };
  const quality = Math.min(...pipelines.map(({ reading }) => reading.quality));
  if (quality >= GOOD_QUALITY) return step(true, "Signal is good");
  return { done: true, doubtful: true, text: `Signal is weak (${Math.round(100 * quality)}\u00a0%)` };
}

function calibrationStep({ pipelines, profile, facts }) {
  const isDone = pipelines.every(({ calibrated }) => calibrated) && facts.phase !== "calibrating";
  if (isDone && profile?.in_use && !profile.passed) return { done: true, doubtful: true, text: "Calibration failed, but is in use" };
  return step(isDone, "Calibrated", "Calibrate");
}

export function showDevices({ player }) {
  const devices = player.devices.map((device) => {
    const rates = Object.entries(device.rates_hz).filter(([signal]) => !/^(ppg_|gyro|mag|temp|therm)/.test(signal));
    const rows = [
      ...(device.connected ? rates.map(([signal, rate_hz]) => [signal, `${rate_hz.toFixed(1)} Hz`]) : []),
      ...Object.entries(COUNTS).filter(([key]) => device[key] || key === "lost_samples").map(([key, label]) => [label, String(device[key])]),
    ];
    const battery = device.battery_percent;
    rows.push(["Battery", battery == null ? "not reported" : `${Math.round(battery)} %${battery <= LOW_BATTERY_PERCENT ? " ⚠ charge it soon" : ""}`]);
    return { type: device.type, advice: device.connected ? null : device.advice, warning: device.warning, rows, leads: device.connected ? device.leads : [] };
  });
  render(byId("devices"), devices, () =>
    devices.map(({ type, advice, warning, rows, leads }) => [
      el("p", {}, el("b", {}, type), " ", el("span", { class: advice ? "alert" : "good" }, advice ? "✕ disconnected" : "✓ connected")),
      advice && el("p", { class: "warn" }, advice),
      warning && el("p", { class: "warn" }, `⚠ ${warning}`),
      leads.length > 0 && leadMap(leads),
      el("dl", {}, rows.map(([name, value]) => [el("dt", {}, name), el("dd", {}, value)])),
    ]),
  );
}

function leadMap(leads) {
  const bad = leads.filter(({ state }) => state !== "good");
  const isNamedShortly = leads.every(({ name }) => name.length <= 3);
  const [width, height] = [isNamedShortly ? 30 : 170, 26];
  const [left, top] = ["column", "row"].map((key) => Math.min(...leads.map((lead) => lead[key])));
  const [right, bottom] = ["column", "row"].map((key) => Math.max(...leads.map((lead) => lead[key])) + 1);
  const cells = leads.map(({ name, column, row, state }) =>
    el(
      "svg:g",
      { class: state === "good" ? "lead" : "lead bad", transform: `translate(${column * width} ${row * height})` },
      el("svg:title", {}, `${name}: ${state}`),
      el("svg:rect", { width: width - 2, height: height - 2, rx: 4 }),
      el("svg:text", { x: width / 2 - 1, y: 16, "text-anchor": "middle" }, state === "good" ? name : isNamedShortly ? "✕" : `✕ ${name}`),
    ),
  );
  const summary = bad.length ? `⚠ Check ${bad.map(({ name, state }) => `${name} (${state})`).join(", ")}.` : `✓ All ${leads.length} electrodes are good.`;
  const viewBox = [left * width, top * height, (right - left) * width, (bottom - top) * height].join(" ");
  return [el("svg:svg", { viewBox, role: "img", "aria-label": "Electrodes" }, cells), el("p", { class: bad.length ? "warn" : "muted" }, summary)];
}

export function showGames({ update: { games, listen_port, dropped } }) {
  render(byId("games"), [games, listen_port, dropped], () => [
    games.length ? el("ul", {}, games.map((game) => el("li", {}, game))) : el("p", { class: "warn" }, "⚠ The state goes nowhere yet."),
    el("p", { class: "muted" }, `Games can say hello, and send scores, to port ${listen_port}.`),
    Object.entries(dropped).map(([cause, count]) => el("p", { class: "warn" }, `⚠ Dropped messages, ${cause}: ${count}`)),
  ]);
}

export function showOverride({ player: { difficulty, facts } }) {
  setText(byId("rules"), difficulty.description);
  const { lowest, highest } = difficulty;
  render(byId("override"), [lowest, highest], () => [
    el("option", { value: "" }, "Follow the rules"),
    Array.from({ length: highest - lowest + 1 }, (_, at) => el("option", { value: lowest + at }, `Hold at ${lowest + at}`)),
  ]);
  if (document.activeElement !== byId("override")) byId("override").value = difficulty.overridden ? facts["difficulty/level"] : "";
}

export function showMarkers({ events, update }) {
  render(byId("markers"), events.filter(({ kind }) => kind === "marker" || kind === "note").slice(-100).reverse(), (markers) =>
    markers.map(({ time_s, kind, text }) => el("li", {}, el("time", {}, clockText(time_s - update.began_s)), `${kind === "note" ? "✎" : "◆"} ${text}`)),
  );
}
