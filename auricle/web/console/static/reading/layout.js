// Where the strips of the ECG and of the full disclosure lie, how much time they show, and moving through it.
import { MM } from "./drawing.js";
import { byId, clamp, state, update, watch } from "./state.js";

export const VIEWS = ["ecg", "disclosure", "days", "gallery"];
export const GUTTER = 44; // for a lead's name and its calibration pulse
const BEATS_HEIGHT = 16;
const [CONTEXT_HEIGHT, CONTEXT_S] = [56, 240];
const [LEAST_LEAD, ROOMY_LEAD, DISCLOSURE_ROW] = [14 * MM, 26 * MM, 36];
const { leads: recorded, main_lead, duration_s } = state.reading;

const second = recorded.findIndex(({ name }) => name === "II");
const rhythmLead = second < 0 ? main_lead : second; // where P waves show best

export const hasEcg = recorded.length > 0;
const isOneLead = () => /^\d/.test(state.leads);
export const oneLead = () => (isOneLead() ? Number(state.leads) : main_lead);
export const shownLeads = () => (isOneLead() ? [oneLead()] : [...recorded.keys()]);

// `strips` are boxes with `leads`, or without them to show intervals. `length_s` is the time that all leads show.
export function ecgLayout(start_s = state.start_s) {
  const { width, room } = state;
  if (!hasEcg) {
    const length_s = Math.min(state.window_s, duration_s);
    const strip = { x: 0, y: BEATS_HEIGHT, width, height: room - BEATS_HEIGHT, start_s, end_s: start_s + length_s };
    return { strips: [strip], length_s, height: room };
  }
  const leads = shownLeads();
  const hasContext = duration_s > 65;
  const strips = [];
  let y = hasContext ? CONTEXT_HEIGHT : 0;
  const add = (shown, x, across, leadHeight, from_s) => {
    const box = { x: x + GUTTER, y: y + BEATS_HEIGHT, width: across - GUTTER, height: shown.length * leadHeight };
    strips.push({ ...box, leads: shown, start_s: from_s, end_s: from_s + box.width / (state.speed * MM) });
    return strips.at(-1);
  };
  const bottom = ({ y: top, height }) => top + height;
  let length_s;
  if (leads.length > 6 && state.leads === "all" && width >= 700) {
    // Limb and chest leads side by side at the same moment, above a rhythm strip.
    const rows = Math.ceil(leads.length / 2);
    const leadHeight = Math.max(Math.floor((room - y - 2 * BEATS_HEIGHT) / (rows + 1)), LEAST_LEAD);
    const half = Math.floor(width / 2);
    length_s = add(leads.slice(0, rows), 0, half, leadHeight, start_s).end_s - start_s;
    add(leads.slice(rows), half, half, leadHeight, start_s);
    y = bottom(strips[0]);
    y = bottom(add([rhythmLead], 0, width, leadHeight, start_s));
  } else {
    // Few leads go on in the next row, as far as there is room.
    const row_s = (width - GUTTER) / (state.speed * MM);
    const rows = clamp(Math.floor((room - y) / (leads.length * ROOMY_LEAD + BEATS_HEIGHT)), 1, Math.ceil(duration_s / row_s));
    const leadHeight = Math.max(Math.floor(((room - y) / rows - BEATS_HEIGHT) / leads.length), LEAST_LEAD);
    for (let row = 0; row < rows; row++) y = bottom(add(leads, 0, width, leadHeight, start_s + row * row_s));
    length_s = rows * row_s;
  }
  if (hasContext) {
    const around_s = Math.min(CONTEXT_S, duration_s);
    const from_s = clamp(start_s + (length_s - around_s) / 2, 0, duration_s - around_s);
    strips.push({ x: 0, y: 0, width, height: CONTEXT_HEIGHT, start_s: from_s, end_s: from_s + around_s, isContext: true });
  }
  return { strips, length_s, height: y };
}

export function disclosureLayout(start_s = state.start_s) {
  const { width, room, row_s } = state;
  const rows = Math.floor(room / DISCLOSURE_ROW);
  const strips = Array.from({ length: rows }, (_, row) => {
    const from_s = start_s + row * row_s;
    return { x: 70, y: (row * room) / rows, width: width - 74, height: room / rows, start_s: from_s, end_s: from_s + row_s };
  });
  return { strips: strips.filter((strip) => strip.start_s < duration_s), length_s: rows * row_s, height: room };
}

export const lengthShown = (view = state.view) => (view === "disclosure" ? disclosureLayout() : ecgLayout()).length_s;
export const isShown = (from_s, to_s = from_s) => to_s >= state.start_s && from_s <= state.start_s + lengthShown();
export const allowedStart = (start_s, view = state.view) => clamp(start_s, 0, duration_s - lengthShown(view));

// The ECG, unless the view that is open can itself move through time.
const movingView = () => (state.view === "disclosure" ? "disclosure" : "ecg");
export const moveTo = (start_s, view = movingView()) => update({ view, start_s: allowedStart(start_s, view) });
export const centreOn = (time_s, view = movingView()) => moveTo(time_s - lengthShown(view) / 2, view);

// From where to show a mark: whole if it fits, or else its onset with the rhythm before it.
export function startFor(mark, view = movingView()) {
  const spare_s = lengthShown(view) - (mark.end_s - mark.start_s);
  const before_s = spare_s > 1 ? spare_s / 2 : 0.3 * lengthShown(view);
  return allowedStart(Math.min(Math.round(mark.start_s - before_s), mark.start_s - 0.5), view);
}

export const open = (mark, view = movingView()) => update({ view, selected: mark.id, start_s: startFor(mark, view), cursor: null });

// Before any view draws, since one that is hidden has no width.
watch("view", () => {
  for (const view of VIEWS) {
    byId(view).hidden = view !== state.view;
    byId(`view-${view}`)?.setAttribute("aria-pressed", view === state.view);
  }
  byId("speed")?.toggleAttribute("hidden", state.view === "disclosure");
  byId("row_s")?.toggleAttribute("hidden", state.view !== "disclosure");
});
