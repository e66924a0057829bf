// The stored files: downloads, and each recording's annotation page and report.

import { byId, el, render, request, withToken } from "../common.js";

const linkTo = (kind, name) => withToken(`/api/files/${kind}/${encodeURIComponent(name)}`);

export class FilesCard {
  constructor({ attempt }) {
    this.attempt = attempt;
    byId("report-all").addEventListener("click", () => this.#report(null));
  }

  refresh() {
    return this.attempt(async () => {
      const files = await request("/api/files");
      const participants = [...new Set(files.map(({ participant }) => participant).filter(Boolean))].sort();
      render(byId("participants"), participants, () => participants.map((value) => el("option", { value })));
      const rows = files.map(({ kind, name, participant, bytes }) => [kind, name, participant, (bytes / 1e6).toFixed(1)]);
      render(byId("files"), rows, () => rows.map((row) => this.#fileView(...row)));
    });
  }

  #fileView(kind, name, participant, megabytes) {
    const facts = [kind.slice(0, -1), participant, name.endsWith(".xdf") && `${megabytes} MB`].filter(Boolean).join(" · ");
    const actions = kind === "recordings" && [
      el("a", { class: "button small", target: "_blank", href: `${withToken("/annotate/")}#${encodeURIComponent(name)}` }, "Annotate"),
      el("button", { class: "small", onclick: () => this.#report(name) }, "Report"),
    ];
    const link = { href: linkTo(kind, name), ...(kind === "reports" ? { target: "_blank" } : { download: name }) };
    return el("li", {}, el("a", link, name), el("div", { class: "row" }, el("span", { class: "muted" }, facts), actions));
  }

  async #report(recording) {
    byId("report").replaceChildren("Making the report…");
    const made = await this.attempt(() => request("/api/reports", { recording }), { clears: true });
    // A link, since a browser blocks a tab that opens so long after the click.
    byId("report").replaceChildren(made ? el("a", { class: "button", target: "_blank", href: linkTo("reports", made.name) }, "Open the report") : "");
    await this.refresh();
  }
}
