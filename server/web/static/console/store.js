// What the console knows of the chosen player: the newest update, and the past that the updates add up to.

const TRACE_KEPT_S = 22;
const SHOWN_S = 1200;
const QUADRANTS = { "energetic-positive": "↗", "energetic-negative": "↖", "calm-negative": "↙", "calm-positive": "↘" };

export class Store {
  traces = new Map();
  beats = [];
  readings = [];
  events = [];

  add(update) {
    this.update = update;
    this.player = update.player;
    this.arrived_ms = performance.now();
    for (const [signal, { times_s, samples, ...facts }] of Object.entries(update.traces)) {
      const points = [...(this.traces.get(signal)?.points ?? []), ...times_s.map((time_s, at) => [time_s, samples[at]])];
      this.traces.set(signal, { ...facts, points: points.filter(([time_s]) => time_s > update.now_s - TRACE_KEPT_S) });
    }
    this.beats = [...this.beats, ...update.beats].slice(-100);
    this.readings = [...this.readings, ...update.readings].filter((reading) => reading.end > update.now_s - SHOWN_S);
    this.events = [...this.events, ...update.events].slice(-1000);
  }

  /** The server's time, carried on between updates so that traces scroll smoothly. */
  get now_s() {
    return this.update.now_s + Math.min(0.5, (performance.now() - this.arrived_ms) / 1000);
  }

  get span_s() {
    const { now_s, began_s } = this.update;
    const from_s = Math.max(began_s, now_s - SHOWN_S);
    return [from_s, Math.max(now_s, from_s + 120)];
  }

  readingsOf(pipeline) {
    return this.readings.filter((reading) => reading.pipeline === pipeline.name);
  }
}

/** The longest that one reading can stand before the next is overdue. */
export function readingLasts_s(readings) {
  return readings.length > 1 ? Math.max(2.5, 1.5 * (readings.at(-1).end - readings.at(-2).end)) : 7.5;
}

/** A pipeline's state in words, with a symbol so that colour is never the only sign. */
export function stateOf(pipeline, reading) {
  const measure = pipeline.measures.find(({ shown_as }) => shown_as === "state");
  const value = measure && reading?.values[measure.key];
  if (!measure && reading?.valid) return { text: "Measured", symbol: "●", ink: "calm" };
  if (value == null) return { text: "Unknown", symbol: "?", ink: "muted" };
  if (value in QUADRANTS) return { text: value[0].toUpperCase() + value.slice(1), symbol: QUADRANTS[value], ink: value.endsWith("negative") ? "alert" : "calm" };
  return { text: measure.states[value] ?? String(value), symbol: value === 1 ? "▲" : "●", ink: value === 1 ? "alert" : "calm" };
}
