// Full disclosure: minutes of one lead, row under row, with the marks shaded and ectopic beats in colour.
import { timeAt } from "./clock.js";
import { BEAT_COLOURS, MM, clipped, line, placed, shade, shadeLost, sheet, timeOf, write } from "./drawing.js";
import { centreOn, disclosureLayout, oneLead } from "./layout.js";
import { COLOURS, colourOf, marksIn, stands } from "./marks.js";
import { stretch } from "./signal.js";
import { byId, state, update, watch } from "./state.js";

const canvas = byId("disclosure");

function signalFrom(start_s, ahead = false) {
  const columns_per_s = (state.width * devicePixelRatio) / state.row_s;
  return stretch({ start_s, end_s: start_s + disclosureLayout().length_s, leads: [oneLead()], columns_per_s, ahead });
}

function draw() {
  if (state.view !== "disclosure") return;
  const signal = signalFrom(state.start_s);
  byId("view").ariaBusy = !signal;
  if (!signal) return;
  const { strips, length_s, height } = disclosureLayout();
  const pen = sheet(canvas, state.width, height);
  const [trace, { times_s, types }] = [signal.traces.get(oneLead()), signal.beats];
  for (const strip of strips) {
    shadeLost(pen, strip);
    for (const mark of marksIn(strip.start_s, strip.end_s).filter(stands)) {
      shade(pen, strip, mark.start_s, mark.end_s, colourOf(mark) + (mark.id === state.selected ? "38" : "20"), 2);
    }
  }
  for (const strip of strips) {
    const place = placed(trace, strip, (state.gain * MM) / 3);
    const drawLine = (how) => line(pen, strip, trace, { ...place, width: 1 / devicePixelRatio, ...how });
    write(pen, timeAt(strip.start_s, { dated: false }).split(" ")[0], 5, strip.y + strip.height / 2 + 6);
    clipped(pen, { ...strip, y: strip.y - strip.height / 2, height: 2 * strip.height }, () => {
      drawLine({});
      times_s.forEach((time_s, index) => {
        const colour = time_s >= strip.start_s && time_s <= strip.end_s && BEAT_COLOURS[types[index]];
        if (colour) drawLine({ colour, width: 1.5, within: { start_s: time_s - 0.1, end_s: time_s + 0.15 } });
      });
    });
  }
  const { name } = state.reading.leads[oneLead()];
  write(pen, name, 5, 11, { colour: COLOURS.ink, bold: true, halo: true });
  canvas.ariaLabel = `Full disclosure, ${name}, from ${timeAt(state.start_s)}`;
  if (state.start_s + length_s < state.reading.duration_s) signalFrom(state.start_s + length_s, true);
}

canvas.addEventListener("click", ({ offsetX, offsetY }) => {
  const strip = disclosureLayout().strips.findLast(({ y }) => y <= offsetY);
  const at_s = Math.min(timeOf(strip, Math.max(offsetX, strip.x)), state.reading.duration_s);
  update({ cursor: { at_s } });
  centreOn(at_s, "ecg");
});

watch("view start_s leads gain filter row_s marks selected width room arrivals", draw);
