// Stepping through the findings, and what a reader can do to them.
import { parseTime, timeAdvice, timeAt } from "./clock.js";
import { centreOn, isShown, lengthShown, open } from "./layout.js";
import { details, kindName, listed, selectedMark } from "./marks.js";
import { save } from "./saving.js";
import { byId, clamp, element, state, update, watch } from "./state.js";

const dialog = byId("naming");
const form = dialog.querySelector("form");
const fields = form.elements;
const { duration_s } = state.reading;
let naming = []; // the marks that the dialog relabels; none when it adds one

const on = (id, act) => byId(id)?.addEventListener("click", act);
const ticked = () => (state.view === "gallery" ? state.marks.filter(({ id }) => state.ticked.has(id)) : []);
const idsOf = (marks) => marks.map(({ id }) => id);
const named = (marks) => (marks.length > 1 ? `${marks.length} findings` : `${marks[0].name}, from ${timeAt(marks[0].start_s)}`);

// The marks to act on. One that is out of sight is first shown, so that none is judged unseen by a slip of a key.
function targets() {
  const mark = selectedMark();
  if (ticked().length || !mark) return ticked();
  const isSeen = state.view === "gallery" ? byId(`tick-${mark.id}`) : state.view !== "days" && isShown(mark.start_s, mark.end_s);
  if (isSeen) return [mark];
  open(mark);
  update({ status: "This is the selected finding. Press again to edit it." });
  return [];
}

function select(mark) {
  const box = state.view === "gallery" && byId(`tick-${mark.id}`);
  if (!box) return open(mark);
  box.focus();
  update({ selected: mark.id });
}

// By time, a reader who has moved away goes on from where they are.
function step(by) {
  const marks = listed();
  const place = marks.findIndex(({ id }) => id === state.selected);
  let mark = marks[place < 0 ? 0 : clamp(place + by, 0, marks.length - 1)];
  if (state.order === "time" && state.view !== "gallery" && (place < 0 || !isShown(marks[place].start_s))) {
    mark = by > 0 ? marks.find(({ start_s }) => start_s > state.start_s) : marks.findLast(({ start_s }) => start_s < state.start_s);
  }
  if (mark) select(mark);
}

// Then on to the next that no one has judged, unless a new label is there to be seen.
function judge(marks, edit, done) {
  if (!marks.length) return;
  const list = listed();
  const place = list.findIndex(({ id }) => id === marks[0].id);
  const next = [...list.slice(place + 1), ...list.slice(0, Math.max(place, 0))].find((mark) => mark.state === "proposed");
  const wereTicked = ticked().length > 0;
  save("edits", [{ ...edit, ids: idsOf(marks) }], `${done}: ${named(marks)}.`);
  update({ ticked: new Set(), ...(wereTicked && { selected: null }) });
  if (next && !wereTicked && (edit.action !== "relabel" || (state.kind && state.kind !== edit.kind))) select(next);
}

export function moveEnd(end, at_s) {
  const done = `Moved the ${end === "start_s" ? "start" : "end"} to ${timeAt(at_s)}.`;
  save("edits", [{ action: "move", ids: [state.selected], [end]: at_s }], done);
}

function moveToCursor(end) {
  if (state.view === "ecg" && state.cursor && isShown(state.cursor.at_s)) moveEnd(end, state.cursor.at_s);
  else update({ status: "First put the cursor there: click the recording, or press , or ." });
}

function ask(marks) {
  naming = marks;
  form.reset();
  byId("naming-title").textContent = marks.length ? `Relabel ${named(marks)}` : "Add an episode or event";
  fields.kind.value = marks[0]?.kind ?? (state.kind || "af");
  fields.times.disabled = marks.length > 0;
  const { cursor, start_s } = state;
  const span = cursor?.from ? [cursor.at_s, cursor.from.at_s].sort((a, b) => a - b) : [start_s, Math.min(start_s + lengthShown(), duration_s)];
  [fields.start.value, fields.end.value] = span.map((time_s) => timeAt(time_s, { exact: true }));
  fitForm();
  if (marks.length === 1) [fields.label.value, fields.urgency.value] = [marks[0].label ?? "", marks[0].stated_urgency ?? ""];
  dialog.showModal();
}

function fitForm() {
  fields.event.disabled = ["af", "artefact"].includes(fields.kind.value);
  fields.label.required = fields.kind.value === "other";
  for (const field of [fields.start, fields.end]) field.setCustomValidity("");
}

form.addEventListener("input", ({ target }) => {
  if (target === fields.kind) fields.label.value = fields.urgency.value = ""; // they spoke of the old kind
  fitForm();
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const { kind, label, urgency, start, end } = Object.fromEntries(new FormData(form));
  const name = { kind, label: label?.trim() || undefined, urgency: urgency || undefined };
  if (naming.length) {
    judge(naming, { action: "relabel", ...name }, `Relabelled as ${name.label ?? kindName(kind)}`);
    return dialog.close();
  }
  const [start_s, end_s] = [start, end].map((text) => parseTime(text, state.start_s));
  fields.start.setCustomValidity(start_s === null ? timeAdvice() : "");
  fields.end.setCustomValidity(end_s === null ? timeAdvice() : end_s - start_s < 0.1 ? "The end must come at least 0.1 s after the start." : "");
  if (!form.reportValidity()) return;
  const edit = { action: "add", ...name, start_s: clamp(start_s, 0, duration_s), end_s: Math.min(end_s, duration_s) };
  save("edits", [edit], `Added: ${name.label ?? kindName(kind)}, from ${timeAt(start_s)}.`);
  update({ cursor: null, selected: null }); // until it has its id
  dialog.close();
});

on("previous", () => step(-1));
on("next", () => step(1));
on("to-start", () => centreOn(selectedMark().start_s));
on("to-end", () => centreOn(selectedMark().end_s));
on("accept", () => judge(targets(), { action: "accept" }, "Accepted"));
on("reject", () => judge(targets(), { action: "reject" }, "Rejected"));
on("relabel", () => {
  const marks = targets();
  if (marks.length) ask(marks);
});
on("add", () => ask([]));
on("move-start", () => moveToCursor("start_s"));
on("move-end", () => moveToCursor("end_s"));
on("undo", () => save("undo", undefined, "Undid the last edit."));
on("redo", () => save("redo", undefined, "Made the edit again."));

watch("marks kind", () => {
  const options = state.reading.kinds.flatMap(([kind, name]) => {
    const count = state.marks.filter((mark) => mark.kind === kind).length;
    return count || kind === state.kind ? [new Option(`${name} (${count})`, kind)] : [];
  });
  byId("kind").replaceChildren(new Option(`All findings (${state.marks.length})`, ""), ...options);
  byId("kind").value = state.kind;
});

watch("reading marks unsaved view kind order selected ticked", () => {
  const [marks, mark, many, { can }] = [listed(), selectedMark(), ticked().length, state.reading];
  const place = marks.indexOf(mark) + 1;
  const left = marks.filter((each) => each.state === "proposed").length;
  const progress = left === marks.length || !(can.undo || state.unsaved) ? "" : left ? ` (${left} to go)` : " (all judged)";
  const one = mark && [place ? `${place} of ${marks.length}${progress}: ` : "", element("b", {}, mark.name), ", from ", ...details(mark)];
  const none = marks.length ? "No finding is selected." : "No episode or event is marked.";
  byId("finding").replaceChildren(...(many ? [element("b", {}, `${many} ticked.`), " Esc unticks them."] : (one ?? [none])));
  const allowed = {
    "previous next": marks.length,
    "to-start to-end": mark && !many,
    "move-start move-end": mark && !many && can.edit,
    "accept reject relabel": (mark || many) && can.edit,
    add: can.edit,
    undo: can.undo || state.unsaved,
    redo: can.redo || state.unsaved,
  };
  for (const [ids, isAllowed] of Object.entries(allowed)) {
    for (const id of ids.split(" ")) byId(id)?.toggleAttribute("disabled", !isAllowed);
  }
});
