// Draws the world. `tension` runs from 0, a clear morning, to 1, a red storm.

import { HEIGHT, WIDTH } from "./terrain.js";
import { RADIUS } from "./world.js";

const LOOKS = {
  skyTop: [[58, 126, 176], [30, 10, 34]],
  skyLow: [[255, 224, 178], [196, 62, 44]],
  sun: [[255, 249, 226], [255, 150, 96]],
  far: [[139, 180, 190], [118, 38, 50]],
  middle: [[88, 147, 160], [78, 26, 46]],
  near: [[52, 110, 124], [50, 18, 38]],
  soil: [[31, 56, 68], [22, 10, 22]],
  grass: [[126, 214, 160], [214, 110, 84]],
};
const TURN = 2 * Math.PI;

export function draw(canvas, world, { tension, glow, time_s }) {
  const width = Math.round(canvas.clientWidth * devicePixelRatio);
  if (canvas.width !== width) Object.assign(canvas, { width, height: Math.round((width * HEIGHT) / WIDTH) });
  const pen = canvas.getContext("2d");
  const ink = (name, alpha = 1) => `rgb(${LOOKS[name][0].map((calm, at) => calm + (LOOKS[name][1][at] - calm) * tension).join(" ")} / ${alpha})`;
  pen.setTransform(width / WIDTH, 0, 0, width / WIDTH, 0, 0);

  const sky = pen.createLinearGradient(0, 0, 0, HEIGHT * 0.75);
  sky.addColorStop(0, ink("skyTop"));
  sky.addColorStop(1, ink("skyLow"));
  pen.fillStyle = sky;
  pen.fillRect(0, 0, WIDTH, HEIGHT);
  halo(pen, 700, 170 + 70 * tension, 190, ink("sun", 0.55), ink("sun", 0));
  disc(pen, 700, 170 + 70 * tension, 42, ink("sun"));
  [["far", 0.08, 290], ["middle", 0.2, 345], ["near", 0.42, 410]].forEach(([name, speed, base]) => hills(pen, world.camera * speed + base * 9, base, tension, ink(name)));
  weather(pen, tension, time_s, world.camera);

  pen.translate(-world.camera, 0);
  for (const platform of world.platforms) ground(pen, platform, ink, time_s * (1 + 4 * Math.round(tension)));
  for (const thing of world.platforms.flatMap(({ things }) => things)) THINGS[thing.kind](pen, thing, time_s);
  hero(pen, world, glow);
}

function disc(pen, x, y, radius, fill) {
  pen.fillStyle = fill;
  pen.beginPath();
  pen.arc(x, y, radius, 0, TURN);
  pen.fill();
}

function halo(pen, x, y, radius, inner, outer) {
  const light = pen.createRadialGradient(x, y, 0, x, y, radius);
  light.addColorStop(0, inner);
  light.addColorStop(1, outer);
  disc(pen, x, y, radius, light);
}

function shape(pen, points, fill, outline) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.closePath();
  pen.fillStyle = fill;
  pen.fill();
  if (outline) Object.assign(pen, { strokeStyle: outline, lineWidth: 1.5, lineJoin: "round" }).stroke();
}

/** Round hills turn to peaks under tension, so the two looks differ in more than colour. */
function hills(pen, offset, base, tension, fill) {
  const points = [[WIDTH, HEIGHT], [0, HEIGHT]];
  for (let x = 0; x <= WIDTH; x += 4) {
    const wave = (length) => {
      const round = Math.sin((x + offset) / length);
      return round + (Math.asin(round) - round) * tension;
    };
    points.push([x, base - 36 * wave(150) - (14 + 10 * tension) * wave(47)]);
  }
  shape(pen, points, fill);
}

function weather(pen, tension, time_s, camera) {
  const wrap = (value, size) => ((value % size) + size) % size;
  Object.assign(pen, { strokeStyle: `rgb(255 205 190 / ${0.35 * tension})`, lineWidth: 1.2 }).beginPath();
  for (let drop = 0; drop < 90; drop++) {
    const [x, y] = [wrap(drop * drop * 37 - time_s * 260 - camera * 0.6, WIDTH), wrap(drop * 97 + time_s * (620 + drop * 2), HEIGHT)];
    pen.moveTo(x, y);
    pen.lineTo(x - 7, y + 18);
  }
  pen.stroke();
  for (let seed = 0; seed < 22; seed++) {
    const [x, y] = [wrap(seed * seed * 53 + time_s * 9 - camera * 0.3, WIDTH), 90 + wrap(seed * 71, 290) + 12 * Math.sin(time_s * 0.6 + seed)];
    disc(pen, x, y, 1.8, `rgb(255 255 255 / ${0.55 * (1 - tension)})`);
  }
}

function ground(pen, { left, right, top }, ink, wind_s) {
  for (const [fill, height, reach] of [[ink("soil"), HEIGHT, 0.5], [ink("grass"), 11, 3]]) {
    pen.fillStyle = fill;
    pen.beginPath();
    pen.roundRect(left - reach, top, right - left + 2 * reach, height, 6);
    pen.fill();
  }
  for (let x = left + 14; x < right - 14; x += 23 + (Math.abs(Math.floor(x)) % 37)) {
    shape(pen, [[x - 2, top + 1], [x + 3 * Math.sin(wind_s * 1.5 + x), top - 9], [x + 2, top + 1]], ink("grass"));
    disc(pen, x, top + 30 + (Math.abs(Math.floor(x * 7)) % 90), 2.5, ink("near", 0.5));
  }
}

const star = (x, y, points, outer, inner, turn) =>
  Array.from({ length: 2 * points }, (_, at) => {
    const [angle, radius] = [turn + (at * Math.PI) / points, at % 2 ? inner : outer];
    return [x + radius * Math.cos(angle), y + radius * Math.sin(angle)];
  });

const THINGS = {
  spark(pen, { x, y }, time_s) {
    const bob = y + 3 * Math.sin(time_s * 3 + x);
    halo(pen, x, bob, 24, "rgb(255 240 170 / 0.6)", "rgb(255 240 170 / 0)");
    shape(pen, star(x, bob, 4, 11, 4, 0), "#fff7cf");
  },
  thorn(pen, { x, y }) {
    const outline = [[-19, 12], [-14, -7], [-7, 7], [0, -17], [7, 7], [14, -7], [19, 12]];
    shape(pen, outline.map(([dx, dy]) => [x + dx, y + dy]), "#2a1030", "#ff9ab0");
  },
  crawler(pen, { x, y }) {
    shape(pen, star(x, y - 3, 9, 17, 11, x / 14), "#2a1030", "#ff9ab0");
    for (const side of [-4, 4]) disc(pen, x + side, y - 5, 2.2, "#fff");
  },
  wisp(pen, { x, y }, time_s) {
    halo(pen, x, y, 34, "rgb(255 90 140 / 0.5)", "rgb(255 90 140 / 0)");
    shape(pen, star(x, y, 5, 17, 8, time_s * 4), "#2a1030", "#ff9ab0");
  },
};

/** The lantern brightens with each of the player's heartbeats. */
function hero(pen, { hero: { x, y, vx, vy, facing, safeUntil_s }, time_s }, glow) {
  pen.globalAlpha = time_s < safeUntil_s ? 0.5 : 1;
  halo(pen, x, y, 58 + 16 * glow, `rgb(255 217 138 / ${0.4 + 0.25 * glow})`, "rgb(255 217 138 / 0)");
  const stride = vy ? 4 : (Math.sin(x / 9) * 5 * Math.abs(vx)) / 270;
  for (const side of [-1, 1]) disc(pen, x + side * (5 + stride), y + RADIUS - 3, 4, "#5a3a16");
  Object.assign(pen, { strokeStyle: "#5a3a16", lineWidth: 2.5, fillStyle: "#ffd98a" }).beginPath();
  pen.arc(x, y - RADIUS - 2, 6, Math.PI, 0);
  pen.stroke();
  pen.beginPath();
  pen.roundRect(x - 12, y - RADIUS - 2, 24, 2 * RADIUS - 3, 9);
  pen.fill();
  pen.stroke();
  for (const side of [-4, 4]) disc(pen, x + side + 3 * facing, y - 6, 2, "#3a2408");
  pen.globalAlpha = 1;
}
