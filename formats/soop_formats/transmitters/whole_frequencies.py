"""Chooses whole frequencies: each with all its audible transmitters, and those that overlap it."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from soop_formats.transmitters.candidates import Candidate
from soop_protocol.schedule.channels import bands_overlap

DROWNED_DB = 6.0
"""A frequency's strongest transmitter must be this far above the sum of those beyond the radius."""

_WIDE_HZ = 1e6
_NARROW_WEIGHT = 0.1
"""What a narrow signal is worth beside a wide one, since it cannot resolve multipath."""
_SEPARABLE_DB = 15.0
"""A wide signal this far below the strongest on its frequency is still measured."""

INAUDIBLE = "too weak to be heard"
DROWNED = "drowned by a transmitter beyond --radius"
OVERLAPPED = "overlapped by a station that could not be kept"
OVER_MAX = "weaker than the rest (see --max)"


@dataclass(eq=False)
class _Frequency:
    members: list[Candidate]
    """Those in range that may be audible, strongest first."""
    beyond: list[Candidate]
    needs: list["_Frequency"] = field(default_factory=list)
    """The overlapping frequencies without which a plan would misjudge this one."""
    is_drowned: bool = False


def choose_frequencies(
    channels: Iterable[list[Candidate]], most: int, audible_snr_db: float
) -> tuple[list[Candidate], dict[Candidate, str]]:
    """Return the transmitters to keep, best frequency first, and why each other one is not."""
    causes: dict[Candidate, str] = {}
    frequencies = []
    for channel in channels:
        causes |= {each: INAUDIBLE for each in channel if each.is_in_range}
        if heard := [each for each in channel if each.may_be_audible]:
            inside = [each for each in heard if each.is_in_range]
            frequencies.append(_Frequency(inside, [c for c in heard if not c.is_in_range]))
    in_range = sorted((f for f in frequencies if f.members), key=lambda f: -f.members[0].snr_db)
    for each in in_range:
        _judge(each, frequencies)
    bundles = {}
    for each in (each for each in in_range if each.members[0].snr_db >= audible_snr_db):
        bundle = _with_needs(each)
        cause = DROWNED if each.is_drowned else OVERLAPPED
        if not any(f.is_drowned and f.members[0].snr_db >= audible_snr_db for f in bundle):
            bundles[each], cause = bundle, OVER_MAX
        causes |= dict.fromkeys(each.members, cause)
    kept = [member for each in _fill(bundles, most) for member in each.members]
    for member in kept:
        del causes[member]
    return kept, causes


def total_db(candidates: Iterable[Candidate]) -> float:
    """Return the SNR of their summed powers, or minus infinity if there are none."""
    levels_db = [each.snr_db for each in candidates]
    if not levels_db:
        return -math.inf
    peak_db = max(levels_db)
    return peak_db + 10 * math.log10(sum(10 ** ((each - peak_db) / 10) for each in levels_db))


def _judge(frequency: _Frequency, frequencies: list[_Frequency]) -> None:
    """Find the neighbours that a frequency needs, and whether it is drowned."""
    lead = frequency.members[0]
    # DAB's ids tell a network's transmitters apart, so one of them does not drown another.
    network = lead.beacon.network if lead.beacon.tii else None
    interferers = [c for c in frequency.beyond if not network or c.beacon.network != network]
    for other in frequencies:
        if other is not frequency and bands_overlap(
            lead.beacon, (other.members or other.beyond)[0].beacon
        ):
            interferers += other.beyond
            if other.members:
                frequency.needs.append(other)
    frequency.is_drowned = lead.snr_db < total_db(interferers) + DROWNED_DB


def _with_needs(frequency: _Frequency) -> list[_Frequency]:
    """Return a frequency, those that it needs, those that they need, and so on."""
    bundle = [frequency]
    for each in bundle:
        bundle += [other for other in each.needs if other not in bundle]
    return bundle


def _fill(bundles: dict[_Frequency, list[_Frequency]], room: int) -> list[_Frequency]:
    """Greedy selection: take the frequency that adds most for its size, while any fits."""
    taken: dict[_Frequency, None] = {}
    measured: Counter[int] = Counter()
    while True:
        sizes = {
            each: sum(len(f.members) for f in bundle if f not in taken)
            for each, bundle in bundles.items()
            if each not in taken
        }
        fitting = [each for each, size in sizes.items() if size <= room]
        if not fitting:
            return list(taken)
        # The root keeps a large network from either filling a small site or never being taken.
        best = max(fitting, key=lambda each: _worth(each, measured) / math.sqrt(sizes[each]))
        taken |= dict.fromkeys(bundles[best])
        measured.update(_towers_measured(best))
        room -= sizes[best]


def _worth(frequency: _Frequency, measured: Counter[int]) -> float:
    """Count the towers that it measures. One that is measured already counts for much less."""
    lead = frequency.members[0]
    weight = 1.0 if lead.beacon.bandwidth_hz >= _WIDE_HZ else _NARROW_WEIGHT
    coherence = 1 / (1 + 10 ** (-lead.snr_db / 10))
    return weight * coherence * sum((1 + measured[t]) ** -2 for t in _towers_measured(frequency))


def _towers_measured(frequency: _Frequency) -> list[int]:
    """Of narrow signals on one frequency, an agent measures only the strongest."""
    lead = frequency.members[0]
    if lead.beacon.bandwidth_hz < _WIDE_HZ:
        return [lead.tower]
    return [each.tower for each in frequency.members if each.snr_db >= lead.snr_db - _SEPARABLE_DB]
