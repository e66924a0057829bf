// Setting the state by hand: sliders, a valence × arousal pad, a drop-out and scenarios.

import { byId, el, setText } from "../common.js";

const SLIDERS = [
  { part: "stress", label: "Stress", min: 0, max: 1, step: 0.01, rest: 0.5 },
  { part: "valence", label: "Valence", min: -1, max: 1, step: 0.01, rest: 0 },
  { part: "arousal", label: "Arousal", min: -1, max: 1, step: 0.01, rest: 0 },
  { part: "heart_rate", label: "Heart rate", min: 40, max: 200, step: 1, rest: 70 },
];
const SCENARIOS = ["calm", "building", "panic", "recovery"];
const SEND_EVERY_MS = 80;
const REACH = 70;

export class ForcingCard {
  #act;
  #waiting = null;
  #isSending = false;
  #forcing = { values: {} };

  constructor({ act }) {
    this.#act = act;
    byId("force-sliders").append(...SLIDERS.flatMap((slider) => this.#slider(slider)));
    const scenario = (name) => el("button", { class: "small", "data-scenario": name, onclick: () => this.#send({ scenario: name }) }, name[0].toUpperCase() + name.slice(1));
    byId("force-scenarios").append(...SCENARIOS.map(scenario));
    byId("force-pad").append(this.#pad());
    byId("force-bored").addEventListener("click", () => this.#send({ bored: !this.#forcing.values.bored }));
    byId("force-dropout").addEventListener("click", () => this.#send({ dropout: !this.#forcing.dropout }));
    byId("force-clear").addEventListener("click", () => {
      this.#waiting = null;
      this.#send({ clear: true });
    });
  }

  show({ forcing }) {
    byId("forcing").hidden = !forcing;
    if (!forcing) return;
    this.#forcing = forcing;
    const { values } = forcing;
    byId("forcing").classList.toggle("forced", forcing.active);
    byId("force-clear").disabled = !forcing.active;
    byId("force-bored").setAttribute("aria-pressed", Boolean(values.bored));
    byId("force-dropout").setAttribute("aria-pressed", forcing.dropout);
    for (const button of byId("force-scenarios").children) button.setAttribute("aria-pressed", button.dataset.scenario === forcing.scenario);
    for (const { part, rest, step } of SLIDERS) {
      const input = byId(`force-${part}`);
      if (!this.#isSending && !input.matches(":active")) input.value = values[part] ?? rest;
      input.classList.toggle("unset", !(part in values));
      setText(input.nextElementSibling, part in values ? values[part].toFixed(step < 1 ? 2 : 0) : "not set");
    }
    const dot = byId("force-pad").querySelector("circle");
    dot.setAttribute("class", "valence" in values || "arousal" in values ? "counted" : "uncounted");
    dot.setAttribute("cx", REACH * (values.valence ?? 0));
    dot.setAttribute("cy", -REACH * (values.arousal ?? 0));
  }

  #slider({ part, label, min, max, step }) {
    const oninput = ({ target }) => this.#send({ [part]: Number(target.value) });
    return [el("label", { for: `force-${part}` }, label), el("input", { id: `force-${part}`, type: "range", min, max, step, oninput }), el("span", { class: "muted" })];
  }

  #pad() {
    const label = (y, words) => el("svg:text", { y, class: "muted", "text-anchor": "middle" }, words);
    const area = el("svg:rect", { x: -REACH, y: -REACH, width: 2 * REACH, height: 2 * REACH, class: "band" });
    const point = (event) => {
      if (event.type === "pointerdown") event.currentTarget.setPointerCapture(event.pointerId);
      if (!event.currentTarget.hasPointerCapture(event.pointerId)) return;
      const { left, top, width, height } = area.getBoundingClientRect();
      const scaled = (share) => Number(Math.max(-1, Math.min(1, 2 * share - 1)).toFixed(2));
      this.#send({ valence: scaled((event.clientX - left) / width), arousal: scaled(1 - (event.clientY - top) / height) });
    };
    return el(
      "svg:svg",
      { viewBox: "-90 -88 180 176", role: "img", "aria-label": "Valence and arousal. The sliders set the same.", onpointerdown: point, onpointermove: point },
      area,
      el("svg:path", { d: `M${-REACH} 0H${REACH}M0 ${-REACH}V${REACH}`, class: "axis" }),
      label(-REACH - 5, "energetic"),
      label(REACH + 14, "calm"),
      el("svg:g", { transform: "rotate(-90)" }, label(-REACH - 5, "negative"), label(REACH + 14, "positive")),
      el("svg:circle", { r: 7 }),
    );
  }

  /** One request at a time, so that the last move of a drag is also the last to arrive. */
  async #send(change) {
    this.#waiting = { ...this.#waiting, ...change };
    if (this.#isSending) return;
    this.#isSending = true;
    while (this.#waiting) {
      const body = this.#waiting;
      this.#waiting = null;
      await this.#act("force", body);
      await new Promise((resolve) => setTimeout(resolve, SEND_EVERY_MS));
    }
    this.#isSending = false;
  }
}
