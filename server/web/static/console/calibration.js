// Starting, following and stopping a calibration or another protocol.

import { byId, clockText, el, render, request, setText, withToken } from "../common.js";
import { resultView } from "./result.js";

export class CalibrationCard {
  #fetched = null;
  #closed = null;
  #linkFor = null;
  #player = null;
  #signals = new Set();
  #protocols = {};

  /** `act(path, body)` posts for the chosen player; `attempt(job)` shows any error. */
  constructor({ act, attempt }) {
    this.act = (action, body = {}) => act(`calibration/${action}`, body);
    this.attempt = attempt;
    byId("start").addEventListener("submit", (event) => {
      event.preventDefault();
      const { participant, sitting } = this.#player;
      if (participant !== null && !sitting.named && !confirm(`Nobody has been seated. Is this participant ${participant}?`)) return;
      const palette = byId("colour-blind").checked ? "colour-blind" : "standard";
      this.act("start", { protocol: byId("protocol").value, language: byId("language").value, palette, sound: byId("sound").checked });
    });
    byId("protocol").addEventListener("change", () => this.#describeProtocol());
    byId("continue").addEventListener("click", () => this.act("continue"));
    byId("redo").addEventListener("click", () => this.act("resume"));
    byId("resume").addEventListener("click", () => this.act("resume"));
    byId("abort").addEventListener("click", () => {
      if (confirm("Stop? The finished phases are kept; the current one is lost.")) this.act("abort");
    });
  }

  async load(playerPath) {
    this.playerPath = playerPath;
    this.#fetched = this.#linkFor = null;
    this.#signals.clear();
    const options = await request("/api/options");
    this.#protocols = options.protocols;
    render(byId("language"), options.languages, (languages) =>
      Object.entries(languages).map(([value, name]) => el("option", { value, selected: value === "en" }, name)),
    );
    if (options.problems.length) throw new Error(options.problems.join(" "));
  }

  /** Lists the protocols that suit the signals that have come or, before any has, those that the pipelines take. */
  offerFor({ traces, player: { pipelines } }) {
    for (const signal of traces.keys()) this.#signals.add(signal);
    const signals = this.#signals.size ? this.#signals : new Set(pipelines.flatMap(({ inputs, optional_inputs }) => [...inputs, ...optional_inputs]));
    const canCalibrate = pipelines.some(({ name }) => name === "stress");
    const suits = ({ calibrates, needs }) => (canCalibrate || !calibrates) && needs.every((choices) => choices.some((signal) => signals.has(signal)));
    const offered = Object.entries(this.#protocols).filter(([, protocol]) => suits(protocol));
    offered.sort(([, a], [, b]) => b.calibrates - a.calibrates || b.published - a.published);
    const chosen = byId("protocol").value;
    render(byId("protocol"), offered, () =>
      offered.map(([value, { title, duration_s }]) =>
        el("option", { value, selected: value === chosen }, duration_s ? `${title}, ${Math.round(duration_s / 60)} min` : title),
      ),
    );
    this.#describeProtocol();
  }

  show(player, sitting) {
    const { calibration } = (this.#player = player);
    const { progress } = calibration;
    byId("redo").hidden = !progress?.paused;
    byId("redo").disabled = player.sitting.signal_lost;
    if (progress?.paused) setText(byId("redo"), player.sitting.signal_lost ? "Waiting for the signal…" : `Redo ${progress.steps[progress.step].name}`);
    byId("begin").disabled = player.participant === null || !byId("protocol").value;
    this.#showLink(sitting);
    const isRunning = calibration.status === "running" || Boolean(calibration.progress);
    byId("resume").hidden = !calibration.can_resume;
    byId("protocol-problem").hidden = !calibration.problem;
    setText(byId("protocol-problem"), `⚠ ${calibration.problem}`);
    setText(byId("abort"), calibration.status === "running" ? "Stop calibration" : "Stop");
    setText(byId("continue"), calibration.progress?.screen === "instruction" ? "Continue for them" : "Skip this step");
    byId("start").hidden = isRunning;
    byId("running").hidden = !isRunning;
    byId("continue").hidden = !calibration.progress?.waiting;
    const isRunByGame = isRunning && !calibration.progress;
    const page = calibration.pages_open ? "✓ The participant's page is open." : "The participant's page is not open.";
    setText(byId("page-status"), isRunByGame ? "The game is running the task." : page);
    byId("page-status").className = isRunning && !isRunByGame && !calibration.pages_open ? "warn" : "muted";
    const remaining_s = Math.ceil(calibration.progress?.remaining_s ?? 0);
    render(byId("phases"), [calibration.phase, { ...calibration.progress, remaining_s }], () => phaseList(calibration));
    this.#showResult(calibration, sitting);
  }

  /** Each sitting has a link of its own. */
  async #showLink(sitting) {
    const key = `${this.playerPath} ${sitting}`;
    if (key === this.#linkFor) return;
    this.#linkFor = key;
    const link = await this.attempt(() => request(`${this.playerPath}/link`));
    if (!link || key !== this.#linkFor) return;
    render(byId("seat-link"), link, () => linkView(link, this.playerPath));
    byId("game-link").href = link.game_url;
  }

  #describeProtocol() {
    const { note, calibrates } = this.#protocols[byId("protocol").value] ?? { note: "No protocol suits these signals." };
    setText(byId("protocol-note"), note);
    setText(byId("begin"), calibrates ? "Start calibration" : "Start");
    byId("palette").hidden = !calibrates;
  }

  async #showResult(calibration, sitting) {
    const key = `${this.playerPath} ${sitting} ${calibration.status} ${calibration.revision}`;
    if (key === this.#fetched) return;
    this.#fetched = key;
    const section = byId("result");
    const result = await this.attempt(() => request(`${this.playerPath}/calibration`));
    if (key !== this.#fetched) return;
    const wasHidden = section.hidden;
    section.hidden = !result || this.#closed === key;
    if (section.hidden) return;
    const close = () => {
      this.#closed = key;
      section.hidden = true;
    };
    const hadFocus = section.contains(document.activeElement);
    render(section, [key, result], () => resultView(result, calibration, { act: this.act, close }));
    if (hadFocus || (wasHidden && !document.activeElement.matches("input"))) section.querySelector(".verdict").focus();
  }
}

function linkView({ url, this_computer_only }, playerPath) {
  const elsewhere = this_computer_only
    ? el("p", { class: "muted" }, 'Drag the window to a second display. For a tablet or phone, set host = "0.0.0.0" under [web] and start again.')
    : [el("img", { src: `${withToken(`${playerPath}/link.svg`)}&fresh=${Date.now()}`, alt: "QR code of the participant's link" }), el("p", { class: "muted" }, url)];
  const open = (event) => window.open(url, `affectloop ${playerPath}`, "popup,width=1000,height=700") && event.preventDefault();
  return [
    el("a", { class: "button", href: url, target: "_blank", onclick: open }, "Open the participant's page"),
    el("details", {}, el("summary", {}, "On another display or device"), elsewhere),
  ];
}

function phaseList({ progress, phase }) {
  if (!progress) return phase && el("li", { "aria-current": "step" }, `▶ ${phase}`);
  const trials = Math.max(...progress.steps.map(({ trial }) => trial ?? 0));
  const shownTrial = progress.steps.slice(progress.step).find(({ trial }) => trial)?.trial;
  const waits = { instruction: "reading the instructions", questionnaire: "answering", clip: "playing" };
  return progress.steps.map(({ name, trial, duration_s }, at) => {
    if (trial && trial !== shownTrial) return null;
    const isNow = at === progress.step;
    const now = progress.paused ? "paused" : waits[progress.screen] ?? `${clockText(Math.ceil(progress.remaining_s ?? duration_s))} left`;
    const symbol = at < progress.step ? "✓" : isNow ? "▶" : "○";
    const title = el("span", {}, `${symbol} ${name}${trial ? ` ${trial} of ${trials}` : ""}`);
    return el("li", { "aria-current": isNow && "step" }, title, isNow ? now : duration_s && clockText(duration_s));
  });
}
