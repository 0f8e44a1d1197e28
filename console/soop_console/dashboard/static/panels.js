// The beacons' table, the figures of the rounds, and who is online.

import { channelsOf, identification, megahertz } from "./channels.js";
import { byId, html, show, svg } from "./dom.js";
import { excludedIn, polyline } from "./marks.js";
import { SPEED_OF_LIGHT_MPS, blockage, bytes, duration, fixed, length, signed } from "./units.js";

const sparkBox = (...children) =>
  svg("svg", { class: "spark", viewBox: "0 0 100 20", preserveAspectRatio: "none", "aria-hidden": true }, children);

function spark(values, floor = Infinity) {
  const known = values.filter(Number.isFinite);
  const [low, high] = [Math.min(floor, ...known), Math.max(...known)];
  const y = (value) => (high > low && Number.isFinite(high - low) ? 20 - 19 * ((value - low) / (high - low)) : 10);
  const point = (value, index) => Number.isFinite(value) && [(100 * index) / Math.max(values.length - 1, 1), y(value)];
  return sparkBox(svg("path", { d: polyline(values.map(point)) }));
}

function peak({ span_s, heights }) {
  const span = html("span", { class: "quiet" }, `±${duration(span_s / 2)}`);
  return html("div", { class: "peak" }, spark([0, ...heights, 0], 0), span);
}

function beaconRows(beacon, withSpread) {
  const residualM = beacon.tdoa_residual_s === null ? null : beacon.tdoa_residual_s * SPEED_OF_LIGHT_MPS;
  const numbers = [fixed(beacon.snr_db, 1, "dB"), signed(residualM, 2, "m"), signed(beacon.fdoa_residual_hz, 2, "Hz")];
  const spread = duration(beacon.delay_spread_s);
  const remark = (kind, text) => text && html("tr", { class: kind }, html("td", { colspan: withSpread ? 6 : 5 }, text));
  return [
    html(
      "tr",
      { class: beacon.used ? "used" : "dropped" },
      html("td", {}, beacon.id, beacon.identified_by && html("small", {}, identification(beacon))),
      numbers.map((text) => html("td", { class: "number" }, text)),
      withSpread && html("td", { class: "number wide-only" }, spread),
      html("td", {}, beacon.peak && peak(beacon.peak)),
    ),
    // A phone has no room for another column.
    beacon.delay_spread_s !== null && remark("narrow-only", `delay spread ${spread}`),
    remark("why", beacon.reason),
    remark("why", blockage(beacon)),
  ];
}

/** The beacons that have a frequency to themselves, and then each shared one under a heading. */
function beaconTable(fix, withSpread) {
  const on = (hz) => fix.beacons.filter((each) => each.shared_hz === hz);
  const rows = (hz) => on(hz).map((each) => beaconRows(each, withSpread));
  const group = ([hz, colour]) => {
    const title = `${megahertz(hz)}, shared by ${new Set(on(hz).map((each) => each.id)).size}`;
    const heading = html("tr", { class: `channel ${colour}` }, html("th", { colspan: withSpread ? 6 : 5 }, title));
    return on(hz).length > 0 && [heading, rows(hz)];
  };
  return [rows(null), [...channelsOf(fix)].map(group)];
}

const figure = (name, value, detail, picture) =>
  html("div", { class: "card figure" }, html("h2", {}, name), html("strong", {}, value), picture,
    html("p", { class: "quiet" }, detail));

function figures(fix) {
  const past = (field) => fix.past.map((each) => each[field]);
  const times = fix.beacons.map((each) => each.at_s).filter(Number.isFinite);
  const step = 100 / Math.max(fix.past.length, 20);
  const statuses = past("status");
  const bars = statuses.map((status, i) => svg("rect", { class: status, x: i * step, y: 5, width: 0.7 * step, height: 12 }));
  const good = statuses.filter((status) => status === "ok").length;
  const baseline = length(fix.baseline_enu_m && Math.hypot(...fix.baseline_enu_m));
  const heard = duration(Math.max(...times) - Math.min(...times));
  return [
    figure("Clock skew", signed(fix.clock?.skew_ppm, 2, "ppm"), `offset ${duration(fix.clock?.offset_s)}`, spark(past("skew_ppm"))),
    figure("A round every", duration(fix.period_s), `dwells over ${heard}`, spark(past("interval_s"), 0)),
    figure("Sent in the round", bytes(fix.sent_bytes), `by ${fix.solved_by}`, spark(past("sent_bytes"), 0)),
    figure("Rounds ok", `${good} of ${statuses.length}`, `baseline ${baseline}`, sparkBox(bars)),
  ];
}

export function showPanels(fix) {
  const reason = fix?.reason && `${fix.status}: ${fix.reason}`;
  const doubts = {
    coasting: `The track has been coasting for ${duration(fix?.coasted_s)}; it is not a fix.`,
    ambiguous: "The track is ambiguous; it is not a fix.",
  };
  const track = [doubts[fix?.track_status], fix?.track_reason && `track: ${fix.track_reason}`];
  const notes = [reason, ...track, ...(fix?.warnings ?? [])];
  show("notes", notes.filter(Boolean).map((text) => html("li", {}, text)));
  const withSpread = fix?.beacons.some((each) => each.delay_spread_s !== null);
  byId("spread").hidden = !withSpread;
  show("beacons", fix && beaconTable(fix, withSpread));
  show("figures", fix && figures(fix));
}

export function showOnline({ connected, agents, beacons, fix }, served) {
  const excluded = excludedIn(fix);
  const item = (name, online, title = "", kind = "") =>
    html("li", { class: served && online ? `online ${kind}`.trim() : "offline", title }, name);
  show(
    "online",
    item("broker", connected),
    agents.map((each) => item(`agent ${each.id}`, each.online, each.detail)),
    beacons.map((each) => item(each.id, each.online, each.detail, excluded.has(each.id) ? "excluded" : "")),
  );
}
