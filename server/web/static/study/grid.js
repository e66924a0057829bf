// The grid of participants by conditions.

import { el, render } from "../common.js";

const POOR_SHARE = 0.7;
const STATUS = { free: "Free", running: "● Seated", finished: "✓ Finished", interrupted: "⚠ Interrupted", "next day": "Waits for the next day" };
const MARKS = { planned: "", running: "●", begun: "⚠ unfinished", finished: "✓" };

export function showGrid(table, { columns, rows }, actions) {
  render(table, [columns, rows], () => [
    el("tr", {}, ["Place", "Participant", ...columns, "Status", ""].map((name) => el("th", {}, name))),
    rows.map((row) => rowView(row, actions)),
  ]);
}

function rowView({ place, participant, status, excluded, deviations = [], cells }, actions) {
  const count = `${deviations.length} deviation${deviations.length === 1 ? "" : "s"}`;
  const notes = deviations.length > 0 && el("details", {}, el("summary", { class: "warn" }, count), deviations.map((text) => el("p", {}, text)));
  return el(
    "tr",
    { class: status.replace(" ", "-"), "data-participant": participant },
    el("td", {}, String(place)),
    el("td", { class: "name" }, participant ?? ""),
    cells.map(cellView),
    el("td", {}, excluded ? `Excluded: ${excluded}` : STATUS[status], notes),
    el("td", { class: "actions" }, participant && buttons(participant, status, actions)),
  );
}

function cellView(cell) {
  if (!cell) return el("td", {});
  const { position, state, valid_share } = cell;
  const isPoor = valid_share < POOR_SHARE;
  const quality = valid_share != null && el("span", { class: isPoor ? "warn" : "good" }, ` ${isPoor ? "⚠ " : ""}${Math.round(100 * valid_share)} %`);
  return el("td", { class: `cell ${state}` }, `${position}. ${MARKS[state]}`, quality);
}

function buttons(participant, status, actions) {
  const button = (text, action) => el("button", { class: "small", onclick: () => action(participant) }, text);
  return [
    ["interrupted", "next day"].includes(status) && button("Continue", actions.resume),
    status === "excluded" ? button("Include", actions.include) : button("Exclude…", actions.exclude),
    button("Forget…", actions.forget),
  ];
}
