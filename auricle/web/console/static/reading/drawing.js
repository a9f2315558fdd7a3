// What the views draw with. A box has x, y, width and height in pixels, and shows start_s to end_s.
import { COLOURS, colourOf, isPressing, stands } from "./marks.js";
import { clamp, state } from "./state.js";

export const MM = 4; // pixels, so that the paper's lines are sharp
export const BEAT_COLOURS = { S: COLOURS.blue, V: COLOURS.red, F: COLOURS.red };
const FONT = getComputedStyle(document.body).fontFamily;

export const xOf = (box, time_s) => box.x + ((time_s - box.start_s) * box.width) / (box.end_s - box.start_s);
export const timeOf = (box, x) => box.start_s + ((x - box.x) * (box.end_s - box.start_s)) / box.width;

// A cleared canvas with a pixel for each of the screen's.
export function sheet(canvas, width, height) {
  canvas.style.height = `${height}px`;
  const [across, down] = [width, height].map((length) => Math.round(length * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.lineJoin = "bevel";
  return pen;
}

export function fill(pen, colour, x, y, width, height) {
  pen.fillStyle = colour;
  pen.fillRect(x, y, width, height);
}

export function write(pen, text, x, y, { colour = COLOURS.muted, align = "left", bold = false, size = 11, halo = false } = {}) {
  Object.assign(pen, { font: `${bold ? 600 : 400} ${size}px ${FONT}`, fillStyle: colour, textAlign: align });
  if (halo) Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3 }).strokeText(text, x, y);
  pen.fillText(text, x, y);
}

export function clipped(pen, box, draw) {
  pen.save();
  pen.beginPath();
  pen.rect(box.x, box.y, box.width, box.height);
  pen.clip();
  draw();
  pen.restore();
}

// Short spans are widened so that they can be seen.
export function shade(pen, box, start_s, end_s, colour, least = 0) {
  if (end_s < box.start_s || start_s > box.end_s) return;
  const [left, right] = [start_s, end_s].map((time_s) => xOf(box, clamp(time_s, box.start_s, box.end_s)));
  fill(pen, colour, left, box.y, Math.max(right - left, least), box.height);
}

export function shadeLost(pen, box, colour = `${COLOURS.grey}30`) {
  for (const [start_s, end_s] of state.reading.lost) shade(pen, box, start_s, end_s, colour);
}

export function paper(pen, box) {
  fill(pen, "#fffaf9", box.x, box.y, box.width, box.height);
  for (const [step, colour] of [[MM, "#fceae7"], [5 * MM, "#f2c4bf"]]) {
    for (let x = 0; x <= box.width; x += step) fill(pen, colour, box.x + x, box.y, 1, box.height);
    for (let y = 0; y <= box.height; y += step) fill(pen, colour, box.x, box.y + y, box.width, 1);
  }
}

function indices(trace, box) {
  const at = (time_s) => (time_s - trace.start_s) / trace.step_s;
  return [Math.max(Math.floor(at(box.start_s)), 0), Math.min(Math.ceil(at(box.end_s)) + 1, trace.count)];
}

// Where a trace's median lies when a box is divided into rows: so that its peaks fit, but well within its own row.
export function placed(trace, box, pxPerMv, row = 0, rows = 1) {
  const sorted = trace.samples.slice(...indices(trace, box)).sort(); // NaN comes last
  const known = sorted.subarray(0, sorted.findLastIndex(Number.isFinite) + 1);
  const [low, median, high] = [0.002, 0.5, 0.998].map((share) => known[Math.floor(share * known.length)] ?? 0);
  const height = box.height / rows;
  const lowered = clamp(((low + high) / 2 - median) * pxPerMv, -height / 6, height / 4);
  return { baseline: box.y + (row + 0.5) * height + lowered, median, pxPerMv };
}

export function line(pen, box, trace, { baseline, median, pxPerMv, colour = COLOURS.ink, width = 1.2, within = box }) {
  const [first, stop] = indices(trace, within);
  const left = xOf(box, trace.start_s);
  const step = xOf(box, trace.start_s + trace.step_s) - left;
  let isDown = false;
  pen.beginPath();
  for (let index = first; index < stop; index++) {
    const y = baseline - (trace.samples[index] - median) * pxPerMv;
    if (Number.isFinite(y)) pen[isDown ? "lineTo" : "moveTo"](left + index * step, clamp(y, -1e4, 1e4));
    isDown = Number.isFinite(y);
  }
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
}

// Each interval as a dot at the beat that ends it, on a log scale so that fast and slow rhythms both show.
export function intervals(pen, box, beats) {
  const isTall = box.height > 150;
  const [least, most] = isTall ? [200, 4000] : [240, 2400];
  const yOf = (rr_ms) => box.y + 3 + ((box.height - 6) * Math.log(most / clamp(rr_ms, least, most))) / Math.log(most / least);
  const rules = isTall ? [300, 400, 500, 600, 800, 1000, 1200, 1500, 2000] : [500, 1000];
  for (const rr_ms of rules) fill(pen, "#e6eaee", box.x, Math.round(yOf(rr_ms)), box.width, 1);
  const size = isTall && box.end_s - box.start_s <= 600 ? 4 : 2.5;
  beats.rr_ms.forEach((rr_ms, index) => {
    const time_s = beats.times_s[index] + rr_ms / 1000;
    if (rr_ms === null || time_s < box.start_s || time_s > box.end_s) return;
    fill(pen, BEAT_COLOURS[beats.types[index + 1]] ?? COLOURS.ink, xOf(box, time_s) - size / 2, yOf(rr_ms) - size / 2, size, size);
  });
  for (const rr_ms of rules) {
    write(pen, isTall ? `${rr_ms} ms, ${Math.round(60000 / rr_ms)}/min` : `${rr_ms} ms`, box.x + 4, yOf(rr_ms) + 4, { size: 10, halo: true });
  }
}

// The mean rate as a line, within a band from the lowest to the highest. Returns the height of a rate.
export function rateTrend(pen, box) {
  const { edges_s, low, mean, high } = state.reading.trend;
  const top = clamp(mean.reduce((most, rate) => Math.max(most, rate), 0) + 20, 160, 320);
  const yOf = (rate) => box.y + box.height * (1 - (clamp(rate, 20, top) - 20) / (top - 20));
  for (const rate of [50, 100, 150]) fill(pen, "#e6eaee", box.x, Math.round(yOf(rate)), box.width, 1);
  const path = new Path2D();
  const isEachBeat = edges_s[1] - edges_s[0] < 4;
  mean.forEach((rate, index) => {
    if (rate === null || edges_s[index + 1] < box.start_s || edges_s[index] > box.end_s) return;
    const [left, right] = [xOf(box, edges_s[index]), xOf(box, edges_s[index + 1])];
    if (!isEachBeat) fill(pen, "#c9d9e6", left, yOf(high[index]), Math.max(right - left, 1), yOf(low[index]) - yOf(high[index]));
    if ((mean[index - 1] ?? null) === null) path.moveTo(left, yOf(rate));
    path.lineTo((left + right) / 2, yOf(rate));
  });
  Object.assign(pen, { strokeStyle: COLOURS.blue, lineWidth: 1 }).stroke(path);
  return yOf;
}

// AF above and events below, so that neither hides the other.
export function markBand(pen, box) {
  const half = box.height / 2;
  const [upper, lower] = [{ ...box, height: half }, { ...box, y: box.y + half, height: half }];
  fill(pen, "#fff", box.x, box.y, box.width + 2, box.height); // over what an edit has outdated
  shade(pen, box, 0, state.reading.duration_s, "#edf1f5");
  shadeLost(pen, box, COLOURS.grey);
  for (const [start_s, end_s] of state.reading.brief_runs) shade(pen, upper, start_s, end_s, COLOURS.amber);
  for (const pressing of [false, true]) {
    for (const mark of state.marks.filter((each) => stands(each) && isPressing(each) === pressing)) {
      shade(pen, mark.kind === "af" ? upper : lower, mark.start_s, mark.end_s, colourOf(mark), pressing ? 2 : 1);
    }
  }
}

// A bar for each hour, full at 100%. An hour that could not be read has none, not even an empty one.
export function hourlyBurden(pen, box) {
  const { edges_s, burdens } = state.reading.hours;
  burdens.forEach((burden, index) => {
    const [left, right] = [xOf(box, edges_s[index]), xOf(box, edges_s[index + 1])];
    if (burden === null || edges_s[index] < box.start_s || edges_s[index] >= box.end_s) return;
    const [width, height] = [Math.max(right - left - (right - left > 6), 0.5), burden && Math.max(burden * box.height, 1)];
    fill(pen, "#faeeed", left, box.y, width, box.height);
    fill(pen, COLOURS.red, left, box.y + box.height - height, width, height);
  });
}
