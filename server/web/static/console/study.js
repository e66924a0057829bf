// The console's strip for an open study. The plan's form and the grid are on the study page.

import { byId, el, request, setText, withToken } from "../common.js";
import { showSeat } from "../study/seat.js";

const EVERY_MS = 1000;
const line = el("div", { class: "row" });
const refusal = el("p", { class: "alert", role: "alert", hidden: true });
const player = () => location.hash.slice(1);

function show({ study, seats }) {
  byId("study").hidden = !study;
  if (!study) return;
  const page = () => el("a", { href: "#", onclick: openPage }, "Participant's page");
  showSeat(line, study, seats[player()], act, () => [page(), el("span", { class: "muted" }, study.title)]);
}

/** The participant's own link, so that their page never holds the operator's token. */
async function openPage(event) {
  event.preventDefault();
  open((await request(`/api/players/${player()}/link`)).url, "_blank", "noopener");
}

async function act(path, body) {
  try {
    show(await request(`/api/players/${player()}/study/${path}`, body));
    setText(refusal, "");
  } catch (error) {
    setText(refusal, error instanceof TypeError ? "The server cannot be reached." : error.message);
  }
  refusal.hidden = !refusal.textContent;
}

async function poll() {
  await request("/api/study").then(show, () => {}); // the console itself says when the server is gone
  setTimeout(poll, EVERY_MS);
}

byId("study").append(line, refusal);
byId("study-link").href = withToken("/study/");
poll();
