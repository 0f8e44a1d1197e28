"""Which of a site's beacons a rehearsal renders, as there is seldom time for them all."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from soop_agent.radios.streaming import DEFAULT_GUARD_S
from soop_beacon_emu.receiver import REAL_TIME_REACH
from soop_estimation.arrays import Floats
from soop_estimation.bounds.link import Link
from soop_estimation.planning.unplanned import site_for_a_round
from soop_protocol import Site
from soop_protocol.schedule.channels import channels
from soop_protocol.schedule.tunings import tunings
from soop_protocol.values.site import AnyBeacon

log = logging.getLogger(__name__)

_RATE_HZ = Link.sample_rate_hz
_BURIED_DB = -40.0
"""Under the strongest on its frequency at both agents. It is then below 8 bits' quantisation."""
_MAX_IN_REAL_TIME = 2
"""In multipath, each takes up to 0.4 of a core."""


def recorded(site: Site, snrs_db: Mapping[str, Floats]) -> list[AnyBeacon]:
    """Return the beacons that the radios can show in the bands that the leader records."""
    chosen = site_for_a_round(site, Link.dwell_s, DEFAULT_GUARD_S, _RATE_HZ)
    tuned_hz = np.array([each.frequency_hz for each in tunings(chosen, _RATE_HZ)])
    in_band = [
        each
        for each in site.beacons
        if 2 * np.abs(each.frequency_hz - tuned_hz).min() < each.bandwidth_hz + _RATE_HZ
    ]
    buried = set()
    for channel in channels(in_band):
        strongest_db = np.max([snrs_db[each.id] for each in channel], axis=0)
        buried |= {b.id for b in channel if max(snrs_db[b.id] - strongest_db) < _BURIED_DB}
    return [each for each in in_band if each.id not in buried]


def in_real_time(beacons: Sequence[AnyBeacon], snrs_db: Mapping[str, Floats]) -> list[AnyBeacon]:
    """Return as many beacons as one core renders at a radio's pace, wherever it is tuned.

    Each frequency's strongest comes before any frequency's second.
    """
    turns = [
        (turn, -max(snrs_db[beacon.id]), beacon)
        for channel in channels(beacons)
        for turn, beacon in enumerate(sorted(channel, key=lambda each: -max(snrs_db[each.id])))
    ]
    # A tuning sees most beacons just where one of them comes into its band.
    tuned_hz = np.array([each.frequency_hz - _reach_hz(each) + 1 for each in beacons])
    counts, kept = np.zeros(len(beacons), int), set()
    for *_, beacon in sorted(turns, key=lambda each: each[:2]):
        is_seen = np.abs(tuned_hz - beacon.frequency_hz) < _reach_hz(beacon)
        if counts[is_seen].max() < _MAX_IN_REAL_TIME:
            counts += is_seen
            kept.add(beacon.id)
    if silent := len(beacons) - len(kept):
        log.warning(
            "to keep up, only the %d strongest in any tuning are on the air, and %d are silent; "
            "`soopnav demo --site` is not held to a radio's pace",
            *(_MAX_IN_REAL_TIME, silent),
        )
    return [each for each in beacons if each.id in kept]


def _reach_hz(beacon: AnyBeacon) -> float:
    """Return how far from its carrier an emulated dongle still renders a beacon."""
    return beacon.bandwidth_hz / 2 + REAL_TIME_REACH * _RATE_HZ
