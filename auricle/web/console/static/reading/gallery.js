// A strip of each episode and event, by kind. Those that are ticked are edited at once.
import { fill, intervals, line, placed, shade, sheet, write } from "./drawing.js";
import { hasEcg, oneLead, open, shownLeads } from "./layout.js";
import { COLOURS, ORDERS, colourOf, details, kindName, listed, stands } from "./marks.js";
import { stretch } from "./signal.js";
import { byId, clamp, element, state, update, watch } from "./state.js";

const PAGE = 24;
const [OF_EACH_KIND, HEIGHT] = [4, 104];
const gallery = byId("gallery");
let cards = [];

const button = (id, label, onclick, disabled = false) => element("button", { type: "button", className: "small", id, onclick, disabled }, label);

function tick(marks, isTicked) {
  const ticked = new Set(state.ticked);
  for (const { id } of marks) ticked[isTicked ? "add" : "delete"](id);
  update({ ticked });
}

export function turnPage(by) {
  if (state.kind) update({ page: clamp(state.page + by, 0, Math.ceil(listed().length / PAGE) - 1) });
}

function card(mark) {
  const box = element("input", { type: "checkbox", id: `tick-${mark.id}` });
  box.onclick = ({ shiftKey }) => {
    const ends = [mark.id, shiftKey ? state.selected : mark.id].map((id) => cards.findIndex((each) => each.mark.id === id));
    const run = ends.includes(-1) ? [mark] : cards.slice(Math.min(...ends), Math.max(...ends) + 1).map((each) => each.mark);
    tick(run, box.checked);
    update({ selected: mark.id });
  };
  const canvas = element("canvas");
  const item = element(
    "li",
    { className: stands(mark) ? "" : "rejected" },
    element("label", {}, box, element("span", {}, element("b", {}, mark.name), ", from ", ...details(mark))),
    element("button", { type: "button", id: `open-${mark.id}`, ariaLabel: `Open ${mark.name}`, onclick: () => open(mark, "ecg") }, canvas),
  );
  cards.push({ mark, item, box, canvas, isDrawn: false });
  return item;
}

function section(kind, marks) {
  const pages = Math.ceil(marks.length / PAGE);
  const page = Math.min(state.page, pages - 1);
  const shown = state.kind ? marks.slice(page * PAGE, (page + 1) * PAGE) : marks.slice(0, OF_EACH_KIND);
  const isPart = shown.length < marks.length;
  const header = element(
    "header",
    {},
    element("h2", {}, `${kindName(kind)} (${marks.length})`),
    isPart && !state.kind && button(`show-${kind}`, `Show all ${marks.length}`, () => update({ kind, page: 0, ticked: new Set() })),
    isPart && button(`tick-shown-${kind}`, `Tick these ${shown.length}`, () => tick(shown, true)),
    button(`tick-all-${kind}`, isPart ? `Tick all ${marks.length}` : "Tick all", () => tick(marks, true)),
    state.kind && button("every-kind", "Back to every kind", () => update({ kind: "", page: 0, ticked: new Set() })),
  );
  if (state.kind && isPart) {
    const [back, on] = [button("page-back", "Previous page", () => turnPage(-1), !page), button("page-on", "Next page", () => turnPage(1), page === pages - 1)];
    header.append(back, on, `Page ${page + 1} of ${pages}`);
  }
  return element("section", {}, header, element("ul", {}, ...shown.map(card)));
}

// A short mark whole, and a long one's onset. A second lead tells VT from artefact, and a pause from a loose lead.
function drawCard({ mark, canvas }, width) {
  const own_s = mark.end_s - mark.start_s;
  const length_s = Math.min(!hasEcg ? 90 : mark.kind === "pause" ? clamp(Math.ceil(own_s + 3), 8, 30) : 8, state.reading.duration_s);
  const before_s = own_s < length_s - 1 ? (length_s - own_s) / 2 : length_s / 4;
  const start_s = clamp(mark.start_s - before_s, 0, state.reading.duration_s - length_s);
  const box = { x: 0, y: 0, width, height: HEIGHT, start_s, end_s: start_s + length_s };
  const leads = hasEcg ? [...new Set([oneLead(), ...shownLeads()])].slice(0, 2) : [];
  const signal = stretch({ ...box, leads, columns_per_s: (width * devicePixelRatio) / length_s });
  const pen = sheet(canvas, width, HEIGHT);
  if (!signal) return false;
  fill(pen, hasEcg ? "#fffaf9" : "#fff", 0, 0, width, HEIGHT);
  for (let second = 1; hasEcg && second < length_s; second++) fill(pen, "#f6d5d1", Math.round((second * width) / length_s), 0, 1, HEIGHT);
  shade(pen, { ...box, height: 4 }, mark.start_s, mark.end_s, colourOf(mark), 2);
  if (!hasEcg) intervals(pen, box, signal.beats);
  leads.forEach((lead, row) => {
    const trace = signal.traces.get(lead);
    const place = placed(trace, box, (3.2 * state.gain) / leads.length, row, leads.length);
    line(pen, box, trace, { ...place, width: 1 });
    write(pen, state.reading.leads[lead].name, 3, (row * HEIGHT) / leads.length + 15, { size: 10, halo: true });
  });
  write(pen, `${Math.round(length_s)} s`, width - 3, HEIGHT - 3, { colour: COLOURS.muted, align: "right", size: 10, halo: true });
  return true;
}

watch("view marks kind order page leads gain filter width", () => {
  if (state.view !== "gallery") return;
  const marks = listed();
  const kinds = new Set(marks.toSorted(ORDERS.worst).map(({ kind }) => kind));
  const focused = gallery.contains(document.activeElement) ? document.activeElement.id : null;
  cards = [];
  gallery.replaceChildren(...[...kinds].map((kind) => section(kind, marks.filter((mark) => mark.kind === kind))));
  if (!marks.length) gallery.append(element("p", { className: "empty" }, "No episode or event is marked."));
  if (focused) (byId(focused) ?? byId("view")).focus({ preventScroll: true });
});

watch("view kind order page", () => gallery.scrollTo(0, 0));

watch("view marks kind order page leads gain filter width ticked selected arrivals", () => {
  if (state.view !== "gallery") return;
  const width = cards[0]?.canvas.clientWidth;
  for (const each of cards) {
    each.box.checked = state.ticked.has(each.mark.id);
    each.item.ariaCurrent = each.mark.id === state.selected;
    each.isDrawn ||= drawCard(each, width);
  }
  byId("view").ariaBusy = cards.length > 0 && !cards.some(({ isDrawn }) => isDrawn);
});
