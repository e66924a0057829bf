// The form for a plan. The server checks it and writes the TOML file.

import { el, request } from "../common.js";

const NEW_CONDITION = { name: "", rules: "biofeedback", start: 5, feedback: true, play_s: 300, first_gets: "fixed" };
export const NEW_PLAN = {
  title: "My study",
  participants: 12,
  design: "within",
  seed: 1,
  prefix: "s",
  language: "en",
  palette: "standard",
  game: "built-in",
  demographics: [],
  conditions: [
    { ...NEW_CONDITION, name: "adaptive" },
    { ...NEW_CONDITION, name: "fixed", rules: "fixed", feedback: false },
  ],
};

// Each field is [key, label, kind, detail]. The detail is a choice's options, or the list that suggests names.
const DESIGN = [
  ["title", "Title", "text"],
  ["participants", "Participants", "number"],
  ["design", "Design", "choice", [["within", "Within people"], ["between", "Between people"]]],
  ["order", "Order", "choice", [[null, "The design's usual one"], ["latin-square", "Balanced Latin square"], ["random-blocks", "Random blocks"], ["forward-and-back", "As listed, and reversed"], ["listed", "As listed"]]],
  ["seed", "Seed", "number"],
  ["block_size", "Block size, between people", "number"],
  ["rest_s", "Rest between conditions (s)", "number"],
  ["conditions_per_day", "Conditions a day (empty for all)", "number"],
  ["prefix", "Names begin with", "text"],
  ["game", "Game", "choice", [["built-in", "The built-in game"], ["outside", "An outside game"]]],
  ["record_picture", "Record the game's picture", "check"],
  ["blind_operator", "Keep the operator blind", "check"],
];
const SITTING = [
  ["consent", "Consent text (your lab's own; empty for none)", "long"],
  ["agree", "The button that agrees", "text"],
  ["decline", "The button that declines", "text"],
  ["language", "Language", "text", "languages"],
  ["palette", "Stroop colours", "choice", [["standard", "Standard"], ["colour-blind", "For colour-blind people"]]],
  ["instructions", "Instructions", "long"],
  ["before", "First, once", "names", "tasks"],
  ["each_later_day", "First, on each later day", "names", "tasks"],
  ["after", "Last, once", "names", "tasks"],
];
const QUESTION = [
  ["name", "Column in exports", "text"],
  ["text", "Question", "text"],
  ["choices", "Choices, one a line (empty for a free answer)", "lines"],
  ["number", "The answer is a number", "check"],
];
const CONDITION = [
  ["name", "Name", "text"],
  ["rules", "Rules", "text", "rules"],
  ["feedback", "The game hears", "choice", [[true, "The player's physiology"], [false, "No physiology"], ["sham", "A partner's (sham)"]]],
  ["start", "Starting level", "number"],
  ["play_s", "Play (s)", "number"],
  ["protocol", "Or a protocol, in place of play", "text", "protocols"],
  ["before", "Before it", "names", "tasks"],
  ["after", "After it", "names", "tasks"],
  ["ask", "Questionnaire during play", "text", "questionnaires"],
  ["ask_every_s", "Ask it every (s)", "number"],
  ["yoked_to", "If yoked or sham: the partner's condition", "text"],
  ["first_gets", "If yoked: rules until there is a partner", "text", "rules"],
  ["baseline", "Take the baseline as play begins", "check"],
  ["instructions", "Instructions", "long"],
];

const parts = (text, separator) => text.split(separator).map((part) => part.trim()).filter(Boolean);

/** An input that writes straight into `object`. An empty one removes the key, so that the usual value applies. */
function field(object, [key, label, kind, detail]) {
  const set = (value) => (value === "" || value === null ? delete object[key] : (object[key] = value));
  const value = object[key];
  const on = (read) => ({ name: key, oninput: ({ target }) => set(read(target)) });
  const list = typeof detail === "string" && `list-${detail}`;
  const inputs = {
    text: () => el("input", { type: "text", value, list, ...on((input) => input.value) }),
    number: () => el("input", { type: "number", step: "any", value, ...on((input) => (input.value === "" ? null : Number(input.value))) }),
    check: () => el("input", { type: "checkbox", checked: Boolean(value), ...on((input) => input.checked) }),
    long: () => el("textarea", { rows: value ? 4 : 1, ...on((input) => input.value) }, value ?? ""),
    lines: () => el("textarea", { rows: 2, ...on((input) => parts(input.value, "\n")) }, (value ?? []).join("\n")),
    names: () => el("input", { type: "text", value: (value ?? []).join(", "), list, placeholder: "protocols, questionnaires", ...on((input) => parts(input.value, ",")) }),
    choice: () => el("select", on((input) => detail[input.selectedIndex][0]), detail.map(([own, text]) => el("option", { selected: own === (value ?? null) }, text))),
  };
  return kind === "check" ? el("label", { class: kind }, inputs[kind](), label) : el("label", { class: kind }, label, inputs[kind]());
}

/** `file` has the plan's `name`, and `replaces` if that file is being edited. `onClose` gets the name if it was saved. */
export function showEditor(container, plan, file, choices, onClose) {
  const editedName = file.replaces ? file.name : null;
  const verdict = el("div", { id: "verdict", class: "stack", role: "status" });
  const lists = { ...choices, tasks: [...choices.protocols, ...choices.questionnaires] };

  async function send(action) {
    const name = (file.name ?? "").toLowerCase().replace(/[^a-z0-9_-]+/g, "-").replace(/^[-_]+/, "") || "plan";
    try {
      const { orders, timed_s, notes, warnings } = await request(`/api/plans/${action}`, { name, plan, replaces: name === editedName });
      if (action === "save") return onClose(name);
      verdict.replaceChildren(
        el("p", { class: "good" }, `✓ It can run: ${Math.round(timed_s / 60)} min for each participant, and the time to read and answer.`),
        ...notes.map((text) => el("p", {}, text)),
        ...warnings.map((text) => el("p", { class: "warn" }, `⚠ ${text}`)),
      );
      if (orders.length) verdict.append(el("details", {}, el("summary", {}, "The orders"), orders.map((order, at) => el("p", {}, `${at + 1}. ${order.join(", ")}`))));
    } catch (error) {
      verdict.replaceChildren(el("p", { class: "alert" }, `✕ ${error instanceof TypeError ? "The server cannot be reached." : error.message}`));
    }
  }

  function group(title, object, fields, ...more) {
    return el("fieldset", {}, el("legend", {}, title), fields.map((own) => field(object, own)), more);
  }

  function repeated(title, items, fields, blank) {
    const change = (edit) => () => {
      edit();
      draw();
    };
    const remove = (at) => el("button", { type: "button", class: "small", onclick: change(() => items.splice(at, 1)) }, "Remove");
    return [
      items.map((item, at) => group(`${title} ${at + 1}`, item, fields, remove(at))),
      el("div", {}, el("button", { type: "button", onclick: change(() => items.push({ ...blank })) }, `Add a ${title.toLowerCase()}`)),
    ];
  }

  function draw() {
    const form = el(
      "form",
      { onsubmit: (event) => event.preventDefault() },
      group("Design", plan, DESIGN),
      group("Each participant", plan, SITTING),
      repeated("Demographic question", plan.demographics, QUESTION, {}),
      repeated("Condition", plan.conditions, CONDITION, NEW_CONDITION),
      group("File", file, [["name", "Save as", "text"]]),
      verdict,
      el(
        "div",
        { class: "row" },
        el("button", { type: "button", class: "primary", onclick: () => send("save") }, "Save"),
        el("button", { type: "button", onclick: () => send("check") }, "Check"),
        el("button", { type: "button", onclick: () => onClose(null) }, "Cancel"),
      ),
      ["rules", "protocols", "questionnaires", "languages", "tasks"].map((name) =>
        el("datalist", { id: `list-${name}` }, lists[name].map((value) => el("option", { value }))),
      ),
    );
    container.replaceChildren(form);
  }

  draw();
}
