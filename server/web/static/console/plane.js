// The valence × arousal plane: where the player is now, and where they have been in the last minute.

import { byId, el, render } from "../common.js";

const TRAIL_S = 60;
const REACH = 70;
const at = ({ valence, arousal }) => ({ cx: REACH * valence, cy: -REACH * arousal });
const label = (x, y, words, anchor = "middle") => el("svg:text", { x, y, class: "muted", "text-anchor": anchor }, words);

export function showPlane(store) {
  const { facts, pipelines } = store.player;
  const own = pipelines.filter(({ measures }) => measures.some(({ address }) => address === "affect/valence"));
  byId("affect").hidden = !own.length;
  if (!own.length) return;
  const known = (axis) => (facts[`affect/${axis}_valid`] ? facts[`affect/${axis}`] : null);
  const now = { valence: known("valence"), arousal: known("arousal") };
  const recent = own.flatMap((pipeline) => store.readingsOf(pipeline)).filter(({ end }) => end > store.update.now_s - TRAIL_S);
  const past = recent.map(({ values }) => values).filter(({ valence, arousal }) => valence != null && arousal != null).map(at);
  render(byId("plane"), [now, past], () => picture(now, past));
}

function picture(now, past) {
  const words = Object.entries(now).map(([axis, value]) => `${axis} ${value === null ? "unknown" : value.toFixed(2)}`).join(", ");
  return el(
    "svg:svg",
    { viewBox: "-90 -88 180 176", role: "img", "aria-label": `Now: ${words}` },
    el("svg:rect", { x: -REACH, y: -REACH, width: 2 * REACH, height: 2 * REACH, class: "band" }),
    el("svg:path", { d: `M${-REACH} 0H${REACH}M0 ${-REACH}V${REACH}`, class: "axis" }),
    label(0, -REACH - 5, "energetic"),
    label(0, REACH + 14, "calm"),
    el("svg:g", { transform: "rotate(-90)" }, label(0, -REACH - 5, "negative"), label(0, REACH + 14, "positive")),
    past.map((place) => el("svg:circle", { ...place, r: 2.5, class: "uncounted" })),
    mark(now),
  );
}

/** With one axis unknown, the player is somewhere on a line. */
function mark(now) {
  const { cx, cy } = at(now);
  if (now.valence !== null && now.arousal !== null) return el("svg:circle", { cx, cy, r: 7, class: "counted" });
  if (now.arousal !== null) return el("svg:path", { d: `M${-REACH} ${cy}H${REACH}`, class: "somewhere" });
  if (now.valence !== null) return el("svg:path", { d: `M${cx} ${-REACH}V${REACH}`, class: "somewhere" });
  return label(0, -6, "unknown");
}
