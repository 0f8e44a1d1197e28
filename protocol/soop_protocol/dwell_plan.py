"""Which frequency to record when."""

from collections.abc import Sequence

from soop_protocol import limits
from soop_protocol.errors import InputError
from soop_protocol.recording import Dwell
from soop_protocol.site import Site


def plan_dwells(site: Site, dwell_s: float, guard_s: float) -> tuple[Dwell, ...]:
    """One dwell for each beacon, in the site's order, with a guard between for the retune.

    Unless the clocks are ideal, the round ends by revisiting its first beacon. The two dwells
    measure how far the clocks drifted in between, and whether a radio lost samples.
    """
    revisit = site.beacons[:1] if site.oscillator != "ideal" and len(site.beacons) > 1 else ()
    dwells = tuple(
        Dwell(frequency_hz=beacon.frequency_hz, start_s=n * (dwell_s + guard_s), duration_s=dwell_s)
        for n, beacon in enumerate(site.beacons + revisit)
    )
    if dwell_s > limits.MAX_DWELL_S or plan_length_s(dwells) > limits.MAX_PLAN_S:
        raise InputError(
            f"{len(dwells)} dwells of {dwell_s:g} s take {plan_length_s(dwells):g} s, and the "
            f"limits are {limits.MAX_DWELL_S:g} s a dwell and {limits.MAX_PLAN_S:g} s a round; "
            "shorten the dwell or the guard, or list fewer beacons"
        )
    return dwells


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
