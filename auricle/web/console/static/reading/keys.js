// The keyboard. Most keys press the button that names them in `data-shortcut`.
import { drawn } from "./ecg.js";
import { centreOn, isShown, lengthShown, moveTo } from "./layout.js";
import { byId, clamp, state, update } from "./state.js";

const station = byId("station");
const REPEATED = ["ArrowLeft", "ArrowRight", "n", "p", ",", ".", "<", ">"]; // a held key must not judge a whole list

function moveCursor(from) {
  const isHere = state.cursor && isShown(state.cursor.at_s);
  const at_s = clamp(from(isHere ? state.cursor.at_s : state.start_s), 0, state.reading.duration_s);
  update({ view: "ecg", cursor: { at_s, from: state.cursor?.from } });
  if (!isShown(at_s)) centreOn(at_s);
}

function changeGain(by) {
  const select = byId("gain");
  if (!select) return;
  select.selectedIndex = clamp(select.selectedIndex + by, 0, select.length - 1);
  update({ gain: Number(select.value) });
}

const nudge_s = () => (state.view === "disclosure" ? state.row_s : Math.ceil(lengthShown() / 15));
const press = (id) => () => byId(id)?.click();
const ACTIONS = {
  t: () => (byId("at").focus(), byId("at").select()),
  ".": () => moveCursor((at_s) => drawn.beats.times_s.find((beat_s) => beat_s > at_s) ?? at_s + 1),
  ",": () => moveCursor((at_s) => drawn.beats.times_s.findLast((beat_s) => beat_s < at_s) ?? at_s - 1),
  ">": () => moveCursor((at_s) => at_s + 0.01),
  "<": () => moveCursor((at_s) => at_s - 0.01),
  c: () => state.cursor && update({ cursor: { at_s: state.cursor.at_s, from: { at_s: state.cursor.at_s } } }),
  Escape: () => update({ cursor: null, ticked: new Set(), trouble: "" }),
  "+": () => changeGain(1),
  "-": () => changeGain(-1),
  "Shift+ArrowLeft": () => moveTo(state.start_s - nudge_s()),
  "Shift+ArrowRight": () => moveTo(state.start_s + nudge_s()),
  "Control+z": press("undo"),
  "Control+Z": press("redo"),
  "Control+y": press("redo"),
};

function nameOf({ key, ctrlKey, metaKey, altKey, shiftKey }) {
  if (altKey && "[]<>".includes(key)) return key; // many layouts type these with AltGr or Option
  if (altKey) return "";
  if (ctrlKey || metaKey) return `Control+${shiftKey ? key.toUpperCase() : key}`;
  return shiftKey && key.startsWith("Arrow") ? `Shift+${key}` : key;
}

document.addEventListener("keydown", (event) => {
  if (event.key === "Escape" && event.target.id === "at") return byId("view").focus();
  if (event.target.closest("input:not([type=checkbox]), textarea, select, dialog")) return;
  const name = nameOf(event);
  const { top, bottom } = byId("view").getBoundingClientRect();
  if (name !== "t" && (bottom < 100 || top > innerHeight)) return; // nothing is edited out of sight
  const button = [...station.querySelectorAll("[data-shortcut]")].find(({ dataset }) => dataset.shortcut === name);
  const act = button ? () => button.click() : ACTIONS[name];
  if (!act) return;
  event.preventDefault();
  if (!event.repeat || REPEATED.includes(event.key)) act();
});

// After a choice by mouse the keys are the station's again. One who came by Tab keeps their place.
let byPointer = false;
station.addEventListener("pointerdown", () => (byPointer = true));
station.addEventListener("keyup", ({ key }) => (byPointer &&= key !== "Tab"));
station.addEventListener("change", ({ target }) => byPointer && target.matches("select") && byId("view").focus({ preventScroll: true }));
