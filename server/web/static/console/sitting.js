// Who is seated: seating, ending, putting a mistake right, and letting the lab's tablet in.

import { byId, clockText, el, render, setText } from "../common.js";

export class SittingCard {
  #player = null;

  /** `act(path, body)` posts for the chosen player. */
  constructor({ act }) {
    this.act = act;
    byId("seat").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#seat(byId("participant").value, this.#soFar());
    });
    byId("end").addEventListener("click", () => byId("so-far").reportValidity() && this.#end());
    byId("reassign").addEventListener("click", () => {
      const name = prompt(`Whose is the recording that now runs under ${this.#player.participant}?`)?.trim();
      if (name) this.#seat(name, "reassign");
    });
    byId("discard").addEventListener("click", () => {
      const question = `Delete this recording of ${this.#player.participant} for good, and any profile made from it?`;
      if (confirm(question)) act("end", { so_far: "discard" });
    });
  }

  show(player) {
    this.#player = player;
    const { participant, profile, simulated, sitting } = player;
    render(byId("seated"), [participant, profile, simulated, sitting.named], () => seatedView(player));
    const notice = noticeOf(player);
    render(byId("sitting-notice"), [notice, sitting.interrupted], () => [
      notice && el("p", { class: "warn" }, notice),
      sitting.interrupted && el("button", { onclick: () => this.#seat(sitting.interrupted, this.#soFar()) }, `Yes, go on with ${sitting.interrupted}`),
    ]);
    const question = questionOf(player);
    byId("so-far-question").hidden = byId("so-far").disabled = !question;
    setText(byId("so-far-text"), question?.text ?? "");
    render(byId("so-far"), question?.answers ?? [], (answers) => answers.map(([value, text]) => el("option", { value }, text)));
    byId("end").hidden = byId("mistake").hidden = !sitting.named;
    render(byId("waiting-devices"), [sitting.waiting_devices, sitting.named, participant], () =>
      sitting.waiting_devices.map((code) =>
        el(
          "div",
          { class: "row" },
          el("span", {}, "A device showing ", el("b", {}, code), sitting.named ? " is waiting." : " waits for the next participant."),
          sitting.named && el("button", { class: "small", onclick: () => this.act("link/approve", { code }) }, `Let it in for ${participant}`),
        ),
      ),
    );
  }

  #soFar() {
    return byId("so-far").value || "auto";
  }

  async #seat(participant, so_far) {
    if (await this.act("participant", { participant, so_far })) byId("seat").reset();
  }

  #end() {
    const { calibration, models } = this.#player;
    const losses = [
      calibration.progress && "The protocol that is running will be stopped.",
      ["passed", "failed"].includes(calibration.status) && "The calibration has not been accepted.",
      models.training && "The model that is being trained will be given up.",
    ].filter(Boolean);
    if (!losses.length || confirm(`${losses.join(" ")} End the sitting?`)) this.act("end", { so_far: this.#soFar() });
  }
}

function seatedView({ participant, profile, simulated, sitting }) {
  const signals = simulated ? " · simulated signals" : "";
  if (!sitting.named) return [el("b", {}, "Nobody is seated"), el("span", { class: "muted" }, signals)];
  const made = profile && new Date(profile.created).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  return [el("b", {}, participant), el("span", { class: "muted" }, ` · ${made ? `profile of ${made}` : "no profile yet"}${signals}`)];
}

function noticeOf({ participant, sitting, calibration }) {
  if (sitting.interrupted) return `The server stopped while ${sitting.interrupted} was seated, and could not go on by itself. Are they still in the chair?`;
  if (sitting.resumed) {
    const canResume = calibration.can_resume || calibration.status === "incomplete";
    return `The server was restarted, and ${participant} is seated again.${canResume ? " Their protocol is ready to resume." : ""}`;
  }
  if (participant === null) return "You can check the sensor now. Nothing is recorded until you seat someone.";
  return null;
}

/** What only the operator can know of the recording so far, if anything. */
function questionOf({ participant, sitting }) {
  if (participant === null) return null;
  if (!sitting.named && !sitting.is_sensor_check) {
    return {
      text: `${clockText(sitting.duration_s)} min have been recorded with nobody seated. When you seat someone:`,
      answers: [["reassign", "It is theirs"], ["keep", `Keep it under ${participant}`], ["discard", "Discard it"]],
    };
  }
  if (sitting.named && sitting.sensor_came_off_s_ago !== null && !sitting.signal_lost) {
    return {
      text: `The sensor came off ${clockText(sitting.sensor_came_off_s_ago)} min ago and is on again. Who wears it now?`,
      answers: [["", "Choose before this sitting ends"], ["cut", `Someone else: leave that out for ${participant}`], ["keep", `Still ${participant}`]],
    };
  }
  return null;
}
