// Choosing the difficulty rules.

import { byId, el, render, request } from "../common.js";

export class RulesChooser {
  #tables = [];

  constructor({ act, attempt }) {
    const refresh = () => attempt(async () => (this.#tables = await request("/api/rules")));
    byId("rule-table").addEventListener("pointerenter", refresh);
    byId("rule-table").addEventListener("focus", refresh);
    byId("rule-table").addEventListener("change", async ({ target }) => {
      await act("rules", { name: target.value });
      target.blur();
    });
    refresh();
  }

  show({ difficulty: { table, can_choose } }) {
    const select = byId("rule-table");
    select.hidden = select.labels[0].hidden = !can_choose;
    const tables = this.#tables.some(({ name }) => name === table) ? this.#tables : [{ name: table, description: "" }, ...this.#tables];
    render(select, tables, () => tables.map(({ name, description }) => el("option", { value: name, title: description }, name)));
    if (document.activeElement !== select) select.value = table;
  }
}
