"""Dwell planning: which frequency a radio records at which time in a round."""

import math
from collections.abc import Sequence

from soop_protocol.schedule.tunings import Tuning, is_in_band, slices_to_cover, tunings
from soop_protocol.values.errors import InputError
from soop_protocol.values.recording import Dwell
from soop_protocol.values.site import AnyBeacon, Site
from soop_protocol.wire import limits

DAB_DWELL_S = 0.222
"""Two frames and a symbol, so that one holds the ids, even where the clocks are 25 ms apart."""
_BETWEEN_PLANS_S = 0.17
"""For the last block, the exchange and the handshake on a fast link: `benchmarks.hardware_path`."""
_NEARLY = 1.25


def dwell_of(beacon: AnyBeacon, usual_s: float) -> float:
    """Return how long to record a beacon: as it states, or else as is usual or its kind needs."""
    return beacon.dwell_s or max(usual_s, DAB_DWELL_S if beacon.kind == "dab" else 0.0)


def visits(site: Site, sample_rate_hz: float) -> list[Tuning]:
    """Return the tuning of each dwell of a round, with the beacons that share it.

    Unless the clocks are ideal, the round ends by revisiting its first tuning. The two dwells
    measure how far the clocks drifted in between, and whether a radio lost samples.
    """
    once = tunings(site, sample_rate_hz)
    return once + once[: count_with_revisit(site, len(once)) - len(once)]


def count_with_revisit(site: Site, tuning_count: int) -> int:
    return tuning_count + (site.oscillator != "ideal" and tuning_count > 1)


def plan_dwells(
    site: Site, dwell_s: float, guard_s: float, sample_rate_hz: float
) -> tuple[Dwell, ...]:
    """Plan one dwell for each tuning, in the site's order, with a guard time for each retune.

    `dwell_s` serves the beacons that state no dwell of their own. A shared dwell is the longest
    of its beacons', and the revisit is the first beacon's, so sharing never lengthens a round.
    Each slice of a wide beacon gets a whole dwell. The rate is the slower radio's.
    """
    dwells, lengths_s, planned = [], list[float](), visits(site, sample_rate_hz)
    if len(planned) > limits.MAX_DWELLS:
        raise InputError(
            f"{len(planned)} dwells are over the limit of {limits.MAX_DWELLS} a round; "
            "give the beacons fewer slices, or list fewer beacons"
        )
    for at, visit in enumerate(planned):
        timed = visit.beacons[:1] if at and visit is planned[0] else visit.beacons
        start_s, duration_s = math.fsum(lengths_s), max(dwell_of(b, dwell_s) for b in timed)
        dwells.append(
            Dwell(frequency_hz=visit.frequency_hz, start_s=start_s, duration_s=duration_s)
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


def dwell_to_fit_s(
    site: Site, dwell_s: float, guard_s: float, sample_rate_hz: float, interval_s: float
) -> float:
    """Return the usual dwell, cut by up to a half if a round then fits in the interval, or nearly.

    Beacons that state their own dwell keep it.
    """

    def round_s(usual_s: float) -> float:
        return plan_length_s(plan_dwells(site, usual_s, guard_s, sample_rate_hz)) + _BETWEEN_PLANS_S

    if round_s(dwell_s / 2) > _NEARLY * interval_s:
        return dwell_s
    shorter_s = (dwell_s * sixteenths / 16 for sixteenths in range(16, 8, -1))
    return next((each for each in shorter_s if round_s(each) <= interval_s), dwell_s / 2)


def beacon_dwells(
    site: Site, dwells: Sequence[Dwell], sample_rate_hz: float
) -> list[tuple[AnyBeacon, Dwell]]:
    """Pair each dwell of the site's plan with every beacon that it records."""
    pairs = zip(visits(site, sample_rate_hz), dwells, strict=True)
    return [(beacon, dwell) for visit, dwell in pairs for beacon in visit.beacons]


def with_gains(dwells: Sequence[Dwell], site: Site, sample_rate_hz: float) -> tuple[Dwell, ...]:
    """Give each dwell the lowest gain that the site states in its band, so that nothing clips."""

    def gain_db(dwell: Dwell) -> float | None:
        in_band = (b for b in site.beacons if is_in_band(b, dwell.frequency_hz, sample_rate_hz))
        return min((b.gain_db for b in in_band if b.gain_db is not None), default=None)

    return tuple(dwell.model_copy(update={"gain_db": gain_db(dwell)}) for dwell in dwells)


def plan_length_s(dwells: Sequence[Dwell]) -> float:
    return dwells[-1].start_s + dwells[-1].duration_s


def fits_a_round(site: Site, dwell_s: float, guard_s: float, sample_rate_hz: float) -> bool:
    """Return whether the protocol's limits allow a round on all of a site's beacons."""
    try:
        dwells = plan_dwells(site, dwell_s, guard_s, sample_rate_hz)
    except InputError:
        return False
    return objection(dwells, site, sample_rate_hz) is None


def objection(
    dwells: Sequence[Dwell], site: Site, sample_rate_hz: float, peer_rate_hz: float | None = None
) -> str | None:
    """Return the reason to refuse this dwell plan, or None if a radio may follow it.

    An agent sends its peer what it records, so it tunes only where its own site has a beacon.
    The leader's `slices` serve both agents, and are as narrow as the slower radio's band.
    """
    for dwell in dwells:
        if not any(is_in_band(each, dwell.frequency_hz, sample_rate_hz) for each in site.beacons):
            return f"the site has no beacon in the band around {dwell.frequency_hz / 1e6:g} MHz"
    samples = sample_rate_hz * sum(dwell.duration_s for dwell in dwells)
    most = limits.MAX_ROUND_SAMPLES
    if samples > most:
        return f"the dwells hold {samples:,.0f} samples, over the limit of {most:,}; shorten them"
    slower_hz = min(sample_rate_hz, peer_rate_hz or math.inf)
    further_slices = sum(slices_to_cover(each, slower_hz) - 1 for each in site.beacons)
    if len(dwells) > limits.MAX_DWELLS_PER_BEACON * len(site.beacons) + further_slices:
        limit = f"{limits.MAX_DWELLS_PER_BEACON} a beacon"
        limit += f", and {further_slices} more for slices" if further_slices else ""
        return f"{len(dwells)} dwells are over the limit of {limit}"
    return None
