// The report's pictures that zoom, and the details of a chosen track.

const data = JSON.parse(byId("data").textContent);
const [start, stop, lastEdge] = data.seconds;
const whole = { x: [start, stop], y: [-0.5, data.bins.length - 0.5] };
const MARGIN = { left: 62, right: 10, top: 6, bottom: 38 };
const tracks = new Map(); // by number: its rows, and the lines of CSV that they came from
const echoes = data.echoes && new Echoes().take(data.echoes);
let view = structuredClone(whole);
let chosen = null;
let header = "";

// Fills an SVG with axes over some spans, and with what `content` draws inside them.
function chart(svg, height, spans, labels, content, yTicks = null) {
  const width = svg.parentElement.clientWidth;
  const inner = [width - MARGIN.left - MARGIN.right, height - MARGIN.top - MARGIN.bottom];
  const x = (value) => ((value - spans.x[0]) / (spans.x[1] - spans.x[0])) * inner[0];
  const y = (value) => ((spans.y[1] - value) / (spans.y[1] - spans.y[0])) * inner[1];
  const text = (words, left, top, more) => shape("text", { x: left, y: top, "text-anchor": "middle", ...more }, words);
  const parts = [shape("rect", { width: inner[0], height: inner[1], class: "field" })];
  parts.push(shape("svg", { width: inner[0], height: inner[1] }, ...content(x, y, inner)));
  for (const [value, label] of ticksOf(...spans.x, inner[0] / 70)) {
    parts.push(shape("path", { d: `M${x(value)} ${inner[1]}v4`, class: "tick" }), text(label, x(value), inner[1] + 17));
  }
  for (const [value, label] of yTicks ?? ticksOf(...spans.y, inner[1] / 30)) {
    parts.push(shape("path", { d: `M0 ${y(value)}h-4`, class: "tick" }), text(label, -6, y(value) + 4, { "text-anchor": "end" }));
  }
  parts.push(text(labels[0], inner[0] / 2, inner[1] + 34), text(labels[1], -inner[1] / 2, -51, { transform: "rotate(-90)" }));
  svg.setAttribute("width", width);
  svg.setAttribute("height", height);
  svg.replaceChildren(shape("g", { transform: `translate(${MARGIN.left} ${MARGIN.top})` }, ...parts));
}

const stretched = (href, x, y, [left, right], [bottom, top]) => shape("image", {
  href, x: x(left), y: y(top), width: x(right) - x(left), height: y(bottom) - y(top), preserveAspectRatio: "none",
});

// A bin's height in the picture. Bins that were not read have no room there.
function heightOf(bin) {
  const below = Math.max(data.bins.findLastIndex((own) => own <= bin), 0);
  return below + (bin - data.bins[below]) / ((data.bins[below + 1] ?? Infinity) - data.bins[below]);
}

function courses(x, y, [width, height]) {
  const placed = [];
  const order = [...tracks].sort(([a], [b]) => (a === chosen) - (b === chosen));
  const lines = [];
  const labels = [];
  for (const [track, { rows }] of order.reverse()) {
    const points = rows.map((row) => [x(row.seconds), y(row.height)]);
    const seen = Math.max(rows.findLastIndex((row) => !row.coasting), 0);
    const own = { "data-track": track, class: track === chosen ? "course chosen" : "course" };
    const d = `${pathOf(points.slice(0, seen + 1))}h0`;
    lines.unshift(shape("g", own, shape("title", {}, `Track ${track}`), shape("path", { d, class: "reach" }),
      shape("path", { d, class: "edge" }), shape("path", { d }), shape("path", { d: pathOf(points.slice(seen)), class: "coast" })));
    // Its number goes at the first place in view where no other has been put.
    const free = points.find(([left, top]) => left >= 0 && left < width - 16 && top > 0 && top < height
      && placed.every(([a, b]) => Math.abs(a - left) > 26 || Math.abs(b - top) > 13));
    if (free) {
      placed.push(free);
      labels.push(shape("text", { ...own, x: free[0] + 2, y: Math.max(free[1] - 5, 12) }, track));
    }
  }
  return [...lines, ...labels];
}

function drawLane(section, lane) {
  const [picture, trace] = section.querySelectorAll(".viewer > svg");
  const events = (x, bottom) => Object.entries(lane.events).map(([kind, times]) =>
    shape("path", { d: times.map((time) => `M${x(time)} 0V${bottom}`).join(""), class: kind }));
  const rows = [-0.5, data.nRows * data.rowBins - 0.5];
  const ticks = ticksOf(view.y[0] + 1, view.y[1] + 1, 7).map(([at]) => at - 1)
    .filter((at) => at in data.ranges).map((at) => [at, figure(data.ranges[at], data.digits)]);
  chart(picture, data.bins.length > 4 ? 380 : 190, view, ["", data.rangeHeading], (x, y, inner) => [
    ...[data.intensity, lane.hits].map((href) => stretched(href, x, y, [start, lastEdge], rows)),
    shape("path", { d: data.breaks.map((at) => `M0 ${y(at)}H${inner[0]}`).join(""), class: "break" }),
    ...events(x, 14), ...courses(x, y, inner),
  ], ticks);

  const logs = lane.peaks.map((peak) => (peak > 0 ? Math.log10(peak) : null));
  const span = [Math.min(...logs, -0.1) - 0.05, Math.max(...logs, 0.1) + 0.05];
  const timeOf = (column) => start + ((column + 0.5) / logs.length) * (lastEdge - start);
  const decades = [-2, -1, 0, 1, 2, 3, 4].flatMap((at) => (span[1] - span[0] < 1.5 ? [1, 2, 5] : [1]).map((n) => n * 10 ** at));
  chart(trace, 140, { x: view.x, y: span }, ["Time in the stream (s)", "Test ÷ threshold"], (x, y, inner) => [
    ...events(x, inner[1]),
    shape("path", { class: "series", d: logs.map((value, at) =>
      (value == null ? "" : `${logs[at - 1] == null ? "M" : "L"}${x(timeOf(at))} ${y(value)}h0`)).join("") }),
    shape("path", { d: `M0 ${y(0)}H${inner[0]}`, class: "threshold" }),
  ], decades.map((value) => [Math.log10(value), String(value)]).filter(([at]) => at > span[0] && at < span[1]));
}

// A figure of a track over time. An angle runs on through north, and its labels wrap.
function drawSeries(svg, rows, times, { name, label, least, isAngle }) {
  const known = rows.filter((row) => row[name] != null);
  const values = known.map((row) => row[name]);
  for (let at = 1; isAngle && at < values.length; at++) values[at] -= 360 * Math.round((values[at] - values[at - 1]) / 360);
  const sorted = [...values].sort((a, b) => a - b);
  const [low, high] = [sorted[0] ?? 0, sorted.at(-1) ?? 0];
  const pad = Math.max((high - low) / 10, Math.abs(least));
  const span = [low - pad, high + pad];
  const wrapped = ([degrees]) => [degrees, figure(((degrees % 360) + 360) % 360)];
  const line = (x, y, coasting) => shape("path", {
    class: coasting ? "series coast" : "series",
    d: known.map((row, at) => `${at && row.coasting === coasting ? "L" : "M"}${x(row.seconds)} ${y(values[at])}`).join(""),
  });
  const ticks = isAngle ? ticksOf(...span, 5).map(wrapped) : null;
  chart(svg, 190, { x: times, y: span }, ["Time (s)", label], (x, y) => [line(x, y, 0), line(x, y, 1)], ticks);
}

function drawSpectrogram(svg, picture, times) {
  const band = [-data.prf / 2, data.prf / 2];
  chart(svg, 240, { x: times, y: band }, ["Time (s)", "Doppler (Hz)"], (x, y, inner) => [picture
    ? stretched(picture.image, x, y, picture.seconds, band)
    : shape("text", { x: inner[0] / 2, y: inner[1] / 2, "text-anchor": "middle" }, "The run kept no spectrum of it.")]);
}

function drawTrack() {
  const { rows, lines } = tracks.get(chosen);
  const picture = data.spectrograms[chosen];
  const times = [Math.min(rows[0].seconds, picture?.seconds[0] ?? Infinity), rows.at(-1).seconds + 1e-3];
  const panels = [
    { name: "range_m", label: data.rangeHeading, least: data.radar.range_step ?? 1 },
    { name: "doppler_hz", label: "Doppler (Hz)", least: 5 },
    { name: "strength_db", label: "Strength (dB)", least: 3 },
    { name: "bearing_deg", label: "Bearing (°)", least: 3, isAngle: true },
    { name: "course_deg", label: "Course (°)", least: 10, isAngle: true },
    { name: "ground_speed_m_s", label: "Ground speed (m/s)", least: 1 },
  ];
  const isKnown = ({ name }) => rows.some((row) => row[name] != null);
  const shown = (isKnown(panels.at(-1)) ? panels : panels.slice(0, 3)).filter(isKnown);
  const svgs = byId("track").querySelectorAll(".viewer > svg");
  panels.forEach((panel, at) => { svgs[at].parentElement.hidden = !shown.includes(panel); });
  for (const panel of shown) drawSeries(svgs[panels.indexOf(panel)], rows, times, panel);
  if (svgs[panels.length]) drawSpectrogram(svgs[panels.length], picture, times);

  const [link, step] = [byId("csv"), data.steps[chosen]];
  link.href = `data:text/csv;charset=utf-8,${encodeURIComponent([header, ...lines, ""].join("\n"))}`;
  link.download = `track-${chosen}.csv`;
  link.textContent = step ? `Download one row in ${step} as CSV (tracks.csv has them all)` : "Download its CSV";
  byId("track-title").textContent = `Track ${chosen}`;
}

function drawLanes() {
  document.querySelectorAll(".lane").forEach((section, at) => drawLane(section, data.lanes[at]));
}

function draw() {
  drawLanes();
  if (chosen != null) drawTrack();
  if (!byId("plan")) return;
  const placed = [...tracks].flatMap(([track, { rows }]) => {
    const seen = rows.filter((row) => !row.coasting && row.bearing_deg != null);
    const trail = seen.map((row) => [row.range_m, row.bearing_deg]);
    return seen.length ? [{ track, trail, course: seen.at(-1).course_deg, speed: seen.at(-1).ground_speed_m_s }] : [];
  });
  drawPlan(data.radar, placed, { chosen, echoes });
}

function choose(track) {
  if (!tracks.has(track)) return;
  chosen = track;
  for (const row of document.querySelectorAll("tr[data-track]")) {
    row.querySelector("button").setAttribute("aria-pressed", row.classList.toggle("chosen", +row.dataset.track === track));
  }
  byId("track").hidden = false;
  draw();
}

// Scales the view about a point and then shifts it, both given as shares of its width and height.
function move(factor, about = [0.5, 0.5], shift = [0, 0]) {
  ["x", "y"].forEach((axis, at) => {
    const [[low, high], [least, most]] = [view[axis], whole[axis]];
    const smallest = Math.min(at ? 2 : (most - least) / 200, most - least);
    const size = Math.min(Math.max((high - low) * factor, smallest), most - least);
    const first = low + about[at] * (high - low - size) + shift[at] * size;
    view[axis] = [0, size].map((end) => end + Math.min(Math.max(first, least), most - size));
  });
  drawLanes();
}

const ZOOMS = { in: () => move(0.5), out: () => move(2), all: () => move(Infinity) };
const KEYS = {
  "+": ZOOMS.in, "=": ZOOMS.in, "-": ZOOMS.out, 0: ZOOMS.all,
  ArrowLeft: () => move(1, undefined, [-0.2, 0]), ArrowRight: () => move(1, undefined, [0.2, 0]),
  ArrowDown: () => move(1, undefined, [0, -0.2]), ArrowUp: () => move(1, undefined, [0, 0.2]),
};

function listen(picture) {
  const shares = ({ clientX, clientY }) => {
    const field = picture.querySelector(".field").getBoundingClientRect();
    return [(clientX - field.left) / field.width, (field.bottom - clientY) / field.height];
  };
  let last = null;
  picture.addEventListener("wheel", (event) => {
    event.preventDefault();
    move(event.deltaY > 0 ? 1.25 : 0.8, shares(event));
  }, { passive: false });
  picture.addEventListener("dblclick", (event) => move(0.5, shares(event)));
  picture.addEventListener("pointerdown", (event) => { last = shares(event); });
  picture.addEventListener("pointermove", (event) => {
    const now = shares(event);
    // A hand that shakes a little is still clicking.
    if (!event.buttons || !last || Math.hypot(now[0] - last[0], now[1] - last[1]) < 0.01) return;
    move(1, undefined, [last[0] - now[0], last[1] - now[1]]);
    last = now;
  });
  picture.addEventListener("keydown", (event) => {
    if (!KEYS[event.key] || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    KEYS[event.key]();
  });
}

async function readTracks() {
  const packed = new Blob([Uint8Array.from(atob(data.table), (letter) => letter.charCodeAt(0))]);
  const text = await new Response(packed.stream().pipeThrough(new DecompressionStream("gzip"))).text();
  const lines = text.trim().split("\n");
  header = lines.shift();
  const names = header.split(",");
  for (const line of lines) {
    const row = Object.fromEntries(line.split(",").map((cell, at) => [names[at], cell ? +cell : null]));
    row.height = heightOf(row.bin);
    if (!tracks.has(row.track)) tracks.set(row.track, { rows: [], lines: [] });
    tracks.get(row.track).rows.push(row);
    tracks.get(row.track).lines.push(line);
  }
}

await readTracks();
document.body.classList.add("scripted");
for (const still of document.querySelectorAll(".lane details")) still.open = false;
document.querySelectorAll(".lane .viewer > svg[tabindex]").forEach(listen);
addEventListener("click", ({ target }) => {
  ZOOMS[target.dataset?.zoom]?.();
  const own = target.closest?.("[data-track]");
  if (!own) return;
  choose(+own.dataset.track);
  byId("track").scrollIntoView({ block: "nearest" });
});
addEventListener("resize", draw);
if (tracks.has(data.strongest)) choose(data.strongest);
else draw();
