// Frequencies that several towers share. Each has one colour, on the map and in the table.

import { fixed } from "./units.js";

const COLOURS = 4;
const METHODS = { tii: "by TII", geometry: "by geometry" };

export const megahertz = (hz) => fixed(hz / 1e6, 3, "MHz").replace(/\.?0+ /, " ");
export const identification = ({ identified_by }) => METHODS[identified_by];

/** Each shared frequency in rising order, with the class that gives its colour. */
export function channelsOf(fix) {
  const all = [...fix.towers, ...fix.beacons].map((each) => each.shared_hz).filter(Number.isFinite);
  const rising = [...new Set(all)].sort((one, other) => one - other);
  return new Map(rising.map((hz, index) => [hz, `channel-${index % COLOURS}`]));
}
