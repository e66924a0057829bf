// One panel for each pipeline, built from the measures that it declares; and the timeline under them.

import { byId, clockText, el, render, setText } from "../common.js";
import { Chart, numberText, rangeOf, ticks } from "./chart.js";
import { readingLasts_s, stateOf } from "./store.js";
import { torsoMap } from "./torso.js";

const ofKind = (pipeline, kind) => pipeline.measures.filter(({ shown_as }) => shown_as === kind);

export function showPanels(store) {
  const { pipelines } = store.player;
  render(byId("panels"), pipelines.map(({ name, label, measures }) => ({ name, label, measures })), (all) => all.map(panel));
  pipelines.forEach((pipeline, position) => {
    const node = byId("panels").children[position];
    const values = pipeline.reading?.values ?? {};
    const remarks = ofKind(pipeline, "text").filter(({ key }) => values[key] != null).map(({ key, label, unit }) => `${label}: ${`${values[key]} ${unit}`.trim()} · `);
    const skipped = pipeline.skipped_windows ? `⚠ ${pipeline.skipped_windows} windows skipped · ` : "";
    setText(node.querySelector(".legend"), pipeline.reading ? `${remarks.join("")}${skipped}Quality ${Math.round(100 * pipeline.reading.quality)} %` : "");
    render(node.querySelector(".torso"), pipeline.picture, (leads) => leads.length > 0 && torsoMap(leads));
    node.querySelectorAll("figure").forEach((figure, at) => {
      const measure = ofKind(pipeline, "number")[at];
      const value = values[measure.key];
      setText(figure.querySelector("b"), value == null ? "–" : `${numberText(value)} ${measure.unit}`.trim());
      drawMeasure(figure.querySelector("canvas"), measure, store.readingsOf(pipeline), store, at === 0);
    });
    const parts = ofKind(pipeline, "part").map((measure) => [measure, values[measure.key]]);
    render(node.querySelector(".parts"), parts, () => parts.length > 0 && partRows(pipeline, parts));
  });
}

const thresholdLegend = (value, unit) => el("span", { class: "alert" }, `\u2003╌╌ threshold ${numberText(value)} ${unit}`);

function panel(pipeline) {
  const figures = ofKind(pipeline, "number").map(({ key, label, unit, reference }, at) =>
    el(
      "figure",
      { class: at === 0 && "wide", "data-measure": key },
      el("figcaption", {}, el("span", {}, label, at === 0 && Boolean(reference) && thresholdLegend(reference, unit)), el("b")),
      el("canvas", { class: at === 0 && "tall", role: "img", "aria-label": `${label} over time` }),
    ),
  );
  const heading = el("h2", {}, pipeline.label, el("span", { class: "legend" }));
  return el("section", { "data-pipeline": pipeline.name }, heading, el("div", { class: "measures" }, figures), el("div", { class: "parts" }), el("div", { class: "torso" }));
}

function drawMeasure(canvas, { key, reference, scale }, readings, store, isMain) {
  const points = readings.map((reading) => [reading.end, reading.values[key]]);
  const range = scale ?? rangeOf([...points.map(([, value]) => value), reference], Math.abs(points.findLast(([, value]) => value)?.[1] ?? 0) / 4);
  const chart = new Chart(canvas, store.span_s, range, isMain ? { left: 40, bottom: 20 } : {});
  if (isMain) {
    chart.valueAxis(reference != null || points.some(([, value]) => value != null) ? ticks(range) : []);
    chart.timeAxis(store.update.began_s);
  } else {
    chart.level(range[0], "line");
  }
  if (reference != null) chart.level(reference, reference ? "alert" : "muted", { dash: [6, 5], width: isMain ? 1.5 : 1 });
  chart.line(points, "accent", { gap_s: readingLasts_s(readings), width: 2 });
}

function partRows(pipeline, parts) {
  const [low, high] = ofKind(pipeline, "state")[0]?.states ?? ["low", "high"];
  const rows = parts.map(([{ label, scale }, value]) => {
    const share = 50 * Math.min(1, Math.abs(value ?? 0) / (scale?.[1] ?? 1));
    const bar = el("div", { style: { left: `${value > 0 ? 50 : 50 - share}%`, width: `${share}%` } });
    const words = value == null ? "no signal" : `${Math.abs(value).toFixed(2)} to ${(value > 0 ? high : low).toLowerCase()}`;
    return [el("span", {}, label), el("div", { class: `track ${value > 0 ? "alert" : "calm"}` }, bar), el("span", { class: "muted" }, words)];
  });
  return [el("h3", {}, "What each signal contributes"), rows];
}

export function showTimeline(store) {
  const { player, update } = store;
  const withStates = player.pipelines.filter((pipeline) => ofKind(pipeline, "state").length);
  byId("timeline").style.height = `${96 + 24 * Math.max(1, withStates.length)}px`;
  const chart = new Chart(byId("timeline"), store.span_s, [0.5, 10.5], { left: 40, top: 24 * withStates.length + 4, bottom: 20 });
  withStates.forEach((pipeline, row) => {
    for (const { from_s, to_s, text, ink } of stateSpans(pipeline, store)) {
      chart.span(from_s, to_s, ink, { label: text, hatched: ink === "alert", top: 24 * row, bottom: 24 * row + 20 });
    }
  });
  const names = withStates.map((pipeline) => ofKind(pipeline, "state")[0].states[1]).filter(Boolean);
  setText(byId("timeline-legend"), `${names.length ? `▨ ${names.join(", ").toLowerCase()}\u2003` : ""}━ difficulty\u2003◆ marker`);
  const phases = store.events.filter(({ kind }) => kind.endsWith("/phase"));
  phases.forEach(({ name, time_s }, at) => {
    const isTask = !["start", "break", "end", "abort"].includes(name);
    if (isTask) chart.span(time_s, phases[at + 1]?.time_s ?? update.now_s, "muted", { label: name });
  });
  chart.valueAxis([1, 5, 10]);
  chart.timeAxis(update.began_s);
  const decisions = store.events.filter(({ kind }) => kind === "decision");
  const steps = decisions.flatMap(({ time_s, level }, at) => [[time_s, level], [decisions[at + 1]?.time_s ?? update.now_s, level]]);
  chart.line(steps, "text", { width: 2 });
  for (const { kind, time_s } of store.events) {
    if (kind === "marker" && time_s >= chart.times[0]) chart.text("◆", chart.x(time_s), chart.bottom - 4, "accent", "center");
  }
  render(byId("changes"), decisions.slice(-100).reverse(), (recent) =>
    recent.map((decision) => el("li", {}, el("time", {}, clockText(decision.time_s - update.began_s)), changeText(decision))),
  );
}

function stateSpans(pipeline, store) {
  const readings = store.readingsOf(pipeline);
  const lasts_s = readingLasts_s(readings);
  const spans = [];
  readings.forEach((reading, at) => {
    const state = stateOf(pipeline, reading);
    const to_s = Math.min(readings[at + 1]?.end ?? store.update.now_s, reading.end + lasts_s);
    const last = spans.at(-1);
    if (last?.text === state.text && last.to_s >= reading.end) last.to_s = to_s;
    else spans.push({ ...state, from_s: reading.end, to_s });
  });
  return spans;
}

function changeText({ level, previous, rule, trigger, inputs }) {
  if (trigger === "start") return `Level ${level}: ${rule === "start" ? "the starting level" : "held by the operator"}`;
  const change = `${previous} ${level > previous ? "↗" : "↘"} ${level}`;
  if (trigger === "operator") return `${change}: set by the operator`;
  if (trigger === "rules") return `${change}: into the bounds of the new rules`;
  if (trigger === "schedule") return `${change}: ${rule === "yoked" ? "as in the other recording" : "by the schedule"}`;
  const known = Object.entries(inputs).filter(([, value]) => value !== "unknown" && value !== rule);
  return `${change}: rule “${rule}”${known.length ? ` (${known.map(([name, value]) => `${name}: ${value}`).join(", ")})` : ""}`;
}
