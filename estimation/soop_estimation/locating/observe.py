"""Measuring a whole round, with as little searching as what is already known allows.

The clocks are the same for every beacon. So one beacon is found the hard way, and the others only
within what the agents' distance and speed can add. Once locked, each is where it was last round.
"""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from soop_estimation.locating.sightings import Sighting
from soop_estimation.measuring.find import acquire, find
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
# Template lengths to try near the clock line; and how many of the best beacons get each length
# over the whole cold window. A silent beacon costs the most, since it is given every one.
_THOROUGH = (1, 2, 4), (16, 4, 2, 1, 1)
_QUICK = (1, 2), (16, 2)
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
    """Unless `thorough`, a beacon with no lock is not looked for below about -7 dB."""
    matches: Matches = {}
    for sighting in sightings:
        if lock := locks.get(sighting.beacon.id):
            match = refine(sighting.pair, lock.predict(sighting.pair.middle_s))
            if match and match.coherence > _FADED * lock.coherence:
                matches[sighting] = match
    efforts, beacons_by_effort = _THOROUGH if thorough else _QUICK
    lines = [lock.line for lock in locks.values()]
    for sighting in sightings if locks else ():
        was_heard = sighting.beacon.id in locks
        _find_near(matches, sighting, _THOROUGH[0] if was_heard else efforts, lines)
    if is_enough(matches, sightings):
        return matches
    return _start_cold(site, sightings, matches, efforts, beacons_by_effort)


def is_enough(matches: Matches, sightings: list[Sighting]) -> bool:
    """Whether so many beacons agree on the clock that it cannot be a false peak."""
    return len(matches) >= min(len(sightings) / 2, 4)


def _start_cold(
    site: Site,
    sightings: list[Sighting],
    best: Matches,
    efforts: Sequence[int],
    beacons_by_effort: Sequence[int],
) -> Matches:
    """Acquire the clock from one beacon after another, until it leads to enough of the others."""
    # The search grows with the carrier, and a wide band is the surest.
    ranked = sorted(sightings, key=lambda each: each.pair.centre_hz / each.pair.bandwidth_hz)
    tried, acquisitions = set(best), 0
    for effort, count in enumerate(beacons_by_effort):
        # Two beacons that agree are doubted only if a strong one says otherwise.
        if effort and len(best) >= 2:
            break
        for sighting in ranked[:count]:
            window = cold_window(sighting.pair, site.max_delay_s, site.max_skew_ppm)
            if sighting in tried or not (match := acquire(sighting.pair, window, [effort])):
                continue
            matches = {sighting: match}
            for other in sightings:
                _find_near(matches, other, efforts)
            best = max(best, matches, key=len)
            tried |= matches.keys()
            acquisitions += 1
            if is_enough(best, sightings) or acquisitions == _MAX_ACQUISITIONS:
                return best
    return best


def _find_near(
    matches: Matches, sighting: Sighting, efforts: Sequence[int], lines: Sequence[Line] = ()
) -> None:
    """Add the sighting's match if it lies near the others', or near `lines` until there are any."""
    if sighting not in matches:
        window = _window_near([match.line for match in matches.values()] or lines, sighting)
        if match := find(sighting.pair, window, efforts):
            matches[sighting] = match


def _window_near(lines: Sequence[Line], sighting: Sighting) -> Window:
    pair = sighting.pair
    centre = Line(
        pair.middle_s,
        statistics.median(line.tdoa_at(pair.middle_s) for line in lines),
        statistics.median(line.rate for line in lines),
    )
    rate = 2 * _MAX_RELATIVE_SPEED_MPS / SPEED_OF_LIGHT_MPS + _TUNER_HZ / pair.centre_hz
    return Window(centre, 2 * _MAX_BASELINE_M / SPEED_OF_LIGHT_MPS, rate)
