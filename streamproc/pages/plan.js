// The plan view of both pages: tracks around the site with north up, over a turning antenna's echoes.

const NO_LEVEL = -32768;
const MOST_PIXELS = 900; // across the picture of the echoes
const VECTOR_SECONDS = [600, 300, 120, 60, 30, 10, 5, 2, 1, 0.5, 0.1];

// The echoes by sector and row, in tenths of a decibel. The server sends those that have changed.
class Echoes {
  take({ n_sectors, near, far, sectors, levels }) {
    const layout = JSON.stringify([n_sectors, near, far]);
    if (layout !== this.layout) {
      Object.assign(this, { layout, n_sectors, near, far, cells: null });
      this.reach = Math.max(...far);
      this.levels = new Int16Array(n_sectors * near.length).fill(NO_LEVEL);
    }
    const given = new Int16Array(Uint8Array.from(atob(levels), (letter) => letter.charCodeAt(0)).buffer);
    const n_rows = near.length;
    sectors.forEach((sector, at) => this.levels.set(given.subarray(at * n_rows, (at + 1) * n_rows), sector * n_rows));
    this.scale = scaleOf(this.levels.filter((level) => level !== NO_LEVEL), 0.1);
    return this;
  }

  // For each pixel of a square that the circle fills, its place in `levels`, or -1.
  cellsOf(size) {
    const radius = size / 2;
    const rows = Int16Array.from({ length: Math.floor(4 * radius) }, (_, quarter) => {
      const range = ((quarter + 0.5) / 4 / radius) * this.reach;
      return this.near.findIndex((near, row) => near <= range && range <= this.far[row]);
    });
    return Int32Array.from({ length: size * size }, (_, pixel) => {
      const east = (pixel % size) + 0.5 - radius;
      const north = radius - Math.floor(pixel / size) - 0.5;
      const row = rows[Math.floor(4 * Math.hypot(east, north))] ?? -1;
      const turns = (Math.atan2(east, north) / (2 * Math.PI) + 1) % 1;
      return row < 0 ? -1 : Math.floor(turns * this.n_sectors) * this.near.length + row;
    });
  }

  paint(sheet, width) {
    const size = Math.min(Math.round(width * devicePixelRatio), MOST_PIXELS);
    if (this.cells?.length !== size * size) this.cells = this.cellsOf(size);
    const [low, high] = this.scale;
    const shades = Array.from({ length: 256 }, (_, at) => [...shade(at / 255), 255]);
    const palette = new Uint32Array(Uint8Array.from(shades.flat()).buffer);
    const colours = Uint32Array.from(this.levels, (level) => {
      const share = Math.min(Math.max((level / 10 - low) / (high - low), 0), 1);
      return level === NO_LEVEL ? 0 : palette[Math.round(255 * share)];
    });
    const image = new ImageData(size, size);
    const pixels = new Uint32Array(image.data.buffer);
    for (let at = 0; at < pixels.length; at++) if (this.cells[at] >= 0) pixels[at] = colours[this.cells[at]];
    Object.assign(sheet, { width: size, height: size });
    sheet.style.width = `${width}px`;
    sheet.getContext("2d").putImageData(image, 0, 0);
  }
}

// Metres to the east and to the south, as a screen counts.
function flat([range, bearing]) {
  const angle = (bearing * Math.PI) / 180;
  return [range * Math.sin(angle), -range * Math.cos(angle)];
}

// A view has a size, the pixel of the site, pixels for a metre, and the range that the radar reaches.
function circleView(room, reach) {
  const size = Math.max(Math.min(room, Math.max(innerHeight - 150, 420)), 120);
  return { width: size, height: size, site: [size / 2, size / 2], scale: (size / 2 - 26) / reach, reach };
}

// The view of an antenna that stares holds the site, the whole beam and every track.
function beamView(width, radar, tracks) {
  const height = 300;
  const reach = radar.last_range || 1;
  const held = [[reach, radar.bearing], ...tracks.flatMap(({ trail }) => trail)].map(flat);
  const [[west, east], [north, south]] = [0, 1].map((axis) =>
    [Math.min, Math.max].map((pick) => held.reduce((end, point) => pick(end, point[axis]), 0)));
  const scale = Math.min((width - 90) / (east - west), (height - 50) / (south - north));
  const site = [(width - scale * (west + east)) / 2, (height - scale * (north + south)) / 2];
  return { width, height, site, scale, reach };
}

const pixelOf = ({ site, scale }, polar) => flat(polar).map((metres, axis) => site[axis] + scale * metres);

function rings(view, labelBearing, count) {
  const [cx, cy] = view.site;
  return ticksOf(view.reach / 50, view.reach, count).flatMap(([range, label]) => {
    const [x, y] = pixelOf(view, [range, labelBearing]);
    return [
      shape("circle", { cx, cy, r: view.scale * range, class: "ring" }),
      shape("text", { x: x - 6, y: y + 15, "text-anchor": "end", class: "ring-label" }, `${label} m`),
    ];
  });
}

function compass(view) {
  const outside = (pixels, bearing) => pixelOf(view, [view.reach + pixels / view.scale, bearing]);
  return Array.from({ length: 12 }, (_, at) => 30 * at).flatMap((bearing) => {
    const [x, y] = outside(15, bearing);
    return [
      shape("path", { d: pathOf([outside(0, bearing), outside(4, bearing)]) }),
      shape("text", { x, y: y + 4, "text-anchor": "middle", "font-size": 11, "font-weight": bearing ? 400 : 700 }, bearing || "N"),
    ];
  });
}

const isMoving = ({ course, speed }) => course != null && speed != null;

// The longest round time in which the usual track goes under a sixth of the radar's reach.
function vectorSeconds(tracks, reach) {
  const speeds = tracks.filter(isMoving).map(({ speed }) => speed).sort((a, b) => a - b);
  if (!speeds.length) return null;
  const usual = speeds[Math.floor(0.75 * speeds.length)];
  return VECTOR_SECONDS.find((seconds) => usual * seconds < reach / 6) ?? VECTOR_SECONDS.at(-1);
}

// A number goes at a corner of its dot where no other has been put, if it can away from the vector.
function labelPlace([x, y], [aheadX, aheadY], taken) {
  const corners = [[1, -1], [1, 1], [-1, -1], [-1, 1]];
  const along = ([right, down]) => Math.abs(right * aheadX + down * aheadY);
  const place = corners.sort((a, b) => along(a) - along(b))
    .map(([right, down]) => [x + 13 * right, y + 4 + 11 * down])
    .find(([left, top]) => taken.every(([a, b]) => Math.abs(a - left) > 20 || Math.abs(b - top) > 12));
  if (place) taken.push(place);
  return place;
}

function plannedTrack(view, track, seconds, isChosen, taken) {
  const points = track.trail.map((polar) => pixelOf(view, polar));
  const [x, y] = points.at(-1);
  const d = pathOf(points);
  const parts = [shape("path", { d, class: "edge" }), shape("path", { d, class: "trail" })];
  let ahead = [0, 0];
  if (isMoving(track)) {
    ahead = flat([view.scale * track.speed * seconds, track.course]);
    const vector = pathOf([[x, y], [x + ahead[0], y + ahead[1]]]);
    parts.push(shape("path", { d: vector, class: "edge" }), shape("path", { d: vector, class: "vector" }));
  }
  parts.push(shape("circle", { cx: x, cy: y, r: 4 }));
  const label = labelPlace([x, y], ahead, taken);
  if (label) parts.push(shape("text", { x: label[0], y: label[1], "text-anchor": "middle" }, track.track));
  const kind = `planned${isChosen ? " chosen" : ""}${track.coasting ? " unseen" : ""}`;
  return shape("g", { class: kind, "data-track": track.track }, ...parts);
}

function planNote(radar, echoes, seconds) {
  const sentences = [];
  if (echoes) sentences.push(`The echoes run from ${echoes.scale[0]} dB, dark, to ${echoes.scale[1]} dB.`);
  if (seconds) sentences.push(`The straight line ahead of a track is how far it goes in ${seconds} s.`);
  if (radar.assumed_ranges) sentences.push("The ranges are assumed.");
  return sentences.join(" ");
}

// Each track has its number, a trail of ranges and bearings, and perhaps a course and a speed.
function drawPlan(radar, tracks, { chosen = null, echoes = null, azimuth = null } = {}) {
  const svg = byId("plan");
  const holder = svg.parentElement;
  const turns = Boolean(radar.rpm);
  const room = holder.clientWidth;
  const view = turns ? circleView(room, echoes?.reach || radar.last_range || 1) : beamView(room, radar, tracks);
  holder.classList.toggle("on-echoes", Boolean(echoes));
  const sheet = holder.querySelector("canvas");
  if (echoes) echoes.paint(sheet ?? holder.insertBefore(document.createElement("canvas"), svg), 2 * view.scale * view.reach);
  else sheet?.remove();

  const parts = turns ? [...rings(view, 0, 6), ...compass(view)] : rings(view, radar.bearing, 5);
  if (!turns) parts.push(shape("text", { x: 4, y: 14, "font-weight": 600 }, "↑ N"));
  const beam = turns ? azimuth : radar.bearing;
  if (beam != null) parts.push(shape("path", { d: pathOf([view.site, pixelOf(view, [view.reach, beam])]), class: "beam" }));
  parts.push(shape("circle", { cx: view.site[0], cy: view.site[1], r: 3, class: "site" }));

  // The chosen track is the first to get a number, and the last to be drawn.
  const seconds = vectorSeconds(tracks, view.reach);
  const taken = [];
  const order = [...tracks].sort((a, b) => (b.track === chosen) - (a.track === chosen));
  parts.push(...order.map((track) => plannedTrack(view, track, seconds, track.track === chosen, taken)).reverse());
  svg.setAttribute("width", view.width);
  svg.setAttribute("height", view.height);
  svg.replaceChildren(...parts);
  const note = planNote(radar, echoes, seconds);
  if (byId("plan-note").textContent !== note) byId("plan-note").textContent = note;
}
