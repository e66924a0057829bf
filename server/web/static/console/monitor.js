// What goes to games and what comes from each. It asks the server only while it is open.

import { byId, el, render, request } from "../common.js";

const EVERY_MS = 400;
const FRESH_MS = 1200;
const LISTENS_WITHIN_S = 2.5;

const changes = new Map();

export function startMonitor(playerPath) {
  async function update() {
    if (byId("monitor").open) {
      try {
        show(await request(`${playerPath()}/traffic`));
      } catch (error) {
        render(byId("to-games"), null, () => []);
        render(byId("from-games"), error.message, () => el("p", { class: "warn" }, error.message));
      }
    }
    setTimeout(update, EVERY_MS);
  }
  update();
}

function show({ now_s, to_games, games }) {
  const rows = Object.entries(to_games).map(([address, value]) => {
    const last = changes.get(address);
    if (last?.value !== value) changes.set(address, { value, at_ms: last ? performance.now() : -FRESH_MS });
    const text = typeof value === "number" ? String(Number(value.toFixed(3))) : value;
    return { address, text, isFresh: performance.now() - changes.get(address).at_ms < FRESH_MS };
  });
  render(byId("to-games"), rows, () =>
    rows.map(({ address, text, isFresh }) => el("div", { class: isFresh && "fresh" }, el("dt", {}, `/${address}`), el("dd", {}, text))),
  );
  const shown = games.map(({ name, sent, sent_s, received, messages }) => ({
    name,
    counts: `${received} received, ${sent} sent`,
    listens: sent_s !== null && now_s - sent_s < LISTENS_WITHIN_S,
    messages: messages.map(({ time_s, text, problem }) => ({ age: `${Math.round(now_s - time_s)} s`, text, problem })),
  }));
  render(byId("from-games"), shown, () => (shown.length ? shown.map(gameBlock) : el("p", { class: "muted" }, "No game has said anything yet.")));
}

function gameBlock({ name, counts, listens, messages }) {
  const line = ({ age, text, problem }) =>
    el("li", {}, el("time", {}, age), el("div", {}, el("code", {}, text), problem && el("p", { class: "warn" }, `⚠ Dropped: ${problem}`)));
  return el(
    "div",
    {},
    el("p", {}, el("b", {}, name), el("span", { class: "muted" }, ` ${counts}`)),
    !listens && el("p", { class: "muted" }, "It is not subscribed now, so it hears the state only through an output."),
    el("ul", { class: "log" }, messages.map(line)),
  );
}
