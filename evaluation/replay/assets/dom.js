// Elements, canvases and names. Text enters the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);

function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.flat().filter((child) => child !== null));
  return made;
}

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Sizes in the drawing code are pixels at a text size of 13 px, and grow with the text. */
const textScale = () => parseFloat(getComputedStyle(document.documentElement).fontSize) / 13;

/** A cleared context, sharp on any screen, and its size in the units of `textScale`. */
function blankContext(canvas) {
  const [across, down] = [canvas.clientWidth, canvas.clientHeight];
  const density = Math.min(devicePixelRatio, 16000 / Math.max(across, down, 1));
  const [columns, rows] = [Math.round(across * density), Math.round(down * density)];
  if (canvas.width !== columns || canvas.height !== rows) {
    [canvas.width, canvas.height] = [columns, rows];
  }
  const [context, scale] = [canvas.getContext("2d"), textScale()];
  context.setTransform(density * scale, 0, 0, density * scale, 0, 0);
  context.clearRect(0, 0, across / scale + 1, down / scale + 1);
  context.lineJoin = "round";
  return { context, width: across / scale, height: down / scale };
}

/** Where a pointer is on a canvas, in the same units. */
function pointerOn(canvas, event) {
  const [box, scale] = [canvas.getBoundingClientRect(), textScale()];
  return [(event.clientX - box.left) / scale, (event.clientY - box.top) / scale];
}

function clock(time) {
  const whole = Math.floor(time);
  const two = (number) => String(number % 60).padStart(2, "0");
  const minutes = Math.floor(whole / 60);
  if (minutes < 60) return `${minutes}:${two(whole)}`;
  return `${Math.floor(minutes / 60)}:${two(minutes)}:${two(whole)}`;
}

const withName = (label, { name }) => (name ? `${label} · ${name}` : label);
const uavName = (i) => withName(`UAV ${i}`, mission.uavs[i]);
const placeName = (k) =>
  withName(
    placeLabel(k).replace(/^./, (c) => c.toUpperCase()),
    places[k],
  );

function placeLabel(k) {
  if (k < 0) return "a task";
  return k < mission.tasks.length ? `task ${k}` : `base ${k - mission.tasks.length}`;
}

const lossOf = (flight) => (flight.ran_dry ? "ran dry" : "failed");
const beliefInWords = (belief, believer) =>
  ({ [BELIEVED_DONE]: "done", [NOBODY]: "free", [believer]: "mine" })[belief] ?? `UAV ${belief}`;

function uavList(uavs) {
  if (uavs.length > 3) return `${uavs.length} UAVs`;
  return `${uavs.length > 1 ? "UAVs" : "UAV"} ${uavs.join(", ")}`;
}
