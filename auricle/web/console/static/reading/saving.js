// Edits show at once and go to the server in turn. When none is left, the page takes what follows from them.
import { ORDERS, kindName } from "./marks.js";
import { ask } from "./signal.js";
import { byId, readingIn, state, update } from "./state.js";

const QUIET_MS = 400; // the page of two weeks takes the server a second, which a run of edits should not wait for
const station = byId("station");
let revision = state.reading.revision; // the last that this reader has seen or made
let waiting = [];
let saved = []; // but not yet in `state.reading`
let isWorking = false;

// `route` is edits, undo or redo. `done` is what to tell the reader once it is saved.
export function save(route, edits, done) {
  waiting.push({ route, edits, done });
  update({ marks: withEdits(state.marks, edits ?? []), unsaved: saved.length + waiting.length, trouble: "", status: "Saving…" });
  if (!isWorking) work();
}

async function work() {
  isWorking = true;
  byId("review").ariaBusy = true;
  while (waiting.length) {
    try {
      while (waiting.length) await send(waiting[0]);
      await new Promise((resolve) => setTimeout(resolve, QUIET_MS));
    } catch (error) {
      giveUp(error.message);
    }
    if (waiting.length) continue;
    await refresh().catch((error) => {
      update({ trouble: state.trouble || `Your edit is saved, but this page may not show what follows from it. ${error.message}` });
    });
  }
  isWorking = false;
  byId("review").ariaBusy = false;
}

async function send({ route, edits, done }) {
  const headers = { "Content-Type": "application/json", "X-CSRFToken": station.dataset.token };
  const answer = await (await ask(route, { method: "POST", headers, body: JSON.stringify({ revision, edits }) })).json();
  revision = answer.revision;
  saved.push(waiting.shift());
  update({ status: done });
  if (answer.ids.length && !state.selected) update({ selected: answer.ids[0] });
}

function giveUp(reason) {
  const lost = waiting.length > 1 ? `Your last ${waiting.length} edits were not saved.` : "Your edit was not saved.";
  waiting = [];
  show({ trouble: `${lost} ${reason}`, status: "" });
}

async function refresh() {
  const page = new DOMParser().parseFromString(await (await ask("refreshed")).text(), "text/html");
  const reading = readingIn(page);
  if (reading.revision !== revision) {
    const news = `${reading.changed_by} has changed this result too. The page now shows it as they left it.`;
    if (waiting.length) giveUp(news);
    else update({ trouble: state.trouble ? `${state.trouble} The page now shows their version.` : news });
  }
  revision = reading.revision;
  saved = [];
  for (const part of document.querySelectorAll("[data-follows]")) replaceContent(part, page.getElementById(part.id));
  show({ reading });
}

function show(changes) {
  const edits = [...saved, ...waiting].flatMap((step) => step.edits ?? []);
  const marks = withEdits((changes.reading ?? state.reading).marks, edits);
  update({ ...changes, marks, unsaved: saved.length + waiting.length });
}

const withEdits = (marks, edits) => edits.reduce(applied, [...marks]).sort(ORDERS.time);

// A likeness of what the server will make of an edit. What is added waits for its id.
function applied(marks, { action, ids = [], ...fields }) {
  const chosen = new Set(ids);
  const changes = {
    accept: { state: "accepted" },
    reject: { state: "rejected" },
    move: { ...fields, state: "changed" },
    relabel: { kind: fields.kind, name: fields.label ?? kindName(fields.kind), confidence: null, state: "changed" },
  }[action];
  return marks.map((mark) => (chosen.has(mark.id) ? { ...mark, ...changes } : mark));
}

// What the reader typed, opened or is in stays. A choice stays only while the findings suggest the same as before.
function replaceContent(part, fresh) {
  const suggested = (select) => select.querySelector("[selected]")?.value;
  const summaries = (within) => [...within.querySelectorAll("summary")];
  const opened = new Set(summaries(part).filter((summary) => summary.parentNode.open).map((summary) => summary.textContent));
  const fields = [...part.querySelectorAll("input[id], textarea[id], select[id]")];
  const focused = document.activeElement;
  part.replaceChildren(...fresh.childNodes);
  for (const summary of summaries(part)) summary.parentNode.open ||= opened.has(summary.textContent);
  for (const old of fields) {
    const field = byId(old.id);
    if (!field) continue;
    if (old.matches("select") ? suggested(old) === suggested(field) : old.value) field.value = old.value;
    if (old !== focused) continue;
    field.focus({ preventScroll: true });
    field.setSelectionRange?.(old.selectionStart, old.selectionEnd);
  }
}

// No one signs findings that they have not seen the outcome of.
byId("review").addEventListener("submit", (event) => isWorking && event.preventDefault());
addEventListener("beforeunload", (event) => waiting.length && event.preventDefault());
