// What the map and the close-ups both draw. A view has `at(lat, lon)`, giving pixels, and `pxPerM`.

import { svg } from "./dom.js";
import { length, roundDown } from "./units.js";

const FAR_PX = 1e6;
const SLOWEST_MPS = 0.2;

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const wrapDeg = (deg) => deg - 360 * Math.round(deg / 360);
export const moveTo = (point) =>
  `translate(${point.map((px) => clamp(px, -FAR_PX, FAR_PX).toFixed(1))})`;

/** A line through the points, broken wherever one is missing. */
export function polyline(points) {
  const pen = (index) => (points[index - 1] ? "L" : "M");
  return points.map((at, index) => (at ? pen(index) + at.map((px) => px.toFixed(1)) : "")).join("");
}

export const trail = (view, { points }) =>
  svg("path", { class: "trail", d: polyline(points.map((point) => point && view.at(...point))) });

export function estimate(view, agent, kind, dotPx) {
  const { reach, width, bearing_deg } = agent.ellipse;
  const px = (m) => Math.min((m ?? Infinity) * view.pxPerM, FAR_PX);
  return svg(
    "g",
    { class: kind, transform: moveTo(view.at(agent.lat, agent.lon)) },
    svg("ellipse", { class: "ellipse", rx: px(width), ry: px(reach), transform: `rotate(${bearing_deg ?? 0})` }),
    svg("circle", { class: "dot", r: dotPx }),
  );
}

/** Its length grows with the root of the speed, so that a walker's and an aircraft's both fit. */
export function velocity(view, agent) {
  const [east, north] = agent.velocity_enu_mps;
  const speed = Math.hypot(east, north);
  if (speed < SLOWEST_MPS) return null;
  const tip = -clamp(11 * Math.sqrt(speed), 12, 60);
  const turn = `rotate(${(Math.atan2(east, north) * 180) / Math.PI})`;
  const transform = `${moveTo(view.at(agent.lat, agent.lon))} ${turn}`;
  return svg("path", { class: "arrow", d: `M0,0V${tip}m-4,6l4,-6l4,6`, transform });
}

export const truth = (view, { lat, lon }) =>
  svg("path", { class: "truth", d: "M-4,-4l8,8m0,-8l-8,8", transform: moveTo(view.at(lat, lon)) });

const gnss = (view, { lat, lon, status }) =>
  svg("path", { class: `gnss ${status}`, d: "M0,-7l7,7l-7,7l-7,-7z", transform: moveTo(view.at(lat, lon)) });

export function scaleBar(view, longestPx, x, y) {
  const m = roundDown(longestPx / view.pxPerM);
  return [
    svg("path", { class: "scale", d: `M${x},${y - 4}v4h${m * view.pxPerM}v-4` }),
    svg("text", { x: x + 4, y: y - 6 }, length(m)),
  ];
}

/** The ids of the beacons that were measured, and that the fix used in no dwell. */
export function excludedIn(fix) {
  const idsOf = (field) => new Set(fix?.towers.filter((each) => each[field]).map((each) => each.id));
  const used = idsOf("used");
  return new Set([...idsOf("excluded")].filter((id) => !used.has(id)));
}

/** All that a fix holds about each agent, in the order of the pair. */
export function agentsOf(fix) {
  const lists = [fix.agents, fix.track, fix.trails].find((list) => list.length) ?? [];
  return lists.map(({ id }, index) => {
    const own = (list) => list.find((each) => each.id === id);
    const [single, track] = [own(fix.agents), own(fix.track)];
    // A doubted round may lie far from a track that has settled the doubt.
    // So may a sound one, from a track that has learnt where the towers really are.
    const best = fix.status === "ok" && !fix.gnss.length ? (single ?? track) : (track ?? single);
    return { id, colour: `agent-${index}`, single, track, best, gnss: fix.gnss[index], truth: own(fix.truth), trail: own(fix.trails) };
  });
}

export function agentMarks(view, agent, fix, dotPx) {
  const doubt = (status) => (status === "ok" ? "" : "doubted");
  return [
    agent.trail && trail(view, agent.trail),
    agent.best && velocity(view, agent.track ?? agent.single),
    agent.single && estimate(view, agent.single, `single ${doubt(fix.status)}`, dotPx),
    agent.track && estimate(view, agent.track, `track ${doubt(fix.track_status)}`, dotPx / 2 + 1),
    agent.gnss?.lat != null && gnss(view, agent.gnss),
    agent.truth && truth(view, agent.truth),
  ];
}
