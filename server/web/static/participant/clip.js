// Plays the clip that is showing, and tells the server when it begins and ends.

import { el, withToken } from "../common.js";

export function clip({ id, elapsed_s, texts }, send) {
  const video = el("video", { src: withToken(`${location.pathname}clip/${id}`), playsinline: true, disablepictureinpicture: true });
  const shown_ms = performance.now();
  const play = () => {
    // After a reload it goes on from where the server's clock says that it is.
    if (elapsed_s != null) video.currentTime = elapsed_s + (performance.now() - shown_ms) / 1000;
    button.hidden = true;
    video.play().catch(({ name }) => (button.hidden = name !== "NotAllowedError"));
  };
  const button = el("button", { class: "go-on", onclick: play }, "▶");
  button.setAttribute("aria-label", texts.go_on);
  for (const [type, kind] of [["playing", "playing"], ["ended", "ended"], ["error", "failed"]]) {
    video.addEventListener(type, () => send({ kind, id }));
  }
  video.addEventListener("contextmenu", (event) => event.preventDefault());
  play();
  return [video, button];
}
