// Records the canvas, and sends it to the server a second at a time, so that a crash loses little.

import { request, withToken } from "../common.js";

const FRAMES_A_SECOND = 25;
const BITS_A_SECOND = 1_500_000;
const PART_MS = 1000;
const TYPE = "video/webm;codecs=vp8";
const TRIES = 5;

export class PictureRecorder {
  #recorder = null;

  constructor(canvas) {
    this.canvas = canvas;
  }

  start() {
    if (this.#recorder || !this.canvas.width || !window.MediaRecorder?.isTypeSupported(TYPE)) return;
    const path = `${location.pathname}pictures`;
    const stream = this.canvas.captureStream(FRAMES_A_SECOND);
    const recorder = (this.#recorder = new MediaRecorder(stream, { mimeType: TYPE, videoBitsPerSecond: BITS_A_SECOND }));
    recorder.start(PART_MS);
    // The parts make a video only in order and with none missing, so each waits for the one before.
    let sent = request(path, {}).then(({ name }) => name, () => null);
    const send = (part) => (sent = sent.then((name) => name && upload(`${path}/${name}`, part).then((ok) => ok && name)));
    recorder.ondataavailable = ({ data }) => data.size && send(data);
    recorder.onstop = () => {
      stream.getTracks().forEach((track) => track.stop());
      send(new Blob());
    };
  }

  stop() {
    this.#recorder?.stop();
    this.#recorder = null;
  }
}

async function upload(path, body) {
  for (let tried = 0; tried < TRIES; tried++) {
    const response = await fetch(withToken(path), { method: "POST", body }).catch(() => null);
    if (response) return response.ok;
    await new Promise((resolve) => setTimeout(resolve, PART_MS));
  }
  return false;
}
