// The episodes and events: their order, their words and their colours.
import { timeAt } from "./clock.js";
import { element, state } from "./state.js";

export const COLOURS = {
  ink: "#1c2733", muted: "#566371", rule: "#d8dee4", grey: "#868f99",
  red: "#b3312c", amber: "#c77d0a", blue: "#2b6390", purple: "#6b3fa0", lilac: "#b59fd0",
};
const PRESSING = { critical: 0, urgent: 1 };
const STATES = { accepted: "Accepted", rejected: "Rejected", changed: "Changed", added: "Added" };
const kinds = new Map(state.reading.kinds);
const danger = Object.fromEntries([...kinds.keys()].map((kind, place) => [kind, place]));

export const kindName = (kind) => kinds.get(kind);
export const stands = (mark) => mark.state !== "rejected";
export const isPressing = (mark) => mark.urgency in PRESSING;
export const selectedMark = () => state.dragged ?? state.marks.find(({ id }) => id === state.selected);

export function colourOf(mark) {
  if (!stands(mark) || mark.kind === "artefact") return COLOURS.grey;
  return mark.kind === "af" ? COLOURS.red : isPressing(mark) ? COLOURS.purple : COLOURS.lilac;
}

const rank = (mark) => PRESSING[mark.urgency] ?? (mark.kind === "af" ? 2 : 3);
const length_s = (mark) => mark.end_s - mark.start_s;
// An event has no score: one that could be artefact comes before every episode, and the others after.
const sureness = (mark) => (mark.doubtful ? -1 : (mark.confidence ?? 2));
export const ORDERS = {
  worst: (a, b) => rank(a) - rank(b) || danger[a.kind] - danger[b.kind] || a.doubtful - b.doubtful || length_s(b) - length_s(a),
  doubt: (a, b) => sureness(a) - sureness(b) || length_s(a) - length_s(b),
  time: (a, b) => a.start_s - b.start_s,
};

// The marks that the reader steps through. There may be thousands, so they are sorted only after a change.
let last = {};
export function listed() {
  const { marks, kind, order } = state;
  if (marks !== last.marks || kind !== last.kind || order !== last.order) {
    last = { marks, kind, order, list: marks.filter((mark) => !kind || mark.kind === kind).sort(ORDERS[order]) };
  }
  return last.list;
}

export function marksIn(start_s, end_s) {
  const near = state.marks.filter((mark) => mark.end_s >= start_s && mark.start_s <= end_s && mark.id !== state.dragged?.id);
  return state.dragged ? [...near, state.dragged].sort(ORDERS.time) : near;
}

// What is said of a mark after its name.
export function details(mark) {
  const badge = (tone, text) => [" ", element("span", { className: `badge ${tone}` }, text)];
  const confidence = mark.confidence > 0.99 ? ">0.99" : mark.confidence?.toFixed(2);
  return [
    timeAt(mark.start_s) + (confidence ? `, confidence ${confidence}` : ""),
    ...(isPressing(mark) && stands(mark) ? badge(mark.urgency, mark.urgency === "critical" ? "Critical" : "Urgent") : []),
    ...(STATES[mark.state] ? badge(stands(mark) ? "good" : "", STATES[mark.state]) : []),
  ];
}
