// The participant traces their stress over their own screen recording. The page never shows what was measured.

import { byId, clockText, el, request, withToken } from "../common.js";

const SPEED = 2;
const PIXELS_A_STEP = 100; // one notch of a wheel; a touchpad sends many small moves
const KEYS = { ArrowUp: 1, KeyW: 1, ArrowDown: -1, KeyS: -1 };

const recording = decodeURIComponent(location.hash.slice(1));
const path = `/api/recordings/${encodeURIComponent(recording)}`;
const draftKey = `annotation of ${recording}`;
const video = byId("video");
const isTracing = () => document.body.dataset.step === "trace";
let trace = null;
let value = 0;
let pictures = [];

function complain(error) {
  byId("error").textContent = error instanceof TypeError ? "The server cannot be reached. Start it, and try again." : (error?.message ?? "");
}

function align() {
  if (byId("marker").value) byId("offset").value = (Number(byId("marker").value) - video.currentTime).toFixed(2);
}

/** One value for each second of the video that has passed, however late the browser calls. */
function sample() {
  if (!isTracing() || video.seeking || trace.values.length > video.currentTime) return;
  while (trace.values.length <= video.currentTime) trace.values.push(Math.round(value * 100) / 100);
  localStorage.setItem(draftKey, JSON.stringify(trace));
}

function change(by) {
  if (!isTracing() || video.paused) return;
  sample();
  value += by;
}

function draw() {
  if (!isTracing()) return;
  sample();
  const canvas = byId("trace");
  const [width, height] = [(canvas.width = canvas.clientWidth), (canvas.height = canvas.clientHeight)];
  const points = [...trace.values.entries(), [video.currentTime, value]];
  const [lowest, highest] = points.reduce(([low, high], [, y]) => [Math.min(low, y), Math.max(high, y)], [-3, 3]);
  const place = ([x, y]) => [12 + ((width - 24) * x) / Math.max(30, video.currentTime), height - 12 - ((height - 24) * (y - lowest)) / (highest - lowest)];
  const pen = Object.assign(canvas.getContext("2d"), { strokeStyle: "#3fd0bf", fillStyle: "#fff", lineWidth: 3, lineJoin: "round" });
  for (const point of points) pen.lineTo(...place(point));
  pen.stroke();
  pen.beginPath();
  pen.arc(...place(points.at(-1)), 6, 0, 2 * Math.PI);
  pen.fill();
  requestAnimationFrame(draw);
}

function finish() {
  if (!isTracing()) return;
  sample();
  document.body.dataset.step = "done";
  save();
}

async function save() {
  try {
    await request(`${path}/annotation`, trace ?? JSON.parse(localStorage.getItem(draftKey)));
    localStorage.removeItem(draftKey);
    complain(null);
    byId("outcome").textContent = "Saved. Thank you.";
  } catch (error) {
    complain(error);
  }
  byId("save").hidden = !localStorage.getItem(draftKey);
}

/** The game's own picture is aligned already, so there is no file to choose and no marker to find. */
function choosePicture() {
  const picture = pictures[byId("picture").value];
  for (const id of ["file", "marker"]) byId(id).parentElement.hidden = Boolean(picture);
  byId("file").required = !picture;
  byId("marker").value = "";
  byId("offset").value = picture?.offset_s ?? "";
  if (picture) video.src = withToken(`/api/videos/${encodeURIComponent(picture.name)}`);
  else video.removeAttribute("src");
  video.load();
}

byId("picture").addEventListener("change", choosePicture);
byId("file").addEventListener("change", ({ target }) => {
  complain(null);
  if (target.files.length) video.src = URL.createObjectURL(target.files[0]);
});
byId("marker").addEventListener("change", align);
byId("offset").addEventListener("input", () => (byId("marker").value = ""));
byId("prepare").addEventListener("submit", (event) => {
  event.preventDefault();
  if (!video.readyState) return complain(new Error("The video has not loaded. Browsers play MP4 (H.264) and WebM."));
  if (!byId("save").hidden && !confirm("An unsaved trace of this recording will be replaced. Go on?")) return;
  const { name } = pictures[byId("picture").value] ?? byId("file").files[0];
  trace = { video: name, offset_s: Number(byId("offset").value), values: [] };
  document.body.dataset.step = "trace";
  document.activeElement.blur();
  byId("save").hidden = true;
  byId("instruction").textContent = byId("prompt").value;
  video.pause();
  Object.assign(video, { controls: false, currentTime: 0, playbackRate: SPEED });
  draw();
});
byId("finish").addEventListener("click", finish);
byId("save").addEventListener("click", save);

for (const name of ["seeked", "pause"]) video.addEventListener(name, () => trace || align());
for (const name of ["play", "pause"]) video.addEventListener(name, () => (byId("finish").hidden = !video.paused || video.currentTime < 1));
video.addEventListener("timeupdate", sample);
video.addEventListener("ended", finish);
video.addEventListener("error", () => {
  complain(new Error("This video cannot be played. Browsers play MP4 (H.264) and WebM."));
  byId("finish").hidden = false;
});

addEventListener("wheel", (event) => change(event.deltaMode ? -Math.sign(event.deltaY) : -event.deltaY / PIXELS_A_STEP));
addEventListener("keydown", (event) => {
  if (!isTracing() || !(event.code in KEYS || event.code === "Space")) return;
  event.preventDefault();
  if (event.code !== "Space") change(KEYS[event.code]);
  else if (!event.repeat) video.paused ? video.play() : video.pause();
});
addEventListener("beforeunload", (event) => isTracing() && event.preventDefault());
document.addEventListener("visibilitychange", () => document.hidden && video.pause());

byId("save").hidden = !localStorage.getItem(draftKey);
request(path).then(({ participant, markers, pictures: own }) => {
  byId("whose").textContent = `${participant} · ${recording}`;
  const options = markers.map(([time_s, text]) => el("option", { value: time_s }, `${clockText(time_s)}  ${text.slice(0, 80)}`));
  byId("marker").append(el("option", { value: "" }, "no marker: type the offset below"), ...options);
  pictures = own;
  if (!own.length) return;
  byId("own").hidden = false;
  byId("picture").append(...own.map(({ offset_s }, at) => el("option", { value: at }, `Play ${at + 1} of ${own.length}, from ${clockText(offset_s)}`)));
  byId("picture").append(el("option", { value: "" }, "none: choose a file"));
  choosePicture();
}, (error) => complain(recording ? error : new Error("Open this page with Annotate, beside a recording in the console.")));
