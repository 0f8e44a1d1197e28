"""A shared frequency's peaks over all its dwells: those that an id names, and those to assign."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from soop_estimation.measuring.co_channel.dwell import Peak
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.measuring.co_channel.revisit import same_peaks
from soop_estimation.measuring.observed import ObservedSignal
from soop_estimation.measuring.standards.decoders import decoder_of
from soop_estimation.models.shared_channel import SharedChannel, UnassignedPeak
from soop_protocol.values.site import AnyBeacon, Beacon


class Candidate(NamedTuple):
    peak: Peak
    observed: ObservedSignal
    """As if it were the first listed beacon's."""


@dataclass(frozen=True, eq=False)
class RepeatedPeak(UnassignedPeak):
    """A peak with its observation in each dwell that shows it."""

    observed: tuple[ObservedSignal, ...]


class SortedPeaks(NamedTuple):
    named: list[ObservedSignal]
    unassigned: SharedChannel
    warnings: list[str]


def sort_peaks(
    channel: Sequence[AnyBeacon], dwells: Sequence[Sequence[Candidate]], resolution_s: float
) -> SortedPeaks:
    """Give each identified peak to the beacon with its id, and gather the rest for assignment."""
    decoder = decoder_of(channel)
    ids = {each.id: decoder.listed_id(each) if decoder else None for each in channel}
    counts, owners = Counter(ids.values()), {id_: name for name, id_ in ids.items()}
    identified = [each for dwell in dwells for each in dwell if each.peak.is_identified]
    named = [
        observed.of(owners[peak.id], "tii") for peak, observed in identified if counts[peak.id] == 1
    ]

    heard = {ids[each.signal.beacon.id] for each in named}
    towers = tuple(
        each for each in channel if isinstance(each, Beacon) and ids[each.id] not in heard
    )
    left = {ids[each.id] for each in towers}

    def may_be_left(id_: Hashable | None) -> bool:
        return id_ is None or id_ in left or (None in left and id_ not in heard)

    strongest = max(each.peak.power for dwell in dwells for each in dwell)
    dwells = [[each for each in dwell if may_be_left(each.peak.id)] for dwell in dwells]
    peaks = _repeated(dwells, strongest, resolution_s) if towers else ()
    strong = [each for each in peaks if each.level_db > CO_CHANNEL.lone_peak_db]
    if len(channel) == 1 and len(strong) == 1:
        return SortedPeaks(list(strong[0].observed), SharedChannel((), (), resolution_s), [])

    read = list(dict.fromkeys(each.peak.id for each in identified))
    warnings = list(_id_warnings(ids, read, channel[0].frequency_hz))
    return SortedPeaks(_sharing_errors(named), SharedChannel(towers, peaks, resolution_s), warnings)


def _id_warnings(
    listed: Mapping[str, Hashable | None], read: Sequence[Hashable], frequency_hz: float
) -> Iterator[str]:
    """Where the ids that were read and the site's disagree. A tower with no id may have any."""
    where = f"on {frequency_hz / 1e6:g} MHz"
    if not read and any(listed.values()):
        yield (
            f"no transmitter id was read {where}; check the beacons' kind, and that the sample "
            "rate holds their whole band"
        )
    for id_ in read:
        names = [name for name, own in listed.items() if own == id_]
        if len(names) > 1:
            yield f"{' and '.join(names)} have the same id {id_} {where}; correct the site"
        elif not names and all(listed.values()):
            yield (
                f"a transmitter with the id {id_} is heard {where}; add it to the site, or correct "
                "the ids there"
            )


def _repeated(
    dwells: Sequence[Sequence[Candidate]], strongest: float, resolution_s: float
) -> tuple[RepeatedPeak, ...]:
    """The first dwell's peaks, each with the same peak in the later dwells where that is clear."""
    first, *later = [each for each in dwells if each] or [[]]
    observed = [[each.observed] for each in first]
    for dwell in later:
        ours, theirs = ([each.observed.final for each in own] for own in (first, dwell))
        carrier_hz = dwell[0].observed.signal.beacon.frequency_hz
        for i, j in same_peaks(ours, theirs, carrier_hz, resolution_s):
            observed[i].append(dwell[j].observed)
    return tuple(
        RepeatedPeak(
            one.observed.observation,
            one.peak.paths,
            10 * math.log10(one.peak.power / strongest),
            tuple(_sharing_errors(own)),
        )
        for one, own in zip(first, observed, strict=True)
    )


def _sharing_errors(observed: Sequence[ObservedSignal]) -> list[ObservedSignal]:
    """Standing agents see one channel in n dwells at a tuning. Each gets n times its variance."""
    keys = [(each.signal.beacon.id, each.signal.pair.first.frequency_hz) for each in observed]
    return [
        each.widened(each.observation.multipath_sigmas[0] * math.sqrt(keys.count(key) - 1))
        for each, key in zip(observed, keys, strict=True)
    ]
