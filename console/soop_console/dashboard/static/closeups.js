// A card for each agent, at a scale that shows its ellipse.

import { html, show, svg } from "./dom.js";
import { agentMarks, agentsOf, clamp, scaleBar, wrapDeg } from "./marks.js";
import { bearing, fixed, length } from "./units.js";

const [WIDTH, HEIGHT] = [260, 156];
const [WGS84_A_M, WGS84_E2] = [6378137, 0.00669438];
const RAD = Math.PI / 180;

/** Metres east and north of a place, by the ellipsoid's two radii of curvature there. */
function offsetM(origin, lat, lon) {
  const w2 = 1 - WGS84_E2 * Math.sin(origin.lat * RAD) ** 2;
  const across = WGS84_A_M / Math.sqrt(w2);
  return [
    wrapDeg(lon - origin.lon) * RAD * across * Math.cos(origin.lat * RAD),
    ((lat - origin.lat) * RAD * across * (1 - WGS84_E2)) / w2,
  ];
}

function viewOf({ best, track, truth, gnss }) {
  const reaches = [best, track, truth, gnss?.lat != null && gnss]
    .filter(Boolean)
    .map((each) => Math.hypot(...offsetM(best, each.lat, each.lon)) + (each.ellipse?.reach ?? 0));
  // In steps, so that the scale does not tremble from round to round.
  const radiusM = 2 ** (Math.ceil(2 * Math.log2(clamp(Math.max(...reaches), 0.05, 1e7))) / 2);
  const pxPerM = (HEIGHT / 2 - 6) / radiusM;
  const at = (lat, lon) => {
    const [east, north] = offsetM(best, lat, lon);
    return [WIDTH / 2 + east * pxPerM, HEIGHT / 2 - north * pxPerM];
  };
  return { at, pxPerM };
}

function picture(agent, fix) {
  const box = { class: "closeup", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "Close-up" };
  if (!agent.best) {
    return svg("svg", box, svg("text", { x: WIDTH / 2, y: HEIGHT / 2, "text-anchor": "middle" }, "no fix"));
  }
  const view = viewOf(agent);
  return svg(
    "svg",
    box,
    svg("path", { class: "grid", d: `M0,${HEIGHT / 2}H${WIDTH}M${WIDTH / 2},0V${HEIGHT}` }),
    agentMarks(view, agent, fix, 3),
    scaleBar(view, 70, 8, HEIGHT - 8),
  );
}

function facts({ best, single, track, gnss }) {
  const [east, north] = (track ?? single).velocity_enu_mps;
  const axes = ({ ellipse }) => `${length(ellipse.reach)} × ${length(ellipse.width)}`;
  const row = (name, text, kind = "") => [html("dt", {}, name), html("dd", { class: kind }, text)];
  const errors = [single, track].filter((each) => each?.error_m != null);
  return [
    row("Velocity", `${fixed(Math.hypot(east, north), 1, "m/s")}, ${bearing(Math.atan2(east, north) / RAD)}`),
    row("Height", fixed(best.alt, 0, "m")),
    single && row("95%, round", axes(single)),
    track && row("95%, track", axes(track), "track"),
    gnss && row("GNSS", gnss.distance_m === null ? gnss.status : `${gnss.status}, ${length(gnss.distance_m)}`, `gnss ${gnss.status}`),
    errors.length > 0 && [
      html("dt", {}, "True error"),
      html("dd", {}, errors.map((each, index) => [
        index > 0 && ", ",
        html("span", { class: each === track ? "track" : "" }, length(each.error_m)),
      ])),
    ],
  ];
}

function card(agent, fix) {
  const { best } = agent;
  const place = best && html("span", { class: "quiet" }, `${fixed(best.lat, 6)}, ${fixed(best.lon, 6)}`);
  return html(
    "article",
    { class: `card agent ${agent.colour}` },
    html("h2", {}, html("bdi", {}, agent.id), place),
    picture(agent, fix),
    best && html("dl", {}, facts(agent)),
  );
}

export const showCloseups = (fix) =>
  show("agents", fix ? agentsOf(fix).map((agent) => card(agent, fix)) : []);
