// The pointer on the ECG: a drag measures, or moves an end of the selected mark; a click sets the cursor or selects.
import { MM, timeOf, xOf } from "./drawing.js";
import { drawn } from "./ecg.js";
import { moveEnd } from "./editing.js";
import { centreOn, lengthShown, moveTo } from "./layout.js";
import { selectedMark } from "./marks.js";
import { byId, clamp, state, update } from "./state.js";

const [GRIP, SHAKE] = [6, 3]; // pixels
const canvas = byId("ecg");
let held = null;

const holds = (box, { offsetX: x, offsetY: y }) => x >= box.x && x <= box.x + box.width && y >= box.y && y <= box.y + box.height;
const stripAt = (event) => drawn.strips.find((strip) => holds(strip, event));
const bandAt = (strip, event) => !strip.isContext && strip.bands.findLast((band) => holds(band, event));

function pointAt(strip, { offsetX, offsetY }) {
  const at_s = clamp(timeOf(strip, clamp(offsetX, strip.x, strip.x + strip.width)), 0, state.reading.duration_s);
  const lead = strip.leads?.[Math.floor(((offsetY - strip.y) / strip.height) * strip.leads.length)];
  return { at_s, lead, mv: (strip.y - offsetY) / (state.gain * MM) };
}

// Only by its handle, since an episode starts on a beat, and that is just where a reader begins to measure.
function endAt(strip, event) {
  const band = strip.bands.find(({ mark }) => mark.id === state.selected);
  if (!band || !state.reading.can.edit || strip.isContext || event.offsetY > band.y + band.height + GRIP) return null;
  const away = (end) => Math.abs(xOf(strip, band.mark[end]) - event.offsetX);
  const nearer = away("start_s") <= away("end_s") ? "start_s" : "end_s";
  return away(nearer) <= GRIP ? nearer : null;
}

canvas.addEventListener("pointerdown", (event) => {
  const strip = stripAt(event);
  if (event.button || !strip || byId("view").ariaBusy === "true") return;
  canvas.setPointerCapture(event.pointerId);
  held = { strip, from: pointAt(strip, event), end: endAt(strip, event), x: event.offsetX, y: event.offsetY, hasMoved: false };
});

canvas.addEventListener("pointermove", (event) => {
  const under = stripAt(event);
  if (!held) {
    canvas.style.cursor = under && endAt(under, event) ? "ew-resize" : under && bandAt(under, event) ? "pointer" : "";
    return;
  }
  held.hasMoved ||= Math.hypot(event.offsetX - held.x, event.offsetY - held.y) > SHAKE;
  if (!held.hasMoved) return;
  const point = pointAt(under && under.isContext === held.strip.isContext ? under : held.strip, event);
  if (!held.end) return update({ cursor: { ...point, from: held.from } });
  const mark = selectedMark();
  const at_s = held.end === "start_s" ? Math.min(point.at_s, mark.end_s - 0.11) : Math.max(point.at_s, mark.start_s + 0.11);
  update({ dragged: { ...mark, [held.end]: at_s } });
});

canvas.addEventListener("pointerup", (event) => {
  if (!held) return;
  const { strip, from, end, hasMoved } = held;
  held = null;
  if (state.dragged) moveEnd(end, state.dragged[end]);
  else if (hasMoved) return;
  else if (event.shiftKey && state.cursor) update({ cursor: { ...from, from: state.cursor.from ?? state.cursor } });
  else if (strip.isContext) centreOn(from.at_s);
  else if (bandAt(strip, event)) update({ selected: bandAt(strip, event).mark.id });
  else update({ cursor: from });
});

canvas.addEventListener("lostpointercapture", () => {
  held = null;
  update({ dragged: null });
});

// The plain wheel is left to scroll the page.
canvas.addEventListener("wheel", (event) => {
  const across = Math.abs(event.deltaX) > Math.abs(event.deltaY) ? event.deltaX : event.shiftKey ? event.deltaY : 0;
  if (!across) return;
  event.preventDefault();
  moveTo(state.start_s + (across / state.width) * lengthShown());
}, { passive: false });
