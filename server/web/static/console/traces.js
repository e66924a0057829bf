// The scrolling signals, with each beat's verdict and the stretches that cannot be used.

import { byId, el, render } from "../common.js";
import { Chart, numberText, rangeOf } from "./chart.js";

const SHOWN_S = 15;
const BEHIND_S = 0.3; // samples arrive in packets, so the right edge stays a little in the past
const BEAT_FOUND_AFTER_S = 1.2;
const LONGEST_INTERVAL_S = 2.2;
const LABELS = { ppg: "Pulse", abp: "Blood pressure", ecg: "ECG", eda: "Skin conductance", acc: "Movement", ibi: "Intervals", hr: "Heart rate", emg: "EMG", bsp: "Body surface, first leads" };
const LEAST_SPAN = { eda: 0.1, acc: 1 };
const CAUSES = { motion: "Keep the hand still", shape: "Unclear: check the fit", rhythm: "Out of rhythm" };

export function drawTraces(store) {
  const signals = [...store.traces.keys()].sort();
  const pipelines = store.player.pipelines.toSorted((a, b) => b.gives_beats - a.gives_beats);
  const main = pipelines.flatMap(({ inputs }) => inputs).find((signal) => signals.includes(signal));
  const withBeats = pipelines[0]?.gives_beats && pipelines[0].inputs.includes(main) ? main : null;
  byId("beat-legend").hidden = !withBeats;
  const muscles = store.traces.get("emg")?.channels;
  render(byId("traces"), [signals, main, muscles], () =>
    signals.length ? signals.map((signal) => (signal === "emg" ? muscleFigure(muscles) : figure(signal, signal === main))) : el("p", { class: "muted" }, "No signal yet."),
  );
  const times = [store.now_s - BEHIND_S - SHOWN_S, store.now_s - BEHIND_S];
  byId("traces").querySelectorAll("figure").forEach((node, position) => {
    const signal = signals[position];
    const trace = store.traces.get(signal);
    const points = trace.points.filter(([time_s]) => time_s > times[0] - 0.3);
    if (signal === "emg") return drawMuscles(node, points, times, trace.step_s);
    const chart = new Chart(node.querySelector("canvas"), times, rangeOf(points.flatMap(([, row]) => row), LEAST_SPAN[signal]));
    const newest = points.at(-1)?.[1] ?? [];
    if (signal === withBeats) markStretches(chart, store);
    newest.forEach((_, channel) => {
      const line = points.map(([time_s, row]) => [time_s, row[channel]]);
      chart.line(line, ["accent", "calm", "muted"][channel % 3], { gap_s: 2.2 * trace.step_s });
    });
    if (signal === withBeats) markBeats(chart, store.beats, points);
    const value = trace.unit && signal !== "ecg" && newest.length === 1 && newest[0] != null ? `${numberText(newest[0])} ${trace.unit}` : "";
    node.querySelector("b").textContent = value || "\u00a0";
  });
}

function figure(signal, isMain) {
  const label = LABELS[signal] ?? signal;
  return el(
    "figure",
    { class: isMain && "wide", "data-signal": signal },
    el("figcaption", {}, el("span", {}, label), el("b")),
    el("canvas", { class: isMain && "tall", role: "img", "aria-label": `${label} trace` }),
  );
}

function muscleFigure(names) {
  const channels = names.map((name) => el("div", {}, el("p", { class: "muted", title: name }, name), el("canvas", { role: "img", "aria-label": `${name} trace` })));
  return el("figure", { class: "wide", "data-signal": "emg" }, el("figcaption", {}, "EMG, all on one scale"), el("div", { class: "channels" }, channels));
}

function drawMuscles(node, points, times, step_s) {
  const canvases = [...node.querySelectorAll("canvas")];
  const lines = canvases.map((_, channel) => points.map(([time_s, row]) => [time_s, row[channel]]));
  const ranges = lines.map((line) => rangeOf(line.map(([, value]) => value)));
  const hasSamples = (channel) => lines[channel].some(([, value]) => value != null);
  const half = Math.max(...ranges.filter((_, channel) => hasSamples(channel)).map(([low, high]) => (high - low) / 2));
  canvases.forEach((canvas, channel) => {
    const middle = (ranges[channel][0] + ranges[channel][1]) / 2;
    new Chart(canvas, times, [middle - half, middle + half]).line(lines[channel], "accent", { gap_s: 2.2 * step_s, width: 1 });
  });
}

function markStretches(chart, store) {
  // The first beats take a few seconds to be recognised.
  let good_s = store.beats[0]?.[0] ?? store.update.began_s + 6;
  let cause = null;
  const beats = [...store.beats, [store.now_s - BEAT_FOUND_AFTER_S, "accepted"]];
  for (const [time_s, verdict] of beats) {
    if (verdict !== "accepted") {
      cause = cause === "motion" ? cause : verdict;
      continue;
    }
    if (cause || time_s - good_s > LONGEST_INTERVAL_S) {
      chart.span(good_s + 0.2, time_s - 0.2, "warn", { hatched: true, label: CAUSES[cause] ?? "No beats: check the sensor" });
    }
    [good_s, cause] = [time_s, null];
  }
}

function markBeats(chart, beats, points) {
  for (const [time_s, verdict] of beats) {
    const next = points.findIndex(([sample_s]) => sample_s >= time_s);
    if (next < 1) continue;
    const [[before_s, [before]], [after_s, [after]]] = points.slice(next - 1, next + 1);
    const value = before + ((after - before) * (time_s - before_s)) / (after_s - before_s);
    const isAccepted = verdict === "accepted";
    chart.text(isAccepted ? "●" : "✕", chart.x(time_s), chart.y(value), isAccepted ? "text" : "alert", "center");
  }
}
