// The study page: choosing and editing a plan, the grid, and the report and exports.

import { byId, el, render, request, setText, withToken } from "../common.js";
import { NEW_PLAN, showEditor } from "./editor.js";
import { showGrid } from "./grid.js";
import { showSeat } from "./seat.js";

const EVERY_MS = 1000;
let choices = null;
let latest = null;

async function attempt(job) {
  const banner = byId("error");
  banner.hidden = true;
  try {
    return await job();
  } catch (error) {
    const message = error instanceof TypeError ? "The server cannot be reached." : error.message;
    banner.replaceChildren(el("span", {}, message), el("button", { class: "primary", onclick: () => (banner.hidden = true) }, "Dismiss"));
    banner.hidden = false;
    setText(byId("made"), "");
    return null;
  }
}

const act = (path, body = {}) => attempt(async () => show(await request(path, body)));

const ROW_ACTIONS = {
  resume(participant) {
    const free = Object.keys(latest.seats).filter((name) => !latest.seats[name]);
    const seat = free.length > 1 ? prompt(`At which seat? Free are: ${free.join(", ")}`, free[0]) : (free[0] ?? Object.keys(latest.seats)[0]);
    if (seat) act(`/api/players/${encodeURIComponent(seat)}/study/continue`, { participant });
  },
  exclude(participant) {
    const reason = prompt(`Why is ${participant} excluded? The report quotes this. Their place goes to the next participant.`)?.trim();
    if (reason) act("/api/study/exclude", { participant, reason });
  },
  include: (participant) => act("/api/study/exclude", { participant, reason: null }),
  forget(participant) {
    const typed = prompt(`This deletes all that the data folder holds of ${participant}, for good. To go on, type their name.`);
    if (typed?.trim().toLowerCase() === participant.toLowerCase()) act("/api/study/forget", { participant });
  },
};

function show(overview) {
  latest = overview;
  const { study, seats } = overview;
  byId("running").hidden = !study || !byId("editor").hidden;
  if (!study) return;
  setText(byId("title"), study.title);
  setText(byId("about"), study.blind ? `${study.name} · the operator is blind` : study.name);
  byId("unblind").hidden = !study.blind;
  render(byId("warnings"), study.warnings, (texts) => texts.map((text) => el("p", { class: "warn" }, `⚠ ${text}`)));
  render(byId("changes"), study.changes, (changes) => changes.map(({ made, text }) => el("p", { class: "muted" }, `Changed on ${made.slice(0, 10)}: ${text}`)));
  render(byId("seats"), Object.keys(seats), (names) => names.map(() => el("div", { class: "row" })));
  Object.entries(seats).forEach(([name, run], at) => {
    const page = () => el("button", { onclick: () => openParticipantsPage(name) }, `Participant's page, ${name}`);
    showSeat(byId("seats").children[at], study, run, (path, body) => act(`/api/players/${name}/study/${path}`, body), page);
  });
  showGrid(byId("grid"), study, ROW_ACTIONS);
}

function openParticipantsPage(name) {
  attempt(async () => open((await request(`/api/players/${name}/link`)).url, "_blank", "noopener"));
}

async function listPlans(chosen) {
  choices = await request("/api/plans");
  const group = (label, shipped) => {
    const plans = choices.plans.filter((plan) => plan.shipped === shipped);
    const option = ({ name, title, problem }) => el("option", { value: name, selected: name === chosen }, problem ? `⚠ ${name}` : `${title} (${name})`);
    return plans.length ? [el("optgroup", { label }, plans.map(option))] : [];
  };
  byId("plans").replaceChildren(...group("Yours", false), ...group("Shipped", true));
}

function edit(plan, file) {
  const setEditing = (editing) => {
    byId("editor").hidden = !editing;
    byId("choice").hidden = editing;
    if (latest) show(latest);
  };
  setEditing(true);
  showEditor(byId("editor"), plan, file, choices, (saved) => {
    setEditing(false);
    if (saved) attempt(() => listPlans(saved));
  });
}

async function download(form) {
  setText(byId("made"), "Making the export…");
  const response = await fetch(withToken(`/api/study/export/${form}`));
  if (!response.ok) throw new Error((await response.json()).error);
  const link = el("a", { href: URL.createObjectURL(await response.blob()), download: `${latest.study.name}-${form}.zip` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  setText(byId("made"), `Saved as ${link.download}.`);
}

async function report() {
  setText(byId("made"), "Making the report…");
  const { name } = await request("/api/reports", {});
  // A link, since a browser blocks a tab that opens so long after the click.
  byId("made").replaceChildren(el("a", { class: "button", target: "_blank", href: withToken(`/api/files/reports/${encodeURIComponent(name)}`) }, "Open the report"));
}

async function poll() {
  const overview = await request("/api/study").catch(() => null);
  if (overview) show(overview);
  render(byId("alarms"), !overview, (isGone) => isGone && el("p", {}, "⚠ The server cannot be reached, so what is shown is old."));
  setTimeout(poll, EVERY_MS);
}

const CLICKS = {
  open: () => act("/api/study/open", { plan: byId("plans").value }),
  new: () => edit(structuredClone(NEW_PLAN), { name: "my-study", replaces: false }),
  edit: () =>
    attempt(async () => {
      const name = byId("plans").value;
      const { plan, shipped } = await request(`/api/plans/${encodeURIComponent(name)}`);
      // A shipped plan is a starting point, unless it is the study that is running.
      const isCopy = shipped && latest?.study?.name !== name;
      edit(plan, { name: isCopy ? `my-${name}` : name, replaces: !isCopy });
    }),
  "make-report": () => attempt(report),
  "export-csv": () => attempt(() => download("csv")),
  "export-bids": () => attempt(() => download("bids")),
  unblind: () => confirm("Show the conditions from now on? It is recorded for everyone who has not finished.") && act("/api/study/unblind"),
  close: () => act("/api/study/close"),
};
for (const [id, onClick] of Object.entries(CLICKS)) byId(id).addEventListener("click", onClick);

document.documentElement.dataset.theme = localStorage.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
byId("console").href = withToken("/");
poll();
attempt(async () => listPlans((await request("/api/study")).study?.name));
