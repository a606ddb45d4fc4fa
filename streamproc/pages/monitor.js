// The live page. Text from the chain is only ever set as text, never as markup.

const STATES = {
  waiting: "Warming up",
  running: "Running",
  unhealthy: "Not healthy",
  ended: "The run has ended",
  failed: "The run has ended early: see its terminal",
  unfinished: "Contact lost: trying again",
};
const COLOURS = { track: "#e6b800", detection: "#ff8c1a", swap: "#9b51e0", drop: "#e5383b", restart: "#00a0b0" };
const TRACK = "#ffe14d";
const EDGE = "#071426";
// Five updates come each second. After an end, the chain may yet be resumed.
const PATIENCE_MS = 2000;
const AFTER_END_MS = 5000;

const canvas = byId("waterfall");
const pen = canvas.getContext("2d");
const columns = new Map(); // by number: { levels, hits }
const echoes = new Echoes();
let view = {}; // the latest update
let heard = null; // when it came

const themed = (name) => getComputedStyle(canvas).getPropertyValue(name);
const isNarrow = () => canvas.clientWidth < 560;

// What has not changed is left alone, so that a selection lasts and nothing is announced again.
function assign(node, values) {
  for (const [key, value] of Object.entries(values)) if (node[key] !== value) node[key] = value;
}

// Makes a node's children stand for some items. A child whose key is still there stays.
function list(parent, tag, items, keyOf, fill) {
  const old = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const keys = items.map((item, at) => String(keyOf(item, at)));
  for (const [key, child] of old) if (!keys.includes(key)) child.remove();
  items.forEach((item, at) => {
    const child = old.get(keys[at]) ?? document.createElement(tag);
    if (!old.has(keys[at])) child.dataset.key = keys[at];
    if (parent.children[at] !== child) parent.insertBefore(child, parent.children[at] ?? null);
    fill(child, item, at);
  });
}

function fillRow(row, tag, cells, classOf = () => "number") {
  list(row, tag, cells, (_, at) => at, (cell, textContent, at) => assign(cell, { textContent, className: classOf(at) }));
}

function showTable(id, { headings, rows }, faint = []) {
  list(byId(id), "tr", rows.length ? [headings, ...rows] : [], (cells) => cells[0], (row, cells, at) => {
    fillRow(row, at ? "td" : "th", cells);
    assign(row, { className: faint.includes(cells[0]) ? "faint" : "" });
  });
}

function showState(state) {
  assign(byId("state"), { textContent: STATES[state], className: `state ${state}` });
  assign(document, { title: `streamproc: ${STATES[state]}` });
  document.body.classList.toggle("stale", state === "unfinished");
}

function showWarning(textContent) {
  assign(byId("warning"), { hidden: !textContent, textContent });
}

function showAnswer({ headline, warning, note, detections, present, coasting, ended, radar, has_courses }) {
  assign(byId("headline"), { textContent: headline });
  showWarning(warning);
  assign(byId("chance"), { textContent: note });
  assign(byId("detections"), { textContent: figure(detections) });
  showTable("tracks", present, coasting);
  showTable("ended", ended);
  byId("tracks").classList.toggle("with-courses", has_courses);
  document.body.classList.toggle("turning", Boolean(radar.rpm));
  assign(byId("plan-view"), { hidden: !radar.rpm && (radar.latitude == null || radar.bearing == null) });
  // The plan of a turning antenna is the first picture.
  const home = byId(radar.rpm ? "pictures" : "side");
  if (byId("plan-view").parentElement !== home) home.prepend(byId("plan-view"));
}

function showText() {
  const problems = view.verdict?.problems ?? [];
  showState(problems.length && view.state === "running" ? "unhealthy" : view.state);
  assign(byId("verdict"), { hidden: !problems.length, textContent: problems.join("\n") });
  if (view.answer) showAnswer(view.answer);
  assign(byId("source"), { textContent: view.source ?? "" });
  assign(byId("detector"), { textContent: view.detector ?? "–" });
  assign(byId("pfa"), { textContent: view.pfa?.toExponential() ?? "–" });
  const milliseconds = (seconds) => figure(seconds == null ? null : 1e3 * seconds, 1);
  list(byId("stages"), "tr", view.stages, ([name]) => name, (row, [name, own]) => {
    const label = own.detector ? `${name} (${own.detector})` : name;
    const cells = [figure(own.rate), figure(own.backlog), milliseconds(own.latency), milliseconds(own.latency_p99)];
    const classOf = (at) => (at === 5 && own.dropped_frames ? "number bad" : at ? "number" : "");
    fillRow(row, "td", [label, ...cells, figure(own.dropped_frames)], classOf);
  });
  const notices = view.notices.map(({ time, stage, text }) => `${clock(new Date(time * 1e3))} ${stage}: ${text}`);
  list(byId("notices"), "li", [...new Set(notices)].reverse(), String, (item, textContent) => assign(item, { textContent }));
}

const clock = (date) => date.toISOString().slice(11, 19);

function levelRange() {
  const all = [...columns.values()].flatMap(({ levels }) => levels);
  return scaleOf(Float32Array.from(all.filter((level) => level !== null)));
}

// A pixel for each column and row, clear where there is no data.
function intensity(first, low, high) {
  const { n_columns, n_rows } = view.axes;
  const image = new ImageData(n_columns, n_rows);
  for (const [number, { levels }] of columns) {
    levels.forEach((level, row) => {
      const pixel = (n_rows - 1 - row) * n_columns + number - first;
      if (level !== null) image.data.set([...shade((level - low) / (high - low)), 255], 4 * pixel);
    });
  }
  const sheet = new OffscreenCanvas(n_columns, n_rows);
  sheet.getContext("2d").putImageData(image, 0, 0);
  return sheet;
}

function write(text, x, y, align = "center", turn = 0) {
  pen.save();
  pen.translate(x, y);
  pen.rotate(turn);
  Object.assign(pen, { fillStyle: themed("--ink"), textAlign: align, textBaseline: "middle" });
  pen.fillText(text, 0, 0);
  pen.restore();
}

function fill(colour, ...box) {
  pen.fillStyle = colour;
  pen.fillRect(...box);
}

// A dark edge keeps the line clear of a bright sea.
function drawCourse(track, points) {
  const [x, y] = points.at(-1);
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  for (const [strokeStyle, lineWidth] of [[EDGE, 5], [TRACK, 2.5]]) {
    Object.assign(pen, { strokeStyle, lineWidth, lineCap: "round", lineJoin: "round" });
    pen.stroke();
  }
  Object.assign(pen, { strokeStyle: EDGE, fillStyle: TRACK, lineWidth: 4, textAlign: "right" });
  pen.strokeText(track, x - 4, y - 8);
  pen.fillText(track, x - 4, y - 8);
}

function drawPicture({ width, height, x, y }, first, low, high) {
  const { n_rows, row_bins, breaks } = view.axes;
  pen.save();
  pen.beginPath();
  pen.rect(0, 0, width, height);
  pen.clip();
  pen.imageSmoothingEnabled = false;
  const top = y(n_rows * row_bins - 0.5);
  pen.drawImage(intensity(first, low, high), 0, top, width, height - top);
  for (const at of breaks) fill("white", 0, y(at) - 1, width, 3);
  for (const [kind, start, stop] of view.marks) {
    fill(COLOURS[kind], x(start) - 1, 0, x(stop) - x(start) + 2, kind === "drop" ? 12 : height);
  }
  pen.globalAlpha = 0.6;
  for (const [number, { hits }] of columns) {
    for (const at of hits) fill(COLOURS.detection, x(number + 0.5) - 1.5, y(at) - 1.5, 3, 3);
  }
  pen.globalAlpha = 1;
  for (const [track, points] of view.courses) drawCourse(track, points.map(([c, at]) => [x(c), y(at)]));
  pen.restore();
}

function drawAxes({ width, height, x, y }, first) {
  const { n_columns, column_seconds, offset, ticks, range_heading } = view.axes;
  const INK = themed("--ink");
  for (const [at, bin, metres] of ticks) {
    fill(INK, -4, y(at), 4, 1);
    write(metres, -8, y(at), "right");
    if (isNarrow()) continue;
    fill(INK, width, y(at), 4, 1);
    write(bin, width + 8, y(at), "left");
  }
  const [start, seconds] = [offset + first * column_seconds, n_columns * column_seconds];
  const step = (isNarrow() ? 10 : 5) * Math.max(Math.round(seconds / 30), 1);
  for (let time = Math.ceil(start / step) * step; time <= start + seconds; time += step) {
    const place = x((time - offset) / column_seconds);
    fill(INK, place, height, 1, 4);
    write(figure(time), place, height + 14);
  }
  write("Time in the stream (s)", width / 2, height + 33);
  write(range_heading, -63, height / 2, "center", -Math.PI / 2);
  if (!isNarrow()) write("Range bin", width + 52, height / 2, "center", -Math.PI / 2);
}

function drawScale({ width, height }, low, high) {
  for (let row = 0; row < height; row++) {
    fill(`rgb(${shade(1 - row / height)})`, width + 78, row, 14, 1.5);
  }
  for (const share of [0, 0.5, 1]) {
    write(low + share * (high - low), width + 98, (1 - share) * height, "left");
  }
  write("Intensity (dB)", width + 138, height / 2, "center", -Math.PI / 2);
}

function draw() {
  const MARGIN = { left: 72, right: isNarrow() ? 12 : 150, top: 8, bottom: 42 };
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.translate(MARGIN.left, MARGIN.top);
  pen.font = "13px system-ui, sans-serif";
  const width = canvas.clientWidth - MARGIN.left - MARGIN.right;
  const height = canvas.clientHeight - MARGIN.top - MARGIN.bottom;
  fill(themed("--no-data"), 0, 0, width, height);
  if (!view.axes) return write("No frames yet.", width / 2, height / 2);

  const { n_columns, n_bins } = view.axes;
  const first = firstColumn();
  const x = (column) => ((column - first) / n_columns) * width;
  const y = (at) => (1 - (at + 0.5) / n_bins) * height;
  const [plot, [low, high]] = [{ width, height, x, y }, levelRange()];
  drawPicture(plot, first, low, high);
  drawAxes(plot, first);
  if (!isNarrow()) drawScale(plot, low, high);
}

// The picture fills from the left, and then scrolls.
const firstColumn = () => Math.max(view.latest - view.axes.n_columns + 1, 0);

// Updates may come faster than frames are drawn, and a hidden tab draws none.
let wanted = null;
function redraw() {
  wanted ??= requestAnimationFrame(() => {
    wanted = null;
    draw();
    if (byId("plan-view").hidden) return;
    drawPlan(view.answer.radar, view.plan.tracks, { echoes: view.plan.echoes && echoes, azimuth: view.plan.azimuth });
  });
}

function take(update) {
  // A resumed run goes on from where it stood. Any other starts its picture anew.
  if (update.latest < view.latest - (update.axes?.n_columns ?? 0)) columns.clear();
  view = { ...view, columns: [], ...update };
  heard = new Date();
  view.columns.forEach((number, i) => columns.set(number, { levels: view.levels[i], hits: view.hits[i] }));
  for (const number of columns.keys()) if (number < firstColumn() || number > view.latest) columns.delete(number);
  if (update.plan?.echoes) echoes.take(update.plan.echoes);
  assign(byId("bursts"), { hidden: !view.has_pauses });
  showText();
  redraw();
}

// A connection that hangs gives no error, so a timer watches it.
function connect() {
  const updates = new EventSource("updates");
  let timer = null;
  const hasEnded = () => view.state === "ended" || view.state === "failed";
  function retry(wait) {
    clearTimeout(timer);
    updates.close();
    setTimeout(connect, wait);
  }
  function lost() {
    retry(hasEnded() ? PATIENCE_MS : 500);
    if (hasEnded()) return;
    showState("unfinished");
    showWarning(heard ? `Updates stopped at ${clock(heard)} UTC. What is shown is from then.` : "The chain cannot be reached.");
  }
  timer = setTimeout(lost, PATIENCE_MS);
  updates.onerror = lost;
  updates.onmessage = ({ data }) => {
    clearTimeout(timer);
    timer = setTimeout(lost, PATIENCE_MS);
    take(JSON.parse(data));
    if (hasEnded()) retry(AFTER_END_MS);
  };
}

connect();
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
for (const kind of Object.keys(COLOURS)) {
  byId("key").append(Object.assign(document.createElement("i"), { className: kind }), `${kind} `);
}
