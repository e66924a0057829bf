// A page of rating scales: sliders or rows of points. Nothing can be confirmed until every item is answered.

import { el } from "../common.js";

/** A face whose mouth follows valence, or whose eyes and rays follow arousal; `amount` is from -1 to 1. */
function face(axis, amount) {
  const [smile, wake] = axis === "valence" ? [amount, 0] : [0, amount];
  const eye = (x) =>
    wake < -0.7 ? el("svg:path", { d: `M${x - 4} -5 q4 4 8 0` }) : el("svg:ellipse", { cx: x, cy: -5, rx: 2 + Math.max(0, wake), ry: 2.2 + 1.8 * wake, class: "solid" });
  const rays = Array.from({ length: wake > 0 ? 12 : 0 }, (_, at) => el("svg:path", { d: `M0 -24 v${-7 * wake}`, transform: `rotate(${30 * at})` }));
  const mouth = el("svg:path", { d: `M-9 ${9 - 2 * smile} q9 ${12 * smile} 18 0` });
  return el("svg:svg", { viewBox: "-32 -32 64 64", "aria-hidden": "true" }, el("svg:circle", { r: 20 }), eye(-7), eye(7), mouth, rays);
}

function slider({ lowest, highest }, text, axis, answer) {
  const touch = ({ target }) => {
    target.classList.add("touched");
    answer(Number(target.value));
  };
  const range = { type: "range", min: lowest, max: highest, step: (highest - lowest) / 200, value: (lowest + highest) / 2 };
  const input = el("input", { ...range, "aria-label": text, oninput: touch, onpointerup: touch });
  return el("div", { class: "slider" }, axis && face(axis, -1), input, axis && face(axis, 1));
}

function points({ id, lowest, highest, anchors }, item, axis, answer) {
  const count = highest - lowest + 1;
  const choices = Array.from({ length: count }, (_, at) =>
    el(
      "label",
      {},
      el("input", { type: "radio", name: `${id}-${item}`, onchange: () => answer(lowest + at) }),
      axis && face(axis, (2 * at) / (count - 1) - 1),
      el("span", {}, anchors[at] ?? String(lowest + at)),
    ),
  );
  return el("div", { class: "points" }, choices);
}

export function questionnaire(screen, send) {
  const answers = screen.items.map(() => null);
  const confirm = el("button", { class: "go-on", disabled: true }, screen.texts.confirm);
  const items = screen.items.map((text, item) => {
    const answer = (value) => {
      answers[item] = value;
      confirm.disabled = answers.includes(null);
    };
    const scale = screen.continuous ? slider(screen, text, screen.faces[item], answer) : points(screen, item, screen.faces[item], answer);
    const ends = screen.ends[item] ?? screen.ends[0];
    return el("fieldset", {}, el("legend", {}, text), scale, ends && el("div", { class: "ends quiet" }, ends.map((end) => el("span", {}, end))));
  });
  const onsubmit = (event) => {
    event.preventDefault();
    send({ kind: "rate", id: screen.id, answers });
  };
  return el("form", { onsubmit }, screen.prompt && el("p", {}, screen.prompt), items, confirm);
}
