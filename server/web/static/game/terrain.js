// Makes the land one platform at a time, just ahead of the view, so that a change of level shows at once.

export const WIDTH = 960;
export const HEIGHT = 540;
const [HIGHEST, LOWEST] = [300, 460];

/** Numbers from 0 to 1 that repeat for a seed. */
export function seeded(seed) {
  let state = (Math.imul(seed, 2654435761) >>> 0) % 2147483646 + 1;
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}

export const firstPlatform = () => ({ left: -200, right: 620, top: 420, things: [] });

/** Gaps and steps stay within a running jump, and both ends of a platform stay clear to land on and leave from. */
export function nextPlatform(before, level, random) {
  const hardness = (level - 1) / 9;
  const gap = random() < 0.3 + 0.6 * hardness ? 55 + (25 + 45 * hardness) * random() : 0;
  const top = Math.min(LOWEST, Math.max(HIGHEST, before.top + Math.round((random() - 0.5) * 4) * 25));
  const left = before.right + gap;
  const right = left + 430 + 260 * random();
  const things = [];
  for (let x = left + 130; x < right - 120; x += 175) {
    if (random() < 0.08 + 0.85 * hardness) things.push(hazard(x, top, hardness, random));
    else things.push({ kind: "spark", x, y: top - 40 - 70 * random() });
  }
  if (gap) things.push({ kind: "spark", x: left - gap / 2, y: Math.min(top, before.top) - 100 });
  return { left, right, top, things };
}

function hazard(x, top, hardness, random) {
  const pick = random() * hardness;
  const motion = { home: x, phase: 6 * random(), pace: 1.2 + 1.6 * hardness };
  if (pick > 0.55) return { kind: "wisp", x, y: top - 90, floor: top, ...motion };
  return pick > 0.22 ? { kind: "crawler", x, y: top - 12, ...motion } : { kind: "thorn", x, y: top - 12 };
}
