// The calibration's result: a verdict, the pictures behind it, and what can be done next.

import { el } from "../common.js";
import { ticks } from "./chart.js";

const DETECTORS = { rmssd: "the RMSSD threshold", fused: "the fused detector" };
const text = (x, y, content, more = {}) => el("svg:text", { x, y, "text-anchor": "middle", ...more }, content);
const line = (x1, y1, x2, y2, kind) => el("svg:line", { x1, y1, x2, y2, class: kind });
const percent = (part, whole) => (whole ? `${Math.round((100 * part) / whole)} %` : "–");
const milliseconds = (value, digits = 0) => (value == null ? "–" : `${value.toFixed(digits)} ms`);

/** `act(action, body)` asks the server; `close` hides the result. */
export function resultView(result, calibration, { act, close }) {
  const { headline, ink, advice } = verdict(result, calibration);
  const { protocol } = calibration;
  return [
    el("h2", {}, "Calibration result", el("span", { class: "legend" }, protocol ? `${protocol.title}. ${protocol.note}` : "Run by the game")),
    el("p", { class: `verdict ${ink}`, tabindex: -1 }, headline),
    advice.filter(Boolean).map((sentence) => el("p", {}, sentence)),
    result.warnings.map((warning) => el("p", { class: "warn" }, `⚠ ${warning}`)),
    el("div", { class: "row" }, actions(result, protocol, act), el("button", { onclick: close }, "Close")),
    el("div", { class: "pictures" }, rmssdPicture(result), stroopPicture(result.stroop)),
    el("div", { class: "scroll" }, phaseTable(result, protocol && act)),
  ];
}

function verdict({ profile, recommended, missing, accepted }, { overridden }) {
  if (!profile) {
    return { headline: "◐ Not finished", ink: "warn", advice: [`What was finished is kept. Still needed: ${missing.join(", ")}.`] };
  }
  const { threshold_ms, baselines, separation } = profile.stress;
  if (accepted) {
    const caveat = overridden && "The configuration file sets threshold_ms. Remove it, or it will override this profile at the next start.";
    if (!(accepted === "rmssd" ? profile.valid : recommended)) {
      const warning = `The game now hears states from ${DETECTORS[accepted]}, and they may be wrong.`;
      return { headline: "⚠ In use, although it failed its check", ink: "warn", advice: [profile.reason, warning, caveat] };
    }
    return { headline: "✓ Accepted and in use", ink: "good", advice: [`The game now hears states from ${DETECTORS[accepted]}.`, caveat] };
  }
  const comparison =
    `A Stroop window read as more stressed than a rest window in ${percent(separation.fused, 1)} of pairs with the fused ` +
    `detector, and in ${percent(separation.rmssd, 1)} with RMSSD alone.`;
  if (recommended === "fused") {
    return { headline: "✓ Calm and stress separated better with the fused detector", ink: "good", advice: [comparison, profile.reason && `With RMSSD alone: ${profile.reason}`] };
  }
  if (recommended) {
    const sentence = `RMSSD was ${milliseconds(baselines.rest.rmssd_ms, 1)} at rest. Below ${milliseconds(threshold_ms, 1)} will count as stressed.`;
    return { headline: "✓ Calm and stress separated", ink: "good", advice: [sentence] };
  }
  return { headline: "✕ Calm and stress could not be told apart", ink: "alert", advice: [profile.reason, "One phase can be repeated alone, below."] };
}

function actions({ profile, recommended, usable, accepted }, protocol, act) {
  if (!profile) return protocol && el("button", { class: "primary", onclick: () => act("resume") }, "Resume");
  const offered = usable.filter((detector) => detector !== accepted).sort((a, b) => (b === recommended) - (a === recommended));
  return offered.map((detector) => {
    const isBest = detector === recommended && !accepted;
    const label = accepted ? `Use ${DETECTORS[detector]} instead` : `Accept ${DETECTORS[detector]}${recommended ? "" : " anyway"}`;
    return el("button", { class: isBest && "primary", onclick: () => act("accept", { detector }) }, label);
  });
}

function rmssdPicture({ phases, windows, profile }) {
  const [width, height, left, top, bottom, gap] = [640, 250, 36, 24, 228, 8];
  const threshold_ms = profile?.stress.threshold_ms;
  const bands = phases
    .map((phase) => ({ ...phase, own: windows.filter(([start_s, end_s]) => start_s >= phase.start_s - 0.001 && end_s <= phase.end_s + 0.001) }))
    .filter(({ name }) => name !== "practice");
  const most_ms = 1.15 * Math.max(10, threshold_ms ?? 0, ...bands.flatMap(({ own }) => own.map((window) => window[2] ?? 0)));
  const y = (value_ms) => bottom - (value_ms / most_ms) * (bottom - top);
  const weight = ({ own }) => Math.max(12, own.length);
  const unit = (width - left - gap * bands.length) / bands.reduce((sum, band) => sum + weight(band), 0);
  let x0 = left;
  const drawn = bands.map((band) => {
    const [from, span] = [x0, unit * weight(band)];
    x0 += span + gap;
    const mean_ms = profile?.stress.baselines[band.name]?.rmssd_ms;
    const dots = band.own.map(([, , value_ms, counted], at) => {
      const cx = from + ((at + 0.5) * span) / band.own.length;
      if (value_ms == null) return text(cx, bottom - 5, "✕", { class: "muted" });
      return el("svg:circle", { cx, cy: y(value_ms), r: 3, class: counted ? "counted" : "uncounted" });
    });
    return {
      back: el("svg:rect", { x: from, y: top, width: span, height: bottom - top, class: "band" }),
      front: [
        mean_ms != null && [line(from, y(mean_ms), from + span, y(mean_ms), "mean"), text(from + span / 2, top - 8, milliseconds(mean_ms, 1))],
        dots,
        text(from + span / 2, height - 6, band.name),
      ],
    };
  });
  const axis = ticks([0, most_ms]).map((value) => [line(left, y(value), width - gap, y(value), "grid"), text(left - 6, y(value) + 4, String(value), { class: "muted", "text-anchor": "end" })]);
  const threshold = threshold_ms != null && [
    line(left, y(threshold_ms), width - gap, y(threshold_ms), "threshold"),
    text(left + 6, y(threshold_ms) + 16, `threshold ${milliseconds(threshold_ms, 1)}`, { class: "alert", "text-anchor": "start" }),
  ];
  const picture = el("svg:svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "RMSSD in each phase" }, drawn.map(({ back }) => back), axis, drawn.map(({ front }) => front), threshold);
  return el("figure", {}, el("h3", {}, "RMSSD in each phase (ms)"), picture, el("p", { class: "muted" }, ["● counted window", "○ earlier window", "✕ invalid", "━ baseline"].join("\u2003")));
}

function stroopPicture({ congruent, incongruent }) {
  const heading = el("h3", {}, "Stroop effect");
  if (congruent.reaction_ms == null || incongruent.reaction_ms == null) {
    return el("figure", {}, heading, el("p", { class: "muted" }, "It needs right answers to both congruent and incongruent words."));
  }
  const scale = 160 / Math.max(congruent.reaction_ms, incongruent.reaction_ms);
  const bars = Object.entries({ congruent, incongruent }).map(([name, { reaction_ms, wrong, trials }], at) => {
    const [x, top] = [68 + 120 * at, 208 - reaction_ms * scale];
    return [
      el("svg:rect", { x: x - 30, y: top, width: 60, height: 208 - top, rx: 4, class: "counted" }),
      text(x, top - 8, milliseconds(reaction_ms)),
      text(x, 226, name),
      text(x, 244, `${percent(wrong, trials)} errors`, { class: "muted" }),
    ];
  });
  const effect_ms = incongruent.reaction_ms - congruent.reaction_ms;
  const caption = `Incongruent words took ${milliseconds(Math.abs(effect_ms))} ${effect_ms < 0 ? "less" : "longer"} (medians).`;
  return el("figure", {}, heading, el("svg:svg", { viewBox: "0 0 256 250", role: "img", "aria-label": caption }, bars), el("p", { class: "muted" }, caption));
}

function phaseTable({ phases, profile }, act) {
  const rows = phases.map(({ name, trials, reaction_ms, wrong, missed }) => {
    const baseline = profile?.stress.baselines[name];
    const cells = [
      milliseconds(baseline?.rmssd_ms, 1),
      baseline ? `${baseline.valid_windows} of ${baseline.windows}` : "–",
      milliseconds(reaction_ms),
      trials ? `${wrong} wrong, ${missed} missed of ${trials}` : "–",
      act && el("button", { class: "small", "aria-label": `Repeat ${name}`, onclick: () => act("repeat", { phase: name }) }, "Repeat"),
    ];
    return el("tr", {}, el("th", { scope: "row" }, name), cells.map((cell) => el("td", {}, cell)));
  });
  const headings = ["Phase", "RMSSD", "Valid windows", "Reaction time", "Answers", ""];
  return el("table", {}, el("thead", {}, el("tr", {}, headings.map((name) => el("th", {}, name)))), el("tbody", {}, rows));
}
