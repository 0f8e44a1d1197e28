"""Which frequency to record when."""

import math
from collections.abc import Sequence

from soop_protocol import limits
from soop_protocol.errors import InputError
from soop_protocol.recording import Dwell
from soop_protocol.site import Beacon, Site


def visits(site: Site) -> tuple[Beacon, ...]:
    """The beacon of each dwell of a round.

    Unless the clocks are ideal, the round ends by revisiting its first beacon. The two dwells
    measure how far the clocks drifted in between, and whether a radio lost samples.
    """
    revisit = site.beacons[:1] if site.oscillator != "ideal" and len(site.beacons) > 1 else ()
    return site.beacons + revisit


def plan_dwells(site: Site, dwell_s: float, guard_s: float) -> tuple[Dwell, ...]:
    """One dwell for each visit, in the site's order, with a guard between for the retune.

    `dwell_s` serves the beacons that state no dwell of their own.
    """
    dwells, lengths_s = [], list[float]()
    for beacon in visits(site):
        start_s, duration_s = math.fsum(lengths_s), beacon.dwell_s or dwell_s
        dwells.append(
            Dwell(frequency_hz=beacon.frequency_hz, start_s=start_s, duration_s=duration_s)
        )
        lengths_s.append(duration_s + guard_s)
    longest_s = max(dwell.duration_s for dwell in dwells)
    if longest_s > limits.MAX_DWELL_S or plan_length_s(dwells) > limits.MAX_PLAN_S:
        up_to = "up to " if any(dwell.duration_s < longest_s for dwell in dwells) else ""
        raise InputError(
            f"{len(dwells)} dwells of {up_to}{longest_s:g} s take {plan_length_s(dwells):g} s, and "
            f"the limits are {limits.MAX_DWELL_S:g} s a dwell and {limits.MAX_PLAN_S:g} s a round; "
            "shorten the dwell or the guard, or list fewer beacons"
        )
    return tuple(dwells)


def plan_length_s(dwells: Sequence[Dwell]) -> float:
    return dwells[-1].start_s + dwells[-1].duration_s


def objection(dwells: Sequence[Dwell], site: Site, sample_rate_hz: float) -> str | None:
    """Why a radio should not follow this plan, if it should not.

    An agent sends its peer what it records, so it tunes only where its own site has a beacon.
    """
    for dwell in dwells:
        nearest_hz = min(abs(beacon.frequency_hz - dwell.frequency_hz) for beacon in site.beacons)
        if nearest_hz > sample_rate_hz / 2:
            return f"the site has no beacon in the band around {dwell.frequency_hz / 1e6:g} MHz"
    samples = sample_rate_hz * sum(dwell.duration_s for dwell in dwells)
    most = limits.MAX_PARCEL_BYTES // 2  # no encoding takes under two bytes a sample
    if samples > most:
        return f"the dwells hold {samples:,.0f} samples, over the limit of {most:,}; shorten them"
    return None
