"""Selects a site's beacons from the transmitters in range, by the policy for shared frequencies."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from soop_formats.transmitters.candidates import Candidate, LevelModel, Request, Sharing, survey
from soop_formats.transmitters.listing import Transmitter
from soop_formats.transmitters.whole_frequencies import OVER_MAX, choose_frequencies, total_db
from soop_protocol import Beacon
from soop_protocol.values.base import Value

CLEAR_DB = 10.0
"""A transmitter this much stronger than all the others on its channel is usable alone."""

_SHARED = "on a shared frequency (see --shared)"


class SharedChannel(Value):
    frequency_hz: float
    transmitters: tuple[str, ...]
    """Strongest first."""
    beyond_radius: int
    lead_db: float
    """The power of the strongest in range over the sum of the others."""
    kept: tuple[str, ...]
    over_max: bool = False
    """Whether a usable one was left out because `--max` was reached."""


class Choice(NamedTuple):
    beacons: list[Beacon]
    towers: int
    frequencies: int
    in_range: int
    towers_in_range: int
    shared: list[SharedChannel]
    left_out: Counter[str]
    nearest_m: float


def choose(transmitters: Sequence[Transmitter], request: Request, model: LevelModel) -> Choice:
    """Choose up to `request.most` beacons from the records of any lists."""
    candidates, left_out, nearest_m = survey(transmitters, request, model)
    near = [each for each in candidates if each.is_in_range]
    by_number: dict[int, list[Candidate]] = defaultdict(list)
    for each in candidates:
        by_number[each.channel].append(each)
    channels = sorted(by_number.values(), key=lambda channel: channel[0].beacon.frequency_hz)
    if request.sharing == "audible":
        chosen, causes = choose_frequencies(channels, request.most, model.audible_snr_db)
    else:
        allowed = {each for channel in channels for each in _allowed(channel, request.sharing)}
        chosen = _spread([each for each in near if each in allowed], request.most)
        dropped = set(near).difference(chosen)
        causes = {each: OVER_MAX if each in allowed else _SHARED for each in dropped}
    return Choice(
        beacons=[each.beacon for each in chosen],
        towers=len({each.tower for each in chosen}),
        frequencies=len({each.channel for each in chosen}),
        in_range=len(near) + left_out.total(),
        towers_in_range=len({each.tower for each in near}),
        shared=[_described(channel, causes) for channel in channels if _is_shared(channel)],
        left_out=left_out + Counter(sorted(causes.values())),
        nearest_m=nearest_m,
    )


def _in_range(channel: list[Candidate]) -> list[Candidate]:
    return [each for each in channel if each.is_in_range]


def _lead_db(channel: list[Candidate]) -> float:
    lead = _in_range(channel)[0]
    return lead.snr_db - total_db(each for each in channel if each is not lead)


def _is_shared(channel: list[Candidate]) -> bool:
    """Return whether several are in range, or the only one is not clear of those beyond."""
    count = len(_in_range(channel))
    return count > 1 or (count == 1 and _lead_db(channel) < CLEAR_DB)


def _allowed(channel: list[Candidate], sharing: Sharing) -> list[Candidate]:
    inside = _in_range(channel)
    if sharing == "all" or not _is_shared(channel):
        return inside
    return inside[:1] if sharing == "clear" and _lead_db(channel) >= CLEAR_DB else []


def _spread(candidates: list[Candidate], most: int) -> list[Candidate]:
    """Take every tower's strongest before any tower's second, since a fix needs towers."""
    seen: Counter[int] = Counter()
    turn = {}
    for each in candidates:
        seen[each.tower] += 1
        turn[each] = seen[each.tower]
    return sorted(candidates, key=turn.__getitem__)[:most]


def _described(channel: list[Candidate], causes: dict[Candidate, str]) -> SharedChannel:
    inside = _in_range(channel)
    return SharedChannel(
        frequency_hz=inside[0].beacon.frequency_hz,
        transmitters=tuple(each.beacon.id for each in inside),
        beyond_radius=len(channel) - len(inside),
        lead_db=round(_lead_db(channel), 1),
        kept=tuple(each.beacon.id for each in inside if each not in causes),
        over_max=any(causes.get(each) == OVER_MAX for each in inside),
    )
