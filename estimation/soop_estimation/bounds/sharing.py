"""What a beacon loses to the others on its frequency, and the warnings that go with it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_protocol.schedule.channels import bands_overlap, channels, send_one_signal
from soop_protocol.schedule.dwell_plan import DAB_DWELL_S
from soop_protocol.values.site import AnyBeacon, Site

_MAX_NAMED = 5


class Sharing(NamedTuple):
    """How a beacon stands among those on its frequency. The defaults are for one that is alone."""

    others: int = 0
    other_signals: int = 0
    """Those of the others that are not in its DAB network."""
    is_dab: bool = False
    is_measured: bool = True


def sharing_by_id(site: Site) -> dict[str, Sharing]:
    return {
        beacon.id: Sharing(
            others=len(channel) - 1,
            other_signals=sum(
                not _in_one_dab_network(beacon, other) for other in channel if other is not beacon
            ),
            is_dab=beacon.kind == "dab",
            is_measured=beacon.bandwidth_hz >= CO_CHANNEL.min_band_hz
            or beacon is _strongest(channel),
        )
        for channel in channels(site.beacons)
        for beacon in channel
    }


def sinrs_db(snrs_db: tuple[float, float], interferers: int) -> tuple[float, float]:
    """Each agent's SINR among equally strong beacons, which count as noise: s / (1 + n s)."""
    first, second = (db - 10 * math.log10(1 + interferers * 10 ** (db / 10)) for db in snrs_db)
    return first, second


def sharing_warnings(used: Site, on_air: Site, spare_towers: int) -> list[str]:
    """What the bound assumes of the beacons that are not alone in their band."""
    sharing, warnings = sharing_by_id(used), []
    measured = ([b for b in each if sharing[b.id].is_measured] for each in channels(used.beacons))
    if nameless := [b for each in measured if len(each) > 1 for b in each if not b.tii]:
        warnings.append(
            f"{_names(nameless)} share frequencies and have no tii; the bound assumes that each "
            "peak is given to the right tower, which needs towers to spare, and the site has "
            f"{max(spare_towers, 0)}"
        )
    if unmeasured := [each for each in used.beacons if not sharing[each.id].is_measured]:
        warnings.append(
            f"the bound leaves out {_names(unmeasured)}: of beacons under "
            f"{CO_CHANNEL.min_band_hz / 1e3:g} kHz wide on one frequency, only the strongest is "
            "measured"
        )
    if brief := [b for b in used.beacons if b.kind == "dab" and 0 < (b.dwell_s or 0) < DAB_DWELL_S]:
        warnings.append(
            f"the dwell on {_names(brief)} may miss the DAB ids; remove it, or give "
            f"{DAB_DWELL_S:g} s or more"
        )
    if crowded := _with_overlapping_neighbours(used, on_air):
        warnings.append(
            f"a neighbour overlaps the band of {_names(crowded)}; only the free part is measured, "
            "but the bound counts all of it"
        )
    return warnings


def _in_one_dab_network(one: AnyBeacon, other: AnyBeacon) -> bool:
    """DAB transmitters on one frequency are one network, unless the site says otherwise."""
    return one.kind == other.kind == "dab" and send_one_signal(one, other) is not False


def _strongest(channel: Sequence[AnyBeacon]) -> AnyBeacon:
    """The bound knows no path loss, so this is the most powerful, or else the first listed."""
    return max(channel, key=lambda each: each.power_w or 0.0)


def _with_overlapping_neighbours(used: Site, on_air: Site) -> list[AnyBeacon]:
    channel_of = {b.id: at for at, each in enumerate(channels(on_air.beacons)) for b in each}
    return [
        beacon
        for beacon in used.beacons
        if any(
            channel_of[other.id] != channel_of[beacon.id] and bands_overlap(beacon, other)
            for other in on_air.beacons
        )
    ]


def _names(beacons: Sequence[AnyBeacon]) -> str:
    named, more = ", ".join(repr(each.id) for each in beacons[:_MAX_NAMED]), beacons[_MAX_NAMED:]
    return f"{named} and {len(more)} more" if more else named
