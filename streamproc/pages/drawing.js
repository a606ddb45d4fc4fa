// What both pages draw with. Text from the chain is only ever set as text, never as markup.

const byId = (id) => document.getElementById(id);

function shape(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function figure(value, digits = 0) {
  const form = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return value == null ? "–" : (value + 0).toLocaleString("en", form);
}

// Round values between two ends, about `count` of them, each with its label.
function ticksOf(low, high, count) {
  const rough = (high - low) / Math.max(count, 1.5);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const digits = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 8);
  const ticks = [];
  for (let at = Math.ceil(low / step); at * step <= high && ticks.length < 50; at++) {
    ticks.push([at * step, figure(at * step, digits)]);
  }
  return ticks;
}

const pathOf = (points) => points.map(([x, y], at) => `${at ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");

const SEA = [[7, 20, 38], [43, 92, 143], [227, 240, 250]];

// The colour of a share, from 0 to 1, of the intensity scale.
function shade(share) {
  const place = 2 * Math.min(Math.max(share, 0), 1);
  const stop = place < 1 ? 0 : 1;
  return SEA[stop].map((value, i) => value + (SEA[stop + 1][i] - value) * (place - stop));
}

// The ends of that scale for a typed array of levels, in steps of 2 dB so that it does not flicker.
function scaleOf(levels, decibelsEach = 1) {
  const sorted = levels.sort();
  const at = (share) => 2 * Math.round((decibelsEach * (sorted[Math.floor(share * sorted.length)] ?? 0)) / 2);
  return [at(0.01), Math.max(at(0.998), at(0.01) + 2)];
}
