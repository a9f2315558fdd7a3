// A row for each day, from midnight to midnight, so that the same hours lie under each other.
import { DAY_S, shown_s } from "./clock.js";
import { fill, hourlyBurden, markBand, rateTrend, sheet, write } from "./drawing.js";
import { moveTo } from "./layout.js";
import { COLOURS, isPressing, stands } from "./marks.js";
import { byId, clamp, element, state, watch } from "./state.js";
import { goToPixel } from "./timeline.js";

const [MARKS, HOURS] = [8, 10];
const HEADS = ["AF burden", "Events", "Lowest, mean, highest", "Analysed"];

function rowOf(day) {
  const events = state.marks.filter((mark) => mark.urgency && stands(mark) && mark.start_s >= day.start_s && mark.start_s < day.end_s);
  const pressing = events.filter(isPressing).length;
  const figures = [
    day.burden,
    day.analysed || events.length ? `${events.length}${pressing ? ` (${pressing} not routine)` : ""}` : null,
    day.rates[1] && `${day.rates.join(", ")}/min`,
    day.analysed,
  ];
  return element(
    "tr",
    {},
    element("th", { scope: "row" }, element("button", { type: "button", onclick: () => moveTo(day.start_s) }, day.name)),
    element("td", { className: "day" }, element("canvas", { role: "img", ariaLabel: `Rate, findings and hourly burden of ${day.name}` })),
    ...figures.map((figure) => element("td", { className: "number" }, figure ?? "–")),
  );
}

function drawDay(canvas, day, width, height) {
  const start_s = day.start_s - (shown_s(day.start_s) % DAY_S);
  const end_s = Math.max(start_s + DAY_S, day.end_s); // a day on which the clocks go back is longer
  const row = (y, rowHeight) => ({ x: 0, y, width, height: rowHeight, start_s, end_s });
  const pen = sheet(canvas, width, height);
  const marksAt = height - MARKS - HOURS - 3;
  for (let hour = 0; hour < 24; hour += 3) fill(pen, COLOURS.rule, Math.round((hour * width) / 24), 0, 1, height);
  const yOf = rateTrend(pen, row(1, marksAt - 1));
  for (const bpm of height > 80 ? [50, 100, 150] : [100]) write(pen, bpm, 3, yOf(bpm) + 3, { size: 9, halo: true });
  markBand(pen, row(marksAt, MARKS));
  hourlyBurden(pen, row(marksAt + MARKS + 1, HOURS));
  canvas.onclick = ({ offsetX, offsetY }) => goToPixel(row(), offsetX, Math.abs(offsetY - marksAt - MARKS / 2) <= MARKS / 2 + 2);
}

watch("view reading marks width room", () => {
  if (state.view !== "days") return;
  byId("view").ariaBusy = false;
  const { days, clock } = state.reading;
  const axis = element("canvas", { ariaHidden: true });
  const head = element(
    "tr",
    {},
    element("th", { scope: "col" }, "Day"),
    element("th", { scope: "col", className: "day" }, element("span", { className: "unseen" }, "Through the day"), axis),
    ...HEADS.map((name) => element("th", { scope: "col", className: "number" }, name)),
  );
  const rows = days.map(rowOf);
  byId("days").replaceChildren(element("table", {}, element("thead", {}, head), element("tbody", {}, ...rows)));
  const [width, height] = [axis.clientWidth, clamp(Math.floor((state.room - 24) / days.length) - 1, 46, 130)];
  const pen = sheet(axis, width, 20);
  for (let hour = 0; hour < 24; hour += 3) {
    write(pen, clock.length ? `${String(hour).padStart(2, "0")}:00` : `${hour} h`, (hour * width) / 24 + 2, 14);
  }
  rows.forEach((row, index) => drawDay(row.querySelector("canvas"), days[index], width, height));
});
