// The reading station: its views, the controls that move them, and where it opens.
import { parseTime, timeAdvice, timeAt } from "./clock.js";
import "./days.js";
import "./disclosure.js";
import "./editing.js";
import { turnPage } from "./gallery.js";
import "./keys.js";
import { VIEWS, allowedStart, centreOn, lengthShown, moveTo, open, startFor } from "./layout.js";
import { listed, selectedMark, stands } from "./marks.js";
import "./pointer.js";
import { byId, element, state, update, watch } from "./state.js";
import { TIMELINE_HEIGHT } from "./timeline.js";

const LEAST_ROOM = 260;
const SETTINGS = { leads: String, filter: String, gain: Number, speed: Number, row_s: Number, window_s: Number };
const station = byId("station");
const at = byId("at");

// The view takes what the first screen leaves; on a phone, where that is nothing, most of the second.
function fit() {
  const above = byId("view").getBoundingClientRect().top + scrollY - byId("trouble").offsetHeight;
  const left = innerHeight - above - station.querySelector(".foot").offsetHeight - 4;
  const room = Math.floor(Math.max(left > 0 ? left : 0.6 * innerHeight, LEAST_ROOM));
  station.style.setProperty("--room", `${room}px`);
  update({ width: byId("view").clientWidth, room });
  update({ start_s: allowedStart(state.start_s) });
}

// The same moment stays in the middle when the time shown changes.
function keepingPlace(changes) {
  const middle_s = state.start_s + lengthShown() / 2;
  const wasAtStart = state.start_s === 0;
  update(changes);
  update({ start_s: wasAtStart ? 0 : allowedStart(middle_s - lengthShown() / 2) });
}

function page(by) {
  if (state.view === "gallery") turnPage(by);
  else moveTo(state.start_s + by * lengthShown());
}

for (const view of VIEWS) byId(`view-${view}`)?.addEventListener("click", () => keepingPlace({ view }));
for (const [name, parse] of Object.entries(SETTINGS)) {
  byId(name)?.addEventListener("change", ({ target }) => keepingPlace({ [name]: parse(target.value) }));
}
for (const name of ["kind", "order"]) {
  byId(name).addEventListener("change", ({ target }) => {
    update({ [name]: target.value, page: 0, ticked: new Set() });
    const [first] = listed();
    if (first && state.view !== "gallery") open(first);
  });
}
byId("earlier").addEventListener("click", () => page(-1));
byId("later").addEventListener("click", () => page(1));
byId("help").addEventListener("click", () => byId("keys").showModal());
for (const button of document.querySelectorAll("[data-closes]")) button.addEventListener("click", () => button.closest("dialog").close());

at.addEventListener("input", () => at.setCustomValidity(""));
at.addEventListener("focus", () => at.select());
at.addEventListener("blur", () => {
  at.setCustomValidity("");
  at.value = timeAt(state.start_s);
});
byId("go").addEventListener("submit", (event) => {
  event.preventDefault();
  const at_s = parseTime(at.value, state.start_s);
  at.setCustomValidity(at_s === null ? timeAdvice() : "");
  if (!at.reportValidity()) return;
  moveTo(at_s);
  update({ cursor: { at_s: Math.min(Math.max(at_s, 0), state.reading.duration_s), from: state.cursor?.from } });
  byId("view").focus({ preventScroll: true });
});

let settling; // browsers limit how often the address may change
watch("start_s", () => {
  if (document.activeElement !== at) at.value = timeAt(state.start_s);
  if (settling === undefined) return (settling = null);
  clearTimeout(settling);
  settling = setTimeout(() => history.replaceState(null, "", `?at=${Math.round(state.start_s)}`), 300);
});

watch("status trouble lacking", () => {
  byId("status").textContent = state.status;
  const trouble = state.trouble || state.lacking;
  Object.assign(byId("trouble"), { textContent: trouble, hidden: !trouble });
});

// A time in one of the report's tables leads to that moment.
watch("reading", () => {
  for (const cell of byId("report").querySelectorAll("td")) {
    const [, before = "", time] = cell.textContent.match(/^(.* at )?(.*\d:\d\d:\d\d.*)$/) ?? [];
    const time_s = time ? parseTime(time, 0) : null;
    if (time_s === null) continue;
    const onclick = () => {
      const mark = state.marks.find(({ start_s }) => Math.abs(start_s - time_s) <= 0.5);
      if (mark) open(mark, "ecg");
      else centreOn(time_s, "ecg");
      scrollTo(0, 0);
      byId("view").focus({ preventScroll: true });
    };
    cell.replaceChildren(before, element("button", { type: "button", onclick }, time));
  }
});

station.hidden = false;
byId("timeline").style.height = `${TIMELINE_HEIGHT}px`;
byId("row_s")?.toggleAttribute("hidden", true);
fit();
const { asked_s, telling_s } = state.reading;
const here = ({ start_s, end_s }) => asked_s === null || (end_s >= asked_s && start_s <= asked_s + lengthShown());
update({ selected: listed().filter(stands).find(here)?.id ?? null });
moveTo(asked_s ?? (selectedMark() ? startFor(selectedMark()) : telling_s));

addEventListener("resize", fit);
const sizes = new ResizeObserver(fit);
for (const part of [byId("verdicts"), ...station.querySelectorAll(".bar")]) sizes.observe(part);
