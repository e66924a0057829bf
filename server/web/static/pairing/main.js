// Stands in for a page whose link has ended, until the operator gives this device the next one.

import { byId, connect, setText } from "../common.js";

const seatPath = location.pathname.split("/").slice(0, 3).join("/");

connect(`${seatPath}/pairing`, {
  onMessage({ code, token }) {
    if (!token) return setText(byId("code"), code);
    const query = new URLSearchParams(location.search);
    query.set("token", token);
    location.replace(`${location.pathname}?${query}`);
  },
  onConnection: () => setText(byId("code"), ""),
});
