// Stretches of signal from the server, kept for as long as they are likely to be wanted again.
import { byId, state, update } from "./state.js";

const MOST_KEPT = 120;
let kept = [];

const hasCome = ({ content }) => content;

// A request to this result's routes. What it throws is fit to show.
export async function ask(route, options = {}) {
  const response = await fetch(`${byId("station").dataset.address}/${route}`, { redirect: "manual", ...options }).catch(() => {
    throw new Error("The server cannot be reached.");
  });
  if (response.type === "opaqueredirect") throw new Error("You have been signed out: open the page again.");
  if (response.ok) return response;
  const said = await response.json().catch(() => ({}));
  throw new Error(said.error ?? `The server refused (status ${response.status}): open the page again.`);
}

// The traces and beats of a stretch; or null, and then `arrivals` changes when they have come.
// A request takes `spare_s` more on either side, so that a small move needs none. What is got `ahead` redraws nothing.
export function stretch({ start_s, end_s, leads, columns_per_s, spare_s = 0, ahead = false }) {
  const { duration_s, revision } = state.reading;
  const how = new URLSearchParams({ leads, columns_per_s: Math.max(Math.ceil(columns_per_s), 1), filter: state.filter }).toString();
  const [first_s, last_s] = [Math.max(start_s, 0), Math.min(end_s, duration_s)];
  const covering = kept.filter((entry) => entry.how === how && entry.start_s <= first_s && entry.end_s >= last_s);
  const current = covering.filter((entry) => entry.revision === revision);
  const entry = current.find(hasCome) ?? current[0] ?? request(how, revision, Math.max(first_s - spare_s, 0), last_s + spare_s);
  entry.isAwaited ||= !ahead;
  kept = [entry, ...kept.filter((other) => other !== entry)].slice(0, MOST_KEPT);
  return entry.content ?? covering.find(hasCome)?.content ?? null; // an edit changes only the beats' letters
}

function request(how, revision, start_s, end_s) {
  const entry = { how, revision, start_s, end_s, content: null };
  ask(`signal?start_s=${start_s}&length_s=${Math.max(end_s - start_s, 0.1)}&revision=${revision}&${how}`)
    .then(async (response) => {
      entry.content = parse(await response.arrayBuffer());
      if (entry.isAwaited) update({ arrivals: state.arrivals + 1, lacking: "" });
    })
    .catch((error) => {
      kept = kept.filter((other) => other !== entry); // so that the next move asks again
      if (entry.isAwaited) update({ lacking: `The signal could not be loaded. ${error.message}` });
    });
  return entry;
}

// A line of JSON, then the samples of each trace.
function parse(buffer) {
  const bytes = new Uint8Array(buffer);
  let offset = bytes.indexOf(10) + 1;
  const { traces, beats } = JSON.parse(new TextDecoder().decode(bytes.subarray(0, offset)));
  for (const trace of traces) {
    trace.samples = new Float32Array(buffer, offset, trace.count);
    offset += trace.samples.byteLength;
  }
  return { traces: new Map(traces.map((trace) => [trace.lead, trace])), beats };
}
