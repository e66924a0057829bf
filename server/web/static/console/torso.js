// The live torso map: each lead's summed covariance in the last good beat.

import { el } from "../common.js";
import { numberText } from "./chart.js";

const STEP = 36;

export function torsoMap(leads) {
  const reach = Math.max(...leads.map(([, , , value]) => Math.abs(value ?? 0))) || 1;
  const [columns, rows] = [1, 2].map((at) => leads.map((lead) => lead[at]));
  const dots = leads.map(([name, column, row, value]) =>
    el(
      "svg:g",
      { transform: `translate(${column * STEP} ${row * STEP})` },
      el("svg:title", {}, `${name}: ${value == null ? "rejected" : `${numberText(value)} mV²`}`),
      el("svg:circle", { r: 16, class: value > 0 ? "above" : "below", "fill-opacity": (0.75 * Math.abs(value ?? 0)) / reach }),
      el("svg:text", { y: -2 }, name.slice(0, 4)),
      el("svg:text", { y: 10 }, value == null ? "✕" : value > 0 ? "+" : "−"),
    ),
  );
  const [left, top] = [columns, rows].map((places) => (Math.min(...places) - 0.5) * STEP);
  const viewBox = [left, top, (Math.max(...columns) + 0.5) * STEP - left, (Math.max(...rows) + 0.5) * STEP - top].join(" ");
  const legend = el("span", { class: "legend" }, `\u2003summed covariance, up to ±${numberText(reach)} mV²; ✕ rejected`);
  return [el("h3", {}, "Torso map", legend), el("svg:svg", { viewBox, role: "img", "aria-label": "Torso map" }, dots)];
}
