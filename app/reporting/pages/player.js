// Plays a run back on the map. Text from the run is only ever set as text, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("data").textContent);
const canvas = byId("map");
const SECONDS_TO_PLAY = 20;
const MOST_FLIGHTS_DRAWN = 4000;
const MOST_NAMED = 15;
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const duration = run.end - run.start;
const longestFlight = run.flights.reduce((most, [sent, ended]) => Math.max(most, ended - sent), 0);
const state = { time: run.end, playing: false, chosen: null, hidden: new Set(), places: [] };

function add(parent, tag, text = "", style = {}) {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  Object.assign(child.style, style);
  return child;
}

const format = (value) =>
  value.toLocaleString("en", Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 });
const decimals = duration < 100 ? 3 : duration < 10000 ? 1 : 0;
const clock = (time) => time.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
const typeColour = (type) => run.palette[(type + 1) % run.palette.length];
const during = (spans, time) => (spans ?? []).some(([start, end]) => start <= time && time < end);

// How many rows, sorted by their first item, have that item at or before `time`.
function countUpTo(rows, time) {
  let [low, high] = [0, rows.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (rows[middle][0] <= time) low = middle + 1;
    else high = middle;
  }
  return low;
}

function flightsBetween(start, end) {
  return run.flights
    .slice(countUpTo(run.flights, start - longestFlight - 1e-9), countUpTo(run.flights, end))
    .filter(([, ended, , , type]) => ended >= start && !state.hidden.has(type));
}

function placeOf(agent, time) {
  const way = run.ways[agent] ?? [];
  const after = countUpTo(way, time);
  if (after === 0) return run.homes[agent];
  const [t0, x0, y0] = way[after - 1];
  if (after === way.length) return [x0, y0];
  const [t1, x1, y1] = way[after];
  const share = (time - t0) / (t1 - t0);
  return [x0 + share * (x1 - x0), y0 + share * (y1 - y0)];
}

function valueOf(agent, time) {
  const values = run.values[agent] ?? [];
  return values[countUpTo(values, time) - 1]?.[1] ?? undefined;
}

function shade(share) {
  const along = Math.min(Math.max(share, 0), 1) * (VIRIDIS.length - 1);
  const stop = Math.min(Math.floor(along), VIRIDIS.length - 2);
  return `rgb(${VIRIDIS[stop].map((part, i) => Math.round(part + (along - stop) * (VIRIDIS[stop + 1][i] - part)))})`;
}

function conditionOf(agent, time) {
  if (during(run.down[agent], time)) return "down";
  return during(run.captured[agent], time) ? "captured" : "honest";
}

function colourOf(agent, time) {
  const [condition, value] = [conditionOf(agent, time), valueOf(agent, time)];
  if (condition !== "honest" || !run.valueRange) return run.colours[condition];
  if (value === undefined) return run.colours.link;
  const [low, high] = run.valueRange;
  return shade((value - low) / (high - low || 1));
}

// What is broken at this time, and what has been repaired: links, and agents paired with themselves.
function damageAt(time) {
  const begun = run.outages.filter(([, , since]) => since <= time);
  const broken = begun.filter(([, , , until]) => until === null || time < until);
  const names = new Set(broken.flatMap(([a, b]) => [`${a} ${b}`, `${b} ${a}`]));
  const isSound = ([a, b]) => !names.has(`${a} ${b}`);
  return { broken, repaired: begun.filter(isSound), isSound };
}

function drawMap() {
  const width = canvas.clientWidth;
  const height = Math.max(180, Math.min((width * run.size[1]) / run.size[0], 0.7 * innerHeight));
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, width, height);

  const scale = Math.min(width / run.size[0], height / run.size[1]);
  const onScreen = ([x, y]) => [(x - run.size[0] / 2) * scale + width / 2, (y - run.size[1] / 2) * scale + height / 2];
  const { time } = state;
  const places = (state.places = run.ids.map((_, agent) => onScreen(placeOf(agent, time))));
  const radius = Math.min(5.5, Math.max(1.2, width / 14 / Math.sqrt(places.length)));
  const circle = (place, size) => {
    pen.beginPath();
    pen.arc(...place, size, 0, 2 * Math.PI);
  };
  const lines = (pairs, colour, thickness) => {
    pen.beginPath();
    for (const [a, b] of pairs) {
      pen.moveTo(...places[a]);
      pen.lineTo(...places[b]);
    }
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness }).stroke();
  };

  pen.beginPath();
  for (const ring of run.ground) {
    ring.forEach((corner, n) => pen[n ? "lineTo" : "moveTo"](...onScreen(corner)));
    pen.closePath();
  }
  Object.assign(pen, { fillStyle: run.colours.ground, strokeStyle: "#777" }).fill("evenodd");
  pen.stroke();
  pen.globalAlpha = 0.16;
  places.forEach((place, agent) => {
    const condition = conditionOf(agent, time);
    if (!run.disc || condition === "down") return;
    circle(place, run.disc * scale);
    Object.assign(pen, { fillStyle: run.colours[condition] }).fill();
  });
  pen.globalAlpha = 1;
  const { broken, repaired, isSound } = damageAt(time);
  lines(repaired, run.colours.repaired, 2 + radius);
  for (const [agent] of repaired.filter(([a, b]) => a === b)) {
    circle(places[agent], 1.5 + 1.6 * radius);
    Object.assign(pen, { fillStyle: run.colours.repaired }).fill();
  }
  lines(broken.length ? run.links.filter(isSound) : run.links, run.colours.link, Math.min(1, radius / 3));
  pen.setLineDash([4, 3]);
  lines(broken, run.colours.broken, Math.min(1, radius / 2));
  pen.setLineDash([]);
  if (time >= run.end) lines(run.stressed, run.colours.stressed, radius / 2);
  else drawFlights(pen, places, radius, circle, lines);

  places.forEach((place, agent) => {
    circle(place, radius);
    Object.assign(pen, { fillStyle: colourOf(agent, time) }).fill();
    if (run.accused[agent] <= time || agent === state.chosen) {
      const chosen = agent === state.chosen;
      circle(place, radius + (chosen ? 6 : 3));
      Object.assign(pen, { strokeStyle: chosen ? "#cc79a7" : run.colours.accused, lineWidth: chosen ? 3 : 1.3 }).stroke();
    }
  });
  drawMarks(pen, places, radius + 4);
  if (places.length <= MOST_NAMED) drawNames(pen, places, radius + 6, width);
}

function drawNames(pen, places, gap, width) {
  Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: "#1c2430", textBaseline: "middle" });
  places.forEach(([x, y], agent) => {
    pen.textAlign = x < 0.8 * width ? "left" : "right";
    pen.fillText(run.ids[agent].slice(0, 14), x < 0.8 * width ? x + gap : x - gap, y);
  });
}

function drawMarks(pen, places, reach) {
  Object.assign(pen, { strokeStyle: run.colours.accused, fillStyle: run.colours.staff, lineWidth: 1.3 });
  for (const [x, y] of run.marked.map((agent) => places[agent])) pen.strokeRect(x - reach, y - reach, 2 * reach, 2 * reach);
  for (const [x, y] of run.staff.map((agent) => places[agent])) {
    pen.beginPath();
    for (const [dx, dy] of [[1, 0], [0, 1], [-1, 0], [0, -1]]) pen.lineTo(x + reach * dx, y + reach * dy);
    pen.fill();
  }
}

// A message is far quicker than a frame, so it leaves a trail for a few frames.
function drawFlights(pen, places, radius, circle, lines) {
  const trail = (duration * byId("speed").value) / SECONDS_TO_PLAY / 10;
  const flights = flightsBetween(state.time - trail, state.time).slice(-MOST_FLIGHTS_DRAWN);
  for (const [sent, ended, from, to, type, dropped] of flights) {
    pen.globalAlpha = Math.min(0.6, 6 / Math.sqrt(flights.length));
    pen.setLineDash(dropped ? [3, 3] : []);
    lines([[from, to]], typeColour(type), radius / 3);
    if (state.time < ended) {
      const share = (state.time - sent) / (ended - sent);
      pen.globalAlpha = 1;
      circle(places[from].map((start, axis) => start + share * (places[to][axis] - start)), radius / 2);
      Object.assign(pen, { fillStyle: typeColour(type) }).fill();
    }
  }
  pen.globalAlpha = 1;
  pen.setLineDash([]);
}

function showLedger() {
  const [holder, agent] = [byId("ledger"), state.chosen];
  holder.replaceChildren();
  if (agent === null) return;
  const [role, totals, byType] = run.ledger[agent];
  const value = valueOf(agent, state.time);
  const noted = value === undefined ? "" : `, ${run.shadeBy} ${format(value)}`;
  add(holder, "p", `${run.ids[agent]}: ${role}, ${conditionOf(agent, state.time)}${noted}`);
  const table = add(holder, "table");
  const rows = [...byType.map(([type, ...counts]) => [run.types[type], ...counts]), ["whole run", ...totals]];
  const head = add(table, "tr");
  for (const title of ["", "sent", "heard", "lost", "bytes", run.unit]) add(head, "th", title);
  for (const [name, ...counts] of rows) {
    const row = add(table, "tr");
    for (const cell of [name, ...counts.map(format)]) add(row, "td", cell);
  }
}

function seek(time) {
  state.time = Math.min(time, run.end);
  byId("scrub").value = duration ? (10000 * (state.time - run.start)) / duration : 10000;
  byId("clock").textContent = `${clock(state.time)} of ${clock(run.end)} s`;
  drawMap();
  showLedger();
  if (run.gauge) showGauge(run.gauge);
}

function showGauge({ label, full, readings }) {
  const [, value] = readings[countUpTo(readings, state.time) - 1];
  const [meter, text] = byId("gauge").children;
  Object.assign(meter, { max: full, value });
  text.textContent = ` ${label} ${format(value)} of ${format(full)}`;
}

function setPlaying(playing) {
  state.playing = playing;
  byId("play").textContent = playing ? "Pause" : "Play";
  if (!playing) return cancelAnimationFrame(state.frame);
  if (state.time >= run.end) state.time = run.start;
  let before;
  state.frame = requestAnimationFrame(function step(now) {
    const elapsed = (now - (before ?? now)) / 1000;
    before = now;
    seek(state.time + (elapsed * duration * byId("speed").value) / SECONDS_TO_PLAY);
    if (state.time >= run.end) setPlaying(false);
    else state.frame = requestAnimationFrame(step);
  });
}

function choose(agent) {
  state.chosen = agent;
  seek(state.time);
  drawLamport();
}

function buildLegend() {
  const key = (text, style) => add(byId("legend"), "span", text).prepend(add(document.body, "i", "", style));
  if (run.valueRange) {
    const ramp = `linear-gradient(to right, ${[0, 0.25, 0.5, 0.75, 1].map(shade)})`;
    key(`${run.shadeBy}, ${run.valueRange.map(format).join(" to ")}`, { background: ramp, width: "44px" });
  } else key(Object.keys(run.captured).length ? "honest" : "agent", { background: run.colours.honest });
  for (const condition of ["captured", "down"]) {
    if (Object.keys(run[condition]).length) key(condition, { background: run.colours[condition] });
  }
  if (Object.keys(run.accused).length) key("accused", { border: `1.5px solid ${run.colours.accused}` });
  if (run.stressed.length) key(run.stressedLabel + (duration ? ", at the end" : ""), { background: run.colours.stressed, height: "3px", width: "18px" });
  if (run.outages.some(([a, b]) => a !== b)) key("broken", { background: run.colours.broken, height: "2px", width: "18px" });
  if (run.outages.some(([, , , until]) => until !== null)) key("repaired", { background: run.colours.repaired });
  if (run.marked.length) key(run.markedLabel, { border: `1.5px solid ${run.colours.accused}`, borderRadius: 0 });
  if (run.staff.length) key("staff", { background: run.colours.staff, borderRadius: 0, rotate: "45deg" });
  if (run.gauge) {
    const gauge = Object.assign(document.createElement("p"), { id: "gauge" });
    for (const tag of ["meter", "output"]) add(gauge, tag);
    byId("legend").after(gauge);
  }

  run.types.forEach((name, type) => {
    const label = add(byId("types"), "label", ` ${name}`);
    const box = Object.assign(add(label, "input", "", { accentColor: typeColour(type) }), { type: "checkbox", checked: true });
    label.prepend(box);
    box.addEventListener("change", () => {
      state.hidden[box.checked ? "delete" : "add"](type);
      choose(state.chosen);
    });
  });
}

function buildTimeline() {
  const percent = (time) => Math.min(Math.max((100 * (time - run.start)) / (duration || 1), 0), 100);
  for (const { kind, attack, at_s: at, until_s: until } of run.injections) {
    if (at > run.end) continue;
    const [row, colour] = [add(byId("timeline"), "div"), attack ? run.colours.captured : "#566170"];
    const [left, right] = [percent(at), percent(until ?? run.end)];
    add(row, "i", "", { left: `${left}%`, width: `${right - left}%`, background: colour });
    add(row, "span", kind, { color: colour, ...(left < 80 ? { left: `${left}%` } : { right: `${100 - right}%` }) });
  }
}

byId("play").addEventListener("click", () => setPlaying(!state.playing));
byId("scrub").addEventListener("input", ({ target }) =>
  seek(target.value === target.max ? run.end : run.start + (duration * target.value) / 10000),
);
byId("save-map").addEventListener("click", () => save(canvas.toDataURL("image/png"), "map.png"));
byId("find").addEventListener("input", ({ target }) => {
  const agent = run.ids.indexOf(target.value);
  choose(agent < 0 ? null : agent);
});
canvas.addEventListener("click", ({ offsetX, offsetY }) => {
  const distances = state.places.map(([x, y]) => Math.hypot(x - offsetX, y - offsetY));
  const nearest = distances.reduce((best, distance, agent) => (distance < distances[best] ? agent : best), 0);
  const agent = distances[nearest] < 20 ? nearest : null;
  byId("find").value = agent === null ? "" : run.ids[agent];
  choose(agent);
});
addEventListener("resize", drawMap);
if (duration) canvas.closest("section").classList.remove("still"); // planned repairs play too
buildLegend();
buildTimeline();
seek(run.end);
