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
    const facts = [kind === "unnamed" ? "⚠ recording with no name" : kind.slice(0, -1), participant, name.endsWith(".xdf") && `${megabytes} MB`].filter(Boolean).join(" · ");
    const actions = kind === "recordings" && [
      el("a", { class: "button small", target: "_blank", href: `${withToken("/annotate/")}#${encodeURIComponent(name)}` }, "Annotate"),
      el("button", { class: "small", onclick: () => this.#report(name) }, "Report"),
    ];
    const corrections = ["recordings", "unnamed"].includes(kind) && [
      el("button", { class: "small", onclick: () => this.#reassign(name) }, "Reassign…"),
      el("button", { class: "small", onclick: () => this.#discard(name) }, "Discard"),
    ];
    const link = { href: linkTo(kind, name), ...(kind === "reports" ? { target: "_blank" } : { download: name }) };
    return el("li", {}, el("a", link, name), el("div", { class: "row" }, el("span", { class: "muted" }, facts), actions, corrections));
  }

  #reassign(name) {
    const participant = prompt(`Whose recording is ${name}? Profiles and annotations made from it go along.`)?.trim();
    if (participant) this.#correct(name, "reassign", { participant });
  }

  #discard(name) {
    if (confirm(`Delete ${name} for good, with the profiles, annotations and reports made from it?`)) this.#correct(name, "discard", {});
  }

  async #correct(name, action, body) {
    await this.attempt(() => request(`/api/recordings/${encodeURIComponent(name)}/${action}`, body), { clears: true });
    await this.refresh();
  }

  async #report(recording) {
    byId("report").replaceChildren("Making the report…");
    const made = await this.attempt(() => request("/api/reports", { recording }), { clears: true });
    // A link, since a browser blocks a tab that opens so long after the click.
    byId("report").replaceChildren(made ? el("a", { class: "button", target: "_blank", href: linkTo("reports", made.name) }, "Open the report") : "");
    await this.refresh();
  }
}
