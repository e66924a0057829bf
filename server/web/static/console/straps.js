// The Bluetooth straps nearby, and the choice among them.

import { byId, el, render } from "../common.js";

const NEAR_DBM = -65;

/** `choose` gets an address, or null to let go of the present strap. */
export function showStraps({ player: { straps } }, choose) {
  // Sorted by name, and with no exact strength, so that a button does not move under the pointer.
  const nearby = (straps?.nearby ?? []).map(({ name, address, signal_dbm }) => ({ name, address, isNear: signal_dbm > NEAR_DBM }));
  nearby.sort((a, b) => (a.name + a.address).localeCompare(b.name + b.address));
  render(byId("straps"), [straps?.connected?.address, straps?.wanted, nearby], () => {
    if (!straps) return [];
    if (straps.connected) {
      const another = el("button", { class: "small", onclick: () => choose(null) }, "Choose another strap");
      return el("div", { class: "row" }, el("span", {}, `♥ ${straps.connected.name}`), another);
    }
    return nearby.map(({ name, address, isNear }) =>
      el(
        "button",
        { title: address, disabled: address === straps.wanted, onclick: () => choose(address) },
        address === straps.wanted ? `Connecting to ${name}…` : `Use ${name}`,
        el("span", { class: "muted" }, ` ${isNear ? "near" : "further away"}, …${address.slice(-5)}`),
      ),
    );
  });
}
