// The rules of play. It knows nothing of the page or the server.

import { firstPlatform, HEIGHT, nextPlatform, seeded, WIDTH } from "./terrain.js";

export const STEP_S = 1 / 120;
export const RADIUS = 15;
const [RUN, JUMP, GRAVITY] = [270, 720, 1900];
const FORGIVEN_S = 0.1; // a jump still counts just after the edge, or just before landing
const [SPARK_POINTS, HURT_POINTS, HURT_HEALTH, SAFE_S] = [1, -4, 20, 1.5];

export class World {
  health = 100;
  score = 0;
  time_s = 0;
  camera = 0;
  platforms = [firstPlatform()];
  hero = { x: 160, y: 420 - RADIUS, vx: 0, vy: 0, facing: 1, stood_s: 0, safeUntil_s: 0 };
  #home = this.platforms[0];
  #pressed_s = -1;
  #wasPressing = false;

  /** `report(points, mistakes)` hears every change of score. */
  constructor(seed, level, report) {
    this.random = seeded(seed);
    this.report = report;
    this.#grow(level);
  }

  step(controls, level) {
    this.time_s += STEP_S;
    this.#move(controls);
    this.camera = Math.max(this.camera, this.hero.x - WIDTH * 0.42);
    this.#grow(level);
    for (const platform of this.platforms) platform.things = platform.things.filter((thing) => this.#meet(thing));
    if (this.hero.y > HEIGHT + 60) this.#recover();
  }

  heal(amount) {
    this.health = Math.min(100, this.health + amount);
  }

  #grow(level) {
    while (this.platforms.at(-1).right < this.camera + WIDTH + 20) this.platforms.push(nextPlatform(this.platforms.at(-1), level, this.random));
    this.platforms = this.platforms.filter((platform) => platform.right > this.camera - 100);
  }

  #move({ left, right, jump }) {
    const { hero, time_s } = this;
    const direction = Number(Boolean(right)) - Number(Boolean(left));
    hero.vx += (direction * RUN - hero.vx) * 16 * STEP_S;
    hero.facing = direction || hero.facing;
    if (jump && !this.#wasPressing) this.#pressed_s = time_s;
    this.#wasPressing = jump;
    if (time_s - this.#pressed_s < FORGIVEN_S && time_s - hero.stood_s < FORGIVEN_S) [hero.vy, hero.stood_s] = [-JUMP, -1];
    hero.vy += GRAVITY * STEP_S * (hero.vy < 0 && !jump ? 2 : 1);

    const [wasX, wasFeet] = [hero.x, hero.y + RADIUS];
    hero.x = Math.max(this.camera + RADIUS, hero.x + hero.vx * STEP_S);
    hero.y += hero.vy * STEP_S;
    for (const platform of this.platforms) {
      if (hero.x + RADIUS * 0.7 < platform.left || hero.x - RADIUS * 0.7 > platform.right || hero.y + RADIUS < platform.top) continue;
      if (wasFeet > platform.top + 1) {
        [hero.x, hero.vx] = [wasX, 0];
      } else {
        Object.assign(hero, { y: platform.top - RADIUS, vy: 0, stood_s: time_s });
        this.#home = platform;
      }
    }
  }

  /** Moves a thing and says whether it stays. */
  #meet(thing) {
    const swing = Math.sin(this.time_s * thing.pace + thing.phase);
    if (thing.kind === "crawler") thing.x = thing.home + 34 * swing;
    if (thing.kind === "wisp") thing.y = thing.floor - 85 + 62 * swing;
    const distance = Math.hypot(thing.x - this.hero.x, thing.y - this.hero.y);
    if (thing.kind !== "spark") {
      if (distance < RADIUS + 11 && this.time_s > this.hero.safeUntil_s) this.#hurt();
      return true;
    }
    if (distance < RADIUS + 16) this.#count(SPARK_POINTS, 0);
    return distance >= RADIUS + 16;
  }

  #recover() {
    const platform = this.platforms.find(({ right }) => right >= this.#home.right && right > this.camera + 120);
    const x = Math.max(platform.right - 90, this.camera + RADIUS);
    Object.assign(this.hero, { x, y: platform.top - 80, vx: 0, vy: 0 });
    this.#hurt();
  }

  #hurt() {
    this.health = Math.max(0, this.health - HURT_HEALTH);
    this.hero.safeUntil_s = this.time_s + SAFE_S;
    this.#count(HURT_POINTS, 1);
  }

  #count(points, mistakes) {
    this.score += points;
    this.report(points, mistakes);
  }
}
