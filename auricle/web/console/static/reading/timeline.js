// The whole recording by clock time: the rate, the marks, and each hour's burden of AF.
import { ticks, timeAt } from "./clock.js";
import { fill, hourlyBurden, markBand, rateTrend, sheet, timeOf, write, xOf } from "./drawing.js";
import { centreOn, lengthShown, open } from "./layout.js";
import { COLOURS, ORDERS, marksIn, stands } from "./marks.js";
import { byId, clamp, state, update, watch } from "./state.js";

const LEFT = 84;
const { duration_s } = state.reading;
const hasHours = duration_s > 3600;
const [RATE, MARKS, HOURS] = [duration_s > 65 ? 44 : 30, 12, hasHours ? 16 : 0];
const canvas = byId("timeline").querySelector("canvas");
const row = (y, height) => ({ x: LEFT, y, width: state.width - LEFT - 8, height, start_s: 0, end_s: duration_s });
export const TIMELINE_HEIGHT = 3 + RATE + MARKS + HOURS + 19;

watch("reading width", () => {
  const pen = sheet(canvas, state.width, TIMELINE_HEIGHT);
  const [rate, marks, hours] = [row(3, RATE), row(3 + RATE, MARKS), row(5 + RATE + MARKS, HOURS)];
  for (const [time_s, label] of ticks(0, duration_s, rate.width, 70)) {
    const x = Math.round(xOf(rate, time_s));
    fill(pen, COLOURS.rule, x, 3, 1, TIMELINE_HEIGHT - 15);
    if (x < state.width - 26) write(pen, label, x, TIMELINE_HEIGHT - 3, { align: "center", size: 10 });
  }
  const yOf = rateTrend(pen, rate);
  for (const bpm of RATE > 40 ? [50, 150] : [100]) write(pen, bpm, LEFT - 4, yOf(bpm) + 3, { align: "right", size: 9 });
  write(pen, "Rate/min", 5, rate.y + RATE / 2 + 3, { size: 10 });
  write(pen, "AF, events", 5, marks.y + 9, { size: 10 });
  if (!hasHours) return;
  write(pen, "AF % by hour", 5, hours.y + 12, { size: 10 });
  hourlyBurden(pen, hours);
});

watch("reading marks width", () => markBand(canvas.getContext("2d"), row(3 + RATE, MARKS)));

watch("view start_s leads speed row_s window_s width room", () => {
  const [left, right] = [state.start_s, Math.min(state.start_s + lengthShown(), duration_s)].map((time_s) => xOf(row(), time_s));
  Object.assign(byId("here").style, { left: `${left - 1}px`, width: `${right - left + 2}px` });
});

// A pixel can hold a quarter of an hour, so a click on a mark means the mark.
export function goToPixel(box, x, isOnMarks) {
  const [near] = isOnMarks ? marksIn(timeOf(box, x - 3), timeOf(box, x + 3)).filter(stands).sort(ORDERS.worst) : [];
  if (near && xOf(box, near.end_s) - xOf(box, near.start_s) < 12) return open(near);
  if (near) update({ selected: near.id });
  centreOn(timeOf(box, x));
}

function readout(time_s) {
  const { trend, hours } = state.reading;
  const at = ({ edges_s }) => edges_s.findIndex((edge_s) => edge_s > time_s) - 1;
  const [rate, burden] = [trend.mean[at(trend)], hours.burdens[at(hours)] ?? null];
  const share = burden > 0 && burden < 0.01 ? "<1" : burden > 0.99 && burden < 1 ? ">99" : Math.round(100 * burden);
  return [timeAt(time_s), rate && `${rate}/min`, hasHours && burden !== null && `AF ${share}% of this hour`].filter(Boolean).join(", ");
}

let pressedAt = null;
canvas.addEventListener("pointerdown", (event) => {
  if (event.button) return;
  canvas.setPointerCapture(event.pointerId);
  pressedAt = event.offsetX;
  goToPixel(row(), event.offsetX, Math.abs(event.offsetY - 3 - RATE - MARKS / 2) <= MARKS / 2 + 2);
});
canvas.addEventListener("lostpointercapture", () => (pressedAt = null));
canvas.addEventListener("pointermove", ({ offsetX }) => {
  const time_s = clamp(timeOf(row(), offsetX), 0, duration_s);
  const label = Object.assign(byId("readout"), { hidden: false, textContent: readout(time_s) });
  label.style.left = `${clamp(offsetX - label.offsetWidth / 2, 0, state.width - label.offsetWidth)}px`;
  if (pressedAt === null || Math.abs(offsetX - pressedAt) < 3) return;
  pressedAt = Infinity; // it is a drag from now on
  if (byId("view").ariaBusy !== "true" || state.lacking) centreOn(time_s); // one request at a time
});
canvas.addEventListener("pointerup", ({ offsetX }) => pressedAt === Infinity && centreOn(timeOf(row(), offsetX)));
canvas.addEventListener("pointerleave", () => (byId("readout").hidden = true));
