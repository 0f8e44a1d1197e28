// The overview, in Web Mercator so that tiles fit under it. The world is one unit wide.

import { channelsOf, identification, megahertz } from "./channels.js";
import { byId, html, show, svg } from "./dom.js";
import { agentMarks, agentsOf, clamp, estimate, excludedIn, moveTo, scaleBar, wrapDeg } from "./marks.js";
import { blockage, duration, roundDown } from "./units.js";

const EQUATOR_M = 40075017;
const TILE_PX = 256;
const DEEPEST_TILES = 18;
const MARGIN_PX = 46;
const FRAMED = 300e3 / EQUATOR_M; // A beacon further off, such as a satellite, waits at the edge.
const LABEL_CHARS = 22;
const CHAR_PX = 6;
const LINE_PX = 12;
const MAX_RINGS = 3;
const MAX_KEYS = 8;

const element = byId("map");
let fix = null;
let template = null;
let camera = null; // {x, y, scale}, the last in pixels to the world
let steered = false;
let tiles = new Map();

const wrap = (x) => wrapDeg(360 * x) / 360;

function project(lat, lon) {
  const slope = Math.tan((clamp(lat, -89.9, 89.9) * Math.PI) / 180);
  return [lon / 360 + 0.5, 0.5 - Math.asinh(slope) / (2 * Math.PI)];
}

/** Frames the agents and the towers near them. It stays put while that would change little. */
function frame(width, height) {
  const places = [...agentsOf(fix).map((each) => each.best), ...fix.towers].filter(Boolean);
  if (!places.length) return camera;
  const points = places.map((each) => project(each.lat, each.lon));
  const [x0, y0] = points[0];
  const offsets = points.map(([x, y]) => [wrap(x - x0), y - y0]);
  const near = offsets.filter((offset) => Math.hypot(...offset) < FRAMED);
  const [[left, right], [top, bottom]] = [0, 1].map((axis) => {
    const values = near.map((offset) => offset[axis]);
    return [Math.min(...values), Math.max(...values)];
  });
  const room = (px, span) => Math.max(px - 2 * MARGIN_PX, 50) / Math.max(span, 500 / EQUATOR_M);
  const scale = Math.min(room(width, right - left), room(height, bottom - top));
  const wanted = { x: x0 + (left + right) / 2, y: y0 + (top + bottom) / 2, scale };
  if (!camera) return wanted;
  const shiftPx = scale * Math.hypot(wrap(wanted.x - camera.x), wanted.y - camera.y);
  return shiftPx < 12 && Math.abs(Math.log(scale / camera.scale)) < 0.04 ? camera : wanted;
}

function viewOf(width, height) {
  const { x, y, scale } = camera;
  const at = (lat, lon) => {
    const point = project(lat, lon);
    return [width / 2 + wrap(point[0] - x) * scale, height / 2 + (point[1] - y) * scale];
  };
  return { width, height, at, pxPerM: (scale * Math.cosh(2 * Math.PI * (0.5 - y))) / EQUATOR_M };
}

/** Squares as wide as the scale bar. */
function grid({ width, height, pxPerM }) {
  const step = roundDown(110 / pxPerM) * pxPerM;
  const lines = (size) => Array.from({ length: Math.ceil(size / step) }, (_, i) => (size / 2) % step + i * step);
  const d = [...lines(width).map((x) => `M${x},0V${height}`), ...lines(height).map((y) => `M0,${y}H${width}`)];
  return svg("path", { class: "grid", d: d.join("") });
}

function label(name, attributes) {
  const letters = [...name];
  const short = letters.length > LABEL_CHARS ? `${letters.slice(0, LABEL_CHARS - 1).join("")}…` : name;
  return svg("text", attributes, short);
}

/** A tooltip's line about a beacon's shared frequency and its multipath, or null if it has neither. */
function note(tower) {
  const shared = tower.shared_hz !== null && `shares ${megahertz(tower.shared_hz)}`;
  const identified = tower.identified_by && `identified ${identification(tower)}`;
  const spread = tower.delay_spread_s !== null && `delay spread ${duration(tower.delay_spread_s)}`;
  const facts = [shared, identified, spread, blockage(tower)].filter(Boolean);
  return facts.length ? `${tower.id}: ${facts.join(", ")}` : null;
}

/** The words that a mast's ids all begin with, such as its own name. Without any, a line for each of the first few. */
function caption(names) {
  const [first, ...others] = names.map((name) => name.split("-"));
  const shared = first.findIndex((word, at) => others.some((words) => words[at] !== word));
  if (shared > 0) return [first.slice(0, shared).join("-")];
  return names.length > 3 ? [...names.slice(0, 2), `and ${names.length - 2} more`] : names;
}

/** Returns a test of whether a caption is clear of those that passed before it. */
function freeSpace() {
  const taken = [];
  return ([x, y], lines, anchor) => {
    const width = CHAR_PX * Math.min(Math.max(...lines.map((line) => line.length)), LABEL_CHARS);
    const left = x - width * { start: 0, middle: 0.5, end: 1 }[anchor];
    const box = { left, right: left + width, top: y, bottom: y + LINE_PX * lines.length };
    const covers = (other) => box.left < other.right && other.left < box.right && box.top < other.bottom && other.top < box.bottom;
    return !taken.some(covers) && taken.push(box) > 0;
  };
}

/** One mark for each mast, with a ring for each shared frequency. Where captions collide, a used mast keeps its own. */
function towers(view) {
  const [masts, channels, excluded] = [new Map(), channelsOf(fix), excludedIn(fix)];
  for (const tower of fix.towers) {
    const [x, y] = view.at(tower.lat, tower.lon);
    const [dx, dy] = [x - view.width / 2, y - view.height / 2];
    const beyond = Math.max(Math.abs(dx) / (view.width / 2 - 14), Math.abs(dy) / (view.height / 2 - 22), 1);
    const point = [view.width / 2 + dx / beyond, view.height / 2 + dy / beyond];
    const key = String(point.map((px) => Math.round(px / 6)));
    const mast = masts.get(key) ?? { point, far: beyond > 1, used: false, excluded: false, names: new Set(), notes: new Set(), rings: new Set() };
    mast.used ||= tower.used;
    mast.excluded ||= excluded.has(tower.id);
    mast.names.add(tower.id);
    mast.notes.add(note(tower));
    if (tower.shared_hz !== null) mast.rings.add(channels.get(tower.shared_hz));
    masts.set(key, mast);
  }
  const isFree = freeSpace();
  return [...masts.values()].sort((one, other) => other.used - one.used).map(({ point, far, used, excluded, names, notes, rings }) => {
    const anchor = point[0] < 60 ? "start" : point[0] > view.width - 60 ? "end" : "middle";
    const lines = caption([...names]);
    const colours = [...rings].slice(0, MAX_RINGS);
    const textY = colours.length ? 21 + 3 * colours.length : 19;
    return svg(
      "g",
      { class: `tower ${used ? (excluded ? "mixed" : "") : "dropped"} ${far ? "far" : ""}`, transform: moveTo(point) },
      svg("title", {}, [[...names].join(", "), ...notes].filter(Boolean).join("\n")),
      colours.map((colour, index) => svg("circle", { class: `ring ${colour}`, r: 11 + 3 * index })),
      svg("path", { d: "M0,-8l7,13h-14z" }),
      isFree([point[0], point[1] + textY], lines, anchor) &&
        lines.map((name, line) => label(name, { y: textY + LINE_PX * line, "text-anchor": anchor })),
    );
  });
}

function line(view, kind, from, to) {
  const [[x1, y1], [x2, y2]] = [from, to].map((place) => view.at(place.lat, place.lon));
  return svg("line", { class: kind, x1, y1, x2, y2 });
}

/** One line from each place, since a beacon's slices would darken it and fill its dashes. */
function rays(view, { id, best }) {
  const lines = new Map();
  for (const tower of fix.towers) {
    const [key, blocked] = [`${tower.lat},${tower.lon}`, tower.blocked_at.includes(id)];
    if (blocked || (tower.used && !lines.has(key))) lines.set(key, line(view, blocked ? "ray blocked" : "ray", tower, best));
  }
  return [...lines.values()];
}

function agent(view, each) {
  const { best } = each;
  const transform = best && moveTo(view.at(best.lat, best.lon));
  return svg(
    "g",
    { class: each.colour },
    best && rays(view, each),
    agentMarks(view, each, fix, 7),
    best && label(each.id, { class: "name", x: -11, y: 20, "text-anchor": "end", transform }),
  );
}

/** Keeps the images that are still in view, so that none is fetched twice. */
function drawTiles({ width, height }) {
  const zoom = clamp(Math.round(Math.log2(camera.scale / TILE_PX)), 0, DEEPEST_TILES);
  const count = 2 ** zoom;
  const size = camera.scale / count;
  const [left, top] = [camera.x * camera.scale - width / 2, camera.y * camera.scale - height / 2];
  const kept = new Map();
  for (let row = Math.max(Math.floor(top / size), 0); row < count && row * size < top + height; row++) {
    for (let column = Math.floor(left / size); column * size < left + width; column++) {
      const x = ((column % count) + count) % count;
      const href = template.replaceAll("{z}", zoom).replaceAll("{x}", x).replaceAll("{y}", row);
      const image = tiles.get(href) ?? tile(href);
      const box = { x: column * size - left, y: row * size - top, width: size, height: size };
      for (const [name, value] of Object.entries(box)) image.setAttribute(name, value);
      kept.set(href, image);
    }
  }
  tiles = kept;
  show("tiles", [...kept.values()]);
}

function tile(href) {
  const image = svg("image", { href });
  image.addEventListener("error", () => image.setAttribute("visibility", "hidden"));
  return image;
}

function draw() {
  const { width, height } = element.getBoundingClientRect();
  if (fix && !steered) camera = frame(width, height);
  if (!fix || !camera || !template) show("tiles");
  if (!fix || !camera) return show("marks");
  const view = viewOf(width, height);
  const agents = agentsOf(fix);
  if (template) drawTiles(view);
  show(
    "marks",
    !template && grid(view),
    agents[0]?.best && agents[1]?.best && line(view, "baseline", agents[0].best, agents[1].best),
    fix.rivals.map((rival) => estimate(view, rival, "rival", 5)),
    agents.map((each) => agent(view, each)),
    towers(view),
    scaleBar(view, 110, 14, height - 12),
  );
}

/** Zooms about a point that is (dx, dy) pixels from the middle, after a pan. */
function steer({ factor = 1, dx = 0, dy = 0, panX = 0, panY = 0 }) {
  if (!camera) return;
  const scale = clamp(camera.scale * factor, TILE_PX, 50 * EQUATOR_M);
  const drift = 1 / camera.scale - 1 / scale;
  const y = clamp(camera.y + dy * drift - panY / scale, -0.6, 1.6);
  camera = { x: camera.x + dx * drift - panX / scale, y, scale };
  steered = true;
  draw();
}

function onWheel(event) {
  event.preventDefault();
  const box = element.getBoundingClientRect();
  const [dx, dy] = [event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2];
  steer({ factor: 2 ** clamp(-event.deltaY / 200, -1, 1), dx, dy });
}

element.addEventListener("wheel", onWheel, { passive: false });
element.addEventListener("pointerdown", (event) => element.setPointerCapture(event.pointerId));
element.addEventListener("pointermove", (event) => {
  if (event.buttons) steer({ panX: event.movementX, panY: event.movementY });
});
byId("zoom-in").addEventListener("click", () => steer({ factor: 2 }));
byId("zoom-out").addEventListener("click", () => steer({ factor: 0.5 }));
byId("fit").addEventListener("click", () => {
  steered = false;
  draw();
});
new ResizeObserver(draw).observe(byId("chart"));

export function showMap(newFix, tileTemplate) {
  [fix, template] = [newFix, tileTemplate];
  byId("gnss-key").hidden = !fix?.gnss.length;
  byId("blocked-key").hidden = !fix?.towers.some((tower) => tower.blocked_at.length);
  const key = ([hz, colour]) => html("b", { class: colour }, `◯ ${megahertz(hz)}`);
  show("channel-key", fix && [...channelsOf(fix)].slice(0, MAX_KEYS).map(key));
  draw();
}
