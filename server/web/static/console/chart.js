// A small time chart on a canvas, which the traces, the panels and the timeline share.

import { clockText } from "../common.js";

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

export function numberText(value) {
  const size = Math.abs(value);
  if (size && (size < 0.001 || size >= 1e7)) return value.toExponential(1);
  return value.toFixed(size >= 100 || Number.isInteger(value) ? 0 : size >= 10 ? 1 : 2);
}

/** The range of the values, with some air, and never less than `leastSpan`. */
export function rangeOf(values, leastSpan = 0) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) return [0, 1];
  const half = Math.max((high - low) * 0.6, leastSpan / 2) || Math.abs(high) * 0.05 || 1;
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

export class Chart {
  /** Clears the canvas and maps `times` and `values`, both [from, to], onto what the margins leave. */
  constructor(canvas, times, values, { left = 0, top = 2, bottom = 2 } = {}) {
    const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
    if (canvas.width !== Math.round(width * ratio)) canvas.width = Math.round(width * ratio);
    if (canvas.height !== Math.round(height * ratio)) canvas.height = Math.round(height * ratio);
    this.pen = canvas.getContext("2d");
    this.pen.setTransform(ratio, 0, 0, ratio, 0, 0);
    this.pen.clearRect(0, 0, width, height);
    Object.assign(this, { times, left, top, right: width, bottom: height - bottom });
    this.x = (time) => left + ((time - times[0]) / (times[1] - times[0])) * (width - left);
    this.y = (value) => this.bottom - ((value - values[0]) / (values[1] - values[0])) * (this.bottom - top);
  }

  text(text, x, y, ink = "muted", align = "left") {
    Object.assign(this.pen, { fillStyle: colour(ink), font: "12px system-ui, sans-serif", textAlign: align, textBaseline: "middle" });
    this.pen.fillText(text, x, y);
  }

  /** Points are [time, value]. The line breaks at a missing value, and at a step over `gap_s`. */
  line(points, ink, { gap_s = Infinity, width = 1.6, dash = [] } = {}) {
    const { pen } = this;
    pen.save();
    pen.beginPath();
    pen.rect(this.left, 0, this.right, this.bottom + 2);
    pen.clip();
    Object.assign(pen, { strokeStyle: colour(ink), lineWidth: width, lineJoin: "round", lineCap: "round" });
    pen.setLineDash(dash);
    pen.beginPath();
    let before = null;
    for (const [time, value] of points) {
      if (value != null && (before === null || time - before > gap_s)) pen.moveTo(this.x(time) - 0.5, this.y(value));
      if (value != null) pen.lineTo(this.x(time), this.y(value));
      before = value == null ? null : time;
    }
    pen.stroke();
    pen.restore();
  }

  level(value, ink, options) {
    this.line(this.times.map((time) => [time, value]), ink, { width: 1, ...options });
  }

  /** A span of time, plain or hatched, with its name in it if that fits. */
  span(from_s, to_s, ink, { label = "", hatched = false, top = this.top, bottom = this.bottom } = {}) {
    const { pen } = this;
    const [x0, x1] = [Math.max(this.left, this.x(from_s)), Math.min(this.right, this.x(to_s))];
    if (x1 <= x0) return;
    pen.save();
    pen.beginPath();
    pen.rect(x0, top, x1 - x0, bottom - top);
    pen.clip();
    Object.assign(pen, { fillStyle: colour(ink), strokeStyle: colour(ink), globalAlpha: 0.16, lineWidth: 1 });
    pen.fill();
    pen.beginPath();
    for (let x = x0 - (bottom - top); hatched && x < x1; x += 8) {
      pen.moveTo(x, bottom);
      pen.lineTo(x + bottom - top, top);
    }
    pen.globalAlpha = 0.35;
    pen.stroke();
    pen.restore();
    if (x1 - x0 > 7 * label.length + 8) this.text(label, x0 + 5, top + 10, "text");
  }

  valueAxis(values) {
    for (const value of values) {
      this.level(value, "line");
      this.text(numberText(value), this.left - 6, Math.max(7, this.y(value)), "muted", "right");
    }
  }

  timeAxis(zero_s) {
    const [from_s, to_s] = this.times;
    const every_s = [15, 30, 60, 120, 300, 600].find((step) => this.x(from_s + step) - this.left > 70) ?? 1200;
    for (let at_s = Math.ceil((from_s - zero_s) / every_s) * every_s; zero_s + at_s <= to_s; at_s += every_s) {
      const x = this.x(zero_s + at_s);
      if (x < this.right - 16) this.text(clockText(at_s), x, this.bottom + 11, "muted", "center");
    }
  }
}

/** Round numbers within a range. */
export function ticks([low, high], count = 4) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => (first + at) * step);
}
