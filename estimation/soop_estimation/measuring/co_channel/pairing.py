"""TDOAs from two agents' own paths: each id's two paths, and every pairing of the others."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from soop_estimation.measuring.co_channel.dwell import Peak, SharedDwell, Sigmas
from soop_estimation.measuring.co_channel.own_paths import Arrival, OwnPath
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.measuring.signals.delay_model import DelayModel
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS

Frame = tuple[Sequence[OwnPath], Sequence[OwnPath]]
"""Both agents' paths in one frame."""


class _Tdoa(NamedTuple):
    delay: DelayModel
    sigmas_s: Sigmas

    @classmethod
    def of(cls, ours: Arrival | None, theirs: Arrival | None, skew: float) -> Self | None:
        if not (ours and theirs):
            return None
        at_s = ours.at_s + ours.delay_s
        # A delay is found in the transmitter's time, and the second agent's runs faster.
        tdoa_s = theirs.at_s + theirs.delay_s * (1 + skew) - at_s
        noise_s = math.hypot(ours.noise_sigma_s, theirs.noise_sigma_s)
        return cls(
            DelayModel(at_s, tdoa_s, skew),
            Sigmas(noise_s, math.hypot(ours.sigma_s, theirs.sigma_s)),
        )

    def agrees_with(self, other: Self) -> bool:
        apart_s = self.delay.tdoa_at(other.delay.at_s) - other.delay.tdoa_s
        elapsed_s = self.delay.at_s - other.delay.at_s
        moved_s = CO_CHANNEL.usual_speed_mps * abs(elapsed_s) / SPEED_OF_LIGHT_MPS
        sigma_s = math.hypot(self.sigmas_s.total, other.sigmas_s.total)
        return abs(apart_s) < CO_CHANNEL.agreement_sigmas * sigma_s + moved_s


def pair_paths(dwell: SharedDwell, frames: Sequence[Frame]) -> Iterator[Peak]:
    """The peaks of the first frame, which holds the ids. The later frames make them surer."""
    (firsts, seconds), skew = frames[0], dwell.acquired.delay.rate
    named = {each.id for each in firsts} & {each.id for each in seconds} - {None}
    total = sum(each.power for each in firsts) * sum(each.power for each in seconds)

    def can_pair(first: OwnPath, second: OwnPath) -> bool:
        if named & {first.id, second.id}:
            return first.id == second.id
        return first.id is None or second.id is None

    pairs = [(i, j) for i, a in enumerate(firsts) for j, b in enumerate(seconds) if can_pair(a, b)]
    pairs.sort(
        key=lambda ij: (firsts[ij[0]].id not in named, -firsts[ij[0]].power * seconds[ij[1]].power)
    )
    repeats = [
        [t for a in ours for b in theirs if (t := _Tdoa.of(a.by_reference, b.by_reference, skew))]
        for ours, theirs in frames[1:]
    ]
    for i, j in pairs[: CO_CHANNEL.max_peaks]:
        first, second = firsts[i], seconds[j]
        if tdoa := _surest(first, second, repeats, skew):
            power = first.power * second.power / total
            rate, rate_sigmas = _rate_at(dwell, tdoa.delay, power)
            delay = DelayModel(tdoa.delay.at_s, tdoa.delay.tdoa_s, rate)
            yield dwell.peak(delay, tdoa.sigmas_s, rate_sigmas, power)._replace(
                paths=(i, j), id=first.id or second.id, is_identified=first.id in named
            )


def _surest(
    first: OwnPath, second: OwnPath, repeats: Sequence[Sequence[_Tdoa]], skew: float
) -> _Tdoa | None:
    """By the reference symbols, unless the id's own carriers are surer or contradict them."""
    by_reference = _Tdoa.of(first.by_reference, second.by_reference, skew)
    by_id = _Tdoa.of(first.by_id, second.by_id, skew)
    if by_reference is None:
        return by_id
    if by_id and (
        by_id.sigmas_s.total < by_reference.sigmas_s.total or not by_id.agrees_with(by_reference)
    ):
        return by_id
    agreeing = ([each for each in frame if each.agrees_with(by_reference)] for frame in repeats)
    return _mean([by_reference, *(each[0] for each in agreeing if len(each) == 1)])


def _mean(tdoas: Sequence[_Tdoa]) -> _Tdoa:
    """Weighted. Standing agents see the same echoes in every frame, so only the noise averages."""
    rows = np.array([(each.delay.at_s, each.delay.tdoa_s, *each.sigmas_s) for each in tdoas])
    at_s, tdoa_s, noise_s, total_s = np.average(rows, axis=0, weights=rows[:, -1] ** -2).tolist()
    sigmas_s = Sigmas(noise_s / math.sqrt(len(tdoas)), total_s)
    return _Tdoa(DelayModel(at_s, tdoa_s, tdoas[0].delay.rate), sigmas_s)


def _rate_at(dwell: SharedDwell, delay: DelayModel, power: float) -> tuple[float, Sigmas]:
    """The rate of the cross-correlation peak that two paths make, since a symbol shows no Doppler.

    If no one peak is theirs alone, the rate is known only to a car's speed.
    """
    cross, peaks = dwell.cross, dwell.cross.search.peaks
    found = [cross.delay(*each) for each in zip(peaks.delays, peaks.dopplers, strict=True)]
    cells = np.abs([each.tdoa_at(delay.at_s) - delay.tdoa_s for each in found]) / cross.cell_s
    ratios = peaks.powers / power
    (near,) = np.nonzero(
        (cells < CO_CHANNEL.same_peak_cells) & (ratios > 1 / CO_CHANNEL.max_power_ratio)
    )
    if len(near) != 1 or ratios[near[0]] > CO_CHANNEL.max_power_ratio:
        unknown = CO_CHANNEL.usual_speed_mps / SPEED_OF_LIGHT_MPS
        return delay.rate, Sigmas(unknown, unknown)
    peak = found[near[0]]
    change = CO_CHANNEL.rate_change_mps2 * (delay.at_s - peak.at_s) / SPEED_OF_LIGHT_MPS
    return peak.rate, Sigmas(*(math.hypot(each, change) for each in dwell.rate_sigmas[near[0]]))
