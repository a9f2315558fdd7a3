// What the station shows. Controls call `update`; views draw from `state` on the next frame.

export const byId = (id) => document.getElementById(id);
export const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
export const readingIn = (page) => JSON.parse(page.getElementById("reading").textContent);

const reading = readingIn(document);

export const state = {
  reading, // as the server last gave it
  marks: reading.marks, // with the edits that are on their way
  unsaved: 0,
  view: "ecg",
  start_s: 0,
  leads: "all",
  gain: 10,
  speed: 25,
  filter: "off",
  row_s: 60,
  window_s: 120,
  kind: "",
  order: "worst",
  selected: null, // a mark's id
  ticked: new Set(),
  page: 0, // of the gallery
  cursor: null, // { at_s, mv, from }; with `from`, another such point, it is a pair of calipers
  dragged: null, // the selected mark, while an end of it is held
  width: 0,
  room: 0, // the height that the first screen leaves
  arrivals: 0, // of signal
  status: "",
  trouble: "",
  lacking: "", // why signal did not come
};

const views = [];
let frame = null;

export function update(changes = {}) {
  Object.assign(state, changes);
  frame ??= requestAnimationFrame(() => {
    frame = null;
    for (const view of views) view();
  });
}

// Draw whenever one of the named parts of the state has changed.
export function watch(names, draw) {
  let seen = null;
  views.push(() => {
    const now = names.split(" ").map((name) => state[name]);
    if (seen?.every((value, index) => value === now[index])) return;
    seen = now;
    draw();
  });
}

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}
