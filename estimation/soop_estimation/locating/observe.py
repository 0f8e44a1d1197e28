"""Measuring a whole round, with as little searching as what is already known allows.

The clocks are the same for every beacon. So one beacon is found the hard way, and the others only
within what the agents' distance and speed can add. Once locked, each is where it was last round.
"""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from soop_estimation.locating.sightings import Sighting
from soop_estimation.measuring.find import EFFORTS, acquire, find
from soop_estimation.measuring.measure import cold_window
from soop_estimation.measuring.pair import Line, Window
from soop_estimation.measuring.refine import Match, refine
from soop_protocol.constants import SPEED_OF_LIGHT_MPS
from soop_protocol.site import Site

# Two beacons' TDOAs differ by at most twice the baseline, and their rates by twice the agents'
# relative speed.
_MAX_BASELINE_M = 60e3
_MAX_RELATIVE_SPEED_MPS = 170.0
# Room for two tuners that miss a frequency differently.
_TUNER_HZ = 600.0
# A peak this much less coherent than last round's may be a sidelobe of one that moved away.
_FADED = 0.6
# How many of the best beacons get each length of template over the whole cold window.
_BEACONS_BY_EFFORT = (16, 4, 2, 1, 1)
_MAX_ACQUISITIONS = 3


@dataclass(frozen=True)
class Lock:
    """A beacon as it was last seen."""

    line: Line
    coherence: float
    tuner_bias: float
    """The part of the line's rate that does not move the TDOA."""

    def predict(self, time_s: float) -> Line:
        drift_s = self.tuner_bias * (time_s - self.line.at_s)
        return Line(time_s, self.line.tdoa_at(time_s) - drift_s, self.line.rate)


Matches = dict[Sighting, Match]


def observe(
    site: Site, sightings: list[Sighting], locks: Mapping[str, Lock], thorough: bool
) -> Matches:
    matches: Matches = {}
    for sighting in sightings:
        if lock := locks.get(sighting.beacon.id):
            match = refine(sighting.pair, lock.predict(sighting.pair.middle_s))
            if match and match.coherence > _FADED * lock.coherence:
                matches[sighting] = match
    if locks:
        matches = _spread_from(matches, sightings, [lock.line for lock in locks.values()])
    if is_enough(matches, sightings):
        return matches
    return _start_cold(site, sightings, matches, _BEACONS_BY_EFFORT if thorough else (16, 2))


def is_enough(matches: Matches, sightings: list[Sighting]) -> bool:
    """Whether so many beacons agree on the clock that it cannot be a false peak."""
    return len(matches) >= min(len(sightings) / 2, 4)


def _start_cold(
    site: Site, sightings: list[Sighting], known: Matches, beacons_by_effort: Sequence[int]
) -> Matches:
    """Acquire the clock from one beacon after another, until it leads to enough of the others."""
    # The search grows with the carrier, and a wide band is the surest.
    ranked = sorted(sightings, key=lambda each: each.pair.centre_hz / each.pair.bandwidth_hz)
    best, tried, acquisitions = known, set(known), 0
    for effort, count in enumerate(beacons_by_effort):
        for sighting in ranked[:count]:
            window = cold_window(sighting.pair, site.max_delay_s, site.max_skew_ppm)
            if sighting in tried or not (match := acquire(sighting.pair, window, [effort])):
                continue
            matches = _spread_from({sighting: match}, sightings)
            best = max(best, matches, key=len)
            tried |= matches.keys()
            acquisitions += 1
            if is_enough(best, sightings) or acquisitions == _MAX_ACQUISITIONS:
                return best
    return best


def _spread_from(
    matches: Matches, sightings: list[Sighting], lines: Sequence[Line] = ()
) -> Matches:
    """The matches, with those of the other sightings that lie near the same clock line.

    Until there is a match, `lines` say where that is.
    """
    matches = dict(matches)
    for sighting in sightings:
        if sighting not in matches:
            known = [match.line for match in matches.values()] or lines
            window = _window_near(known, sighting)
            if match := find(sighting.pair, window, EFFORTS[1:]):
                matches[sighting] = match
    return matches


def _window_near(lines: Sequence[Line], sighting: Sighting) -> Window:
    pair = sighting.pair
    centre = Line(
        pair.middle_s,
        statistics.median(line.tdoa_at(pair.middle_s) for line in lines),
        statistics.median(line.rate for line in lines),
    )
    rate = 2 * _MAX_RELATIVE_SPEED_MPS / SPEED_OF_LIGHT_MPS + _TUNER_HZ / pair.centre_hz
    return Window(centre, 2 * _MAX_BASELINE_M / SPEED_OF_LIGHT_MPS, rate)
