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

// Tracks around the site, with north up. Each is a number and its pairs of range and bearing.
function drawPlan(svg, radar, tracks, chosen = null) {
  const [width, height] = [svg.parentElement.clientWidth - 28, 300];
  const flat = ([range, bearing]) => [range * Math.sin((bearing * Math.PI) / 180), -range * Math.cos((bearing * Math.PI) / 180)];
  // The view holds the site, the whole beam and every track.
  const tip = [radar.last_range || 1, radar.bearing];
  const held = [[0, 0], tip, ...tracks.flatMap(([, course]) => course)].map(flat);
  const [[west, east], [north, south]] = [0, 1].map((axis) =>
    [Math.min, Math.max].map((pick) => held.reduce((end, point) => pick(end, point[axis]), 0)));
  const scale = Math.min((width - 90) / (east - west), (height - 50) / (south - north));
  const site = [(width - scale * (west + east)) / 2, (height - scale * (north + south)) / 2];
  const place = (polar) => flat(polar).map((value, axis) => site[axis] + scale * value);
  const parts = [shape("path", { d: pathOf([site, place(tip)]), class: "beam" })];
  for (const [range, label] of ticksOf(tip[0] / 50, tip[0], 5)) {
    const [x, y] = place([range, radar.bearing]);
    parts.push(shape("circle", { cx: site[0], cy: site[1], r: scale * range, class: "ring" }));
    parts.push(shape("text", { x: x - 6, y: y + 15, "text-anchor": "end", class: "ring-label" }, `${label} m`));
  }
  parts.push(shape("text", { x: 4, y: 14, "font-weight": 600 }, "↑ N"), shape("circle", { cx: site[0], cy: site[1], r: 3 }));
  for (const [track, course] of tracks) {
    const points = course.map(place);
    const [x, y] = points.at(-1);
    parts.push(shape("g", { class: track === chosen ? "planned chosen" : "planned", "data-track": track },
      shape("path", { d: pathOf(points) }),
      shape("circle", { cx: x, cy: y, r: 4 }),
      shape("text", { x: x + 7, y: y - 5 }, tracks.length <= 30 || track === chosen ? track : "")));
  }
  svg.setAttribute("width", width);
  svg.setAttribute("height", height);
  svg.replaceChildren(...parts);
}
