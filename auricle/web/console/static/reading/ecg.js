// The ECG on paper with its beats, marks and calipers; or the intervals, where there is no ECG.
import { ticks, timeAt } from "./clock.js";
import { BEAT_COLOURS, MM, clipped, fill, intervals, line, paper, placed, shade, shadeLost, sheet, write, xOf } from "./drawing.js";
import { GUTTER, ecgLayout, hasEcg, shownLeads, startFor } from "./layout.js";
import { COLOURS, colourOf, listed, marksIn, stands } from "./marks.js";
import { stretch } from "./signal.js";
import { byId, clamp, state, watch } from "./state.js";

const LANE = 17;
const MARKS_AHEAD = 5; // since the server is busy with each edit just when the next mark is wanted
const canvas = byId("ecg");

// What is on the screen, for the pointer and the keys: strips, each with its `bands` of marks, and the beats.
export const drawn = { strips: [], beats: { times_s: [] } };

function signalFrom(start_s, ahead = false) {
  const { strips, length_s } = ecgLayout(start_s);
  const end_s = Math.max(...strips.filter((strip) => !strip.isContext).map((strip) => strip.end_s));
  const columns_per_s = state.speed * MM * devicePixelRatio;
  return stretch({ start_s, end_s, leads: hasEcg ? shownLeads() : [], columns_per_s, spare_s: length_s / 2, ahead });
}

function draw() {
  if (state.view !== "ecg") return;
  const signal = signalFrom(state.start_s);
  byId("view").ariaBusy = !signal;
  if (!signal) return;
  const { strips, length_s, height } = ecgLayout();
  const pen = sheet(canvas, state.width, height);
  for (const strip of strips) {
    if (strip.leads) paper(pen, { ...strip, x: strip.x - 40, width: strip.width + 40 });
    clipped(pen, strip, () => {
      shadeLost(pen, strip);
      if (strip.isContext) shade(pen, strip, state.start_s, state.start_s + length_s, `${COLOURS.blue}28`);
      strip.bands = drawMarks(pen, strip);
      if (!strip.leads) intervals(pen, strip, signal.beats);
    });
    strip.leads?.forEach((lead, row) => drawLead(pen, strip, row, signal.traces.get(lead)));
    clipped(pen, strip, () => {
      drawTimes(pen, strip);
      drawCursor(pen, strip);
    });
    if (strip.isContext) fill(pen, COLOURS.rule, 0, strip.height - 1, strip.width, 1);
    else drawBeats(pen, strip, signal.beats);
  }
  Object.assign(drawn, { strips, beats: signal.beats });
  const what = hasEcg ? `ECG, ${shownLeads().map((lead) => state.reading.leads[lead].name).join(", ")}` : "Intervals";
  canvas.ariaLabel = `${what}, from ${timeAt(state.start_s)}`;
  byId("rate").textContent = meanRate(signal.beats, length_s);
  fetchAhead(length_s);
}

function meanRate({ times_s, rr_ms }, length_s) {
  const shown = rr_ms.filter((each, index) => each && times_s[index] >= state.start_s && times_s[index + 1] <= state.start_s + length_s);
  return shown.length ? `Mean of the intervals shown: ${Math.round((60000 * shown.length) / shown.reduce((a, b) => a + b))}/min` : "";
}

// Once the reader rests, get what they are likely to want next.
let resting;
function fetchAhead(length_s) {
  clearTimeout(resting);
  resting = setTimeout(() => {
    const marks = listed();
    if (state.start_s + length_s < state.reading.duration_s) signalFrom(state.start_s + length_s, true);
    const next = marks.findIndex(({ id }) => id === state.selected) + 1;
    for (const mark of marks.slice(next, next + MARKS_AHEAD)) signalFrom(startFor(mark, "ecg"), true);
  }, 60);
}

// A lead's name stands level with its trace. The pulse is 1 mV, or the largest half of that which fits.
function drawLead(pen, strip, row, trace) {
  const { name, calibrated } = state.reading.leads[trace.lead];
  const place = placed(trace, strip, state.gain * MM, row, strip.leads.length);
  clipped(pen, strip, () => line(pen, strip, trace, place));
  const height = strip.height / strip.leads.length;
  const mv = [1, 0.5, 0.25].find((each) => each * place.pxPerMv <= 0.75 * height) ?? 0.125;
  const [x, y] = [strip.x - GUTTER + 4.5, strip.y + MM * Math.round(((row + 0.85) * height) / MM) + 0.5];
  if (calibrated) {
    const pulse = new Path2D(`M${x} ${y}h2v${-mv * place.pxPerMv}h6V${y}h2`);
    Object.assign(pen, { strokeStyle: COLOURS.muted, lineWidth: 1 }).stroke(pulse);
  }
  const label = name + (!calibrated ? " (uncalibrated)" : mv < 1 ? ` (pulse ${mv} mV)` : "");
  write(pen, label, x + 11, place.baseline + (label.length > 4 ? -9 : 4), { colour: COLOURS.ink, bold: true, halo: true });
}

function drawBeats(pen, strip, { times_s, rr_ms, types }) {
  const isCrowded = strip.width / (strip.end_s - strip.start_s) < 20;
  times_s.forEach((time_s, index) => {
    if (time_s < strip.start_s || time_s > strip.end_s) return;
    const [x, y, type] = [xOf(strip, time_s), strip.y - 4, types[index] ?? "•"];
    if (isCrowded && "N•".includes(type)) return;
    write(pen, type, x, y, { colour: BEAT_COLOURS[type] ?? COLOURS.ink, align: "center", bold: type !== "N", size: 12 });
    const next = xOf(strip, times_s[index + 1]);
    if (rr_ms[index] && next - x > 38 && (x + next) / 2 < strip.x + strip.width - 14) {
      write(pen, rr_ms[index], (x + next) / 2, y, { align: "center", size: 10 });
    }
  });
}

function drawTimes(pen, strip) {
  const y = strip.y + strip.height;
  for (const [time_s, label] of ticks(strip.start_s, strip.end_s, strip.width, 170)) {
    fill(pen, COLOURS.muted, Math.round(xOf(strip, time_s)), y - 6, 1, 6);
    if (!strip.isContext) write(pen, label, xOf(strip, time_s) + 4, y - 3, { size: 10, halo: true });
  }
}

// Marks that overlap take a lane each. The selected one has ends to drag.
function drawMarks(pen, strip) {
  const lanes = [];
  const height = strip.isContext ? 4 : LANE;
  return marksIn(strip.start_s, strip.end_s).map((mark) => {
    const [left, right] = [mark.start_s, mark.end_s].map((time_s) => clamp(xOf(strip, time_s), strip.x - 20, strip.x + strip.width + 20));
    const free = lanes.findIndex((end) => end <= left);
    const lane = free < 0 ? lanes.length : free;
    lanes[lane] = right;
    const band = { mark, x: left, y: strip.y + lane * height, width: Math.max(right - left, 2), height };
    const [colour, isSelected] = [colourOf(mark), mark.id === state.selected];
    fill(pen, strip.isContext ? colour : colour + (isSelected ? "50" : "30"), band.x, band.y, band.width, height - 1);
    if (isSelected) {
      for (const x of [left, right]) {
        fill(pen, colour, x - 1, strip.y, 2, strip.height);
        if (state.reading.can.edit && !strip.isContext) fill(pen, colour, x - 4, band.y, 8, height + 3);
      }
    }
    const name = stands(mark) ? mark.name : `Rejected: ${mark.name}`;
    const label = () => write(pen, name, Math.max(left, strip.x) + 7, band.y + 12, { colour: COLOURS.ink, bold: isSelected });
    if (!strip.isContext) clipped(pen, isSelected ? strip : band, label);
    return band;
  });
}

// The calipers' width marches on along the foot, to tell whether a rhythm is regular.
function drawCursor(pen, strip) {
  if (!state.cursor) return;
  const { at_s, from = state.cursor } = state.cursor;
  const [left, right] = [at_s, from.at_s].map((time_s) => xOf(strip, time_s)).sort((a, b) => a - b);
  shade(pen, strip, Math.min(at_s, from.at_s), Math.max(at_s, from.at_s), `${COLOURS.blue}1c`);
  for (const x of [left, right]) fill(pen, COLOURS.blue, x - 0.75, strip.y, 1.5, strip.height);
  const width = right - left;
  if (!strip.leads || width < 2 || right < strip.x || left > strip.x + strip.width) return;
  for (let x = strip.x + ((((left - strip.x) % width) + width) % width); width > 12 && x < strip.x + strip.width; x += width) {
    fill(pen, COLOURS.blue, x - 0.75, strip.y + strip.height - 30, 1.5, 14);
  }
  const middle = (Math.max(left, strip.x) + Math.min(right, strip.x + strip.width)) / 2;
  write(pen, measurement(), middle, strip.y + strip.height - 36, { colour: COLOURS.blue, align: "center", bold: true, size: 13, halo: true });
}

function measurement() {
  const { at_s, mv, lead, from } = state.cursor;
  const length_s = Math.abs(at_s - from.at_s);
  const time = length_s < 10 ? `${Math.round(1000 * length_s)} ms` : `${length_s.toFixed(1)} s`;
  const rate = length_s >= 0.15 && length_s <= 4 && `${Math.round(60 / length_s)}/min`;
  const hasHeight = lead === from.lead && state.reading.leads[lead]?.calibrated && Math.abs(mv - from.mv) >= 0.05;
  return [time, rate, hasHeight && `${Math.abs(mv - from.mv).toFixed(2)} mV`].filter(Boolean).join(", ");
}

watch("view start_s leads gain speed filter window_s marks selected cursor dragged width room arrivals", draw);
watch("cursor view", () => {
  const { cursor, view } = state;
  const hints = { ecg: "Drag to measure.", disclosure: "At a third of the gain. Click to see the ECG there.", days: "Click to go there.", gallery: "Reduced in size. Tick strips to edit many at once." };
  const said = cursor?.from ? `Calipers: ${measurement()}` : cursor && `Cursor: ${timeAt(cursor.at_s, { exact: true })}`;
  byId("rate").hidden = view !== "ecg";
  byId("measure").textContent = (view === "ecg" && said) || hints[view];
});
