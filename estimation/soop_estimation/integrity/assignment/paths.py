"""A round's measurements as a list of decisions: for each path, which peak and which tower."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from soop_estimation.arrays import Floats, Integers
from soop_estimation.integrity.assignment.parameters import ASSIGNMENT
from soop_estimation.models import earth
from soop_estimation.models.measurements import delay_rates
from soop_estimation.models.shared_channel import SharedChannel, UnassignedPeak
from soop_estimation.models.towers import towers_of
from soop_protocol.values.base import Place
from soop_protocol.values.observation import Observation


class Path(NamedTuple):
    """One path at the first agent, with the peaks that it makes and the towers that it may be."""

    channel: int
    peaks: Integers
    towers: Integers
    unlisted_prior: float


@dataclass(frozen=True)
class Decisions:
    """Arrays by peak and by tower. An observation of a known beacon is a channel of one of each."""

    paths: list[Path]
    known_count: int
    """The first paths are those of the known beacons."""
    peaks: list[UnassignedPeak]
    channels: Integers
    second_paths: Integers
    """A number for each peak's path at the second agent, distinct across channels."""
    tdoas_m: Floats
    """All moved to one time by their own rates, and counted from their median."""
    variances_m2: Floats
    rates_mps: Floats
    rate_variances: Floats
    spread_m: float
    """Twice the interquartile range of the strong peaks' TDOAs."""
    towers: list[Place]
    tower_channels: Integers
    powers_db: Floats
    level_scales_db: Floats

    @classmethod
    def of(
        cls, known: Sequence[Observation], shared: Sequence[SharedChannel], speed_mps: float
    ) -> Self:
        groups: list[tuple[Sequence[Place], Sequence[UnassignedPeak]]] = [
            ([each], [UnassignedPeak(each, (0, 0), 0.0)]) for each in _best_of_each_tower(known)
        ]
        known_count = len(groups)
        groups += [(_one_of_each_mast(each.towers), each.peaks) for each in shared]
        towers = [each for own, _ in groups for each in own]
        peaks = [each for _, own in groups for each in own]
        tower_channels, channels = (
            np.repeat(np.arange(len(groups)), [len(group[n]) for group in groups]) for n in (0, 1)
        )
        observations = [each.observation for each in peaks]
        tdoas_m, variances_m2, rates_mps, rate_variances = _at_one_time(observations, speed_mps)
        strong_m = tdoas_m[[each.level_db >= ASSIGNMENT.levels_db[1] for each in peaks]]
        low_m, middle_m, high_m = np.percentile(strong_m, [25, 50, 75])
        seconds = [(channel, each.paths[1]) for channel, each in zip(channels, peaks, strict=True)]
        levels = [_listed_levels([getattr(t, "power_w", None) for t in g]) for g, _ in groups]
        return cls(
            _paths(peaks, channels, tower_channels, known_count),
            known_count,
            peaks,
            channels,
            np.array([seconds.index(each) for each in seconds]),
            tdoas_m - middle_m,
            variances_m2,
            rates_mps,
            rate_variances,
            max(2 * float(high_m - low_m), ASSIGNMENT.min_spread_m),
            towers,
            tower_channels,
            *np.concatenate(levels, axis=1),
        )

    @property
    def heard_count(self) -> int:
        """About how many of the towers are heard."""
        listed = sum(1 - each.unlisted_prior for each in self.paths)
        return max(round(listed / (1 - min(ASSIGNMENT.unlisted_priors))), 1)

    @property
    def mirror_probability(self) -> float:
        """That the frequencies allow each path to be given to a tower opposite its own.

        With the agents swapped, such towers give nearly the same TDOAs.
        """
        heard = self.heard_count
        return math.prod(
            min(len(each.towers) / heard, 1) ** (1 - each.unlisted_prior) for each in self.paths
        )

    def peak_log_priors(self, path: Path) -> Floats:
        """ln of each of a path's peaks' prior, over the density of its TDOA if it were unlisted.

        An unlisted transmitter may lie anywhere in the spread, or share a mast with another.
        """
        levels_db = np.array([self.peaks[each].level_db for each in path.peaks])
        weights = 1 - _unlisted_prior(levels_db - levels_db.max())
        earlier = self.channels < path.channel
        variances = self.variances_m2[path.peaks, None] + self.variances_m2[earlier]
        variances = variances + ASSIGNMENT.noises_m[0] ** 2
        apart_m = self.tdoas_m[path.peaks, None] - self.tdoas_m[earlier]
        kernels = np.exp(-(apart_m**2) / (2 * variances)) / np.sqrt(2 * np.pi * variances)
        on_a_mast = ASSIGNMENT.shared_mast_prior * kernels.sum(axis=1) / max(earlier.sum(), 1)
        logs: Floats = np.log(weights / weights.sum() / (1 / self.spread_m + on_a_mast))
        return logs


def _best_of_each_tower(known: Sequence[Observation]) -> list[Observation]:
    fixed = [each for each in known if not each.motion and each.fdoa_hz is not None]
    fixed.sort(key=lambda each: each.tdoa_sigma_s)
    firsts = np.unique(towers_of(fixed), return_index=True)[1].tolist() if fixed else []
    return [fixed[each] for each in sorted(firsts)[: ASSIGNMENT.max_known_towers]]


def _one_of_each_mast(towers: Sequence[Place]) -> list[Place]:
    """The cells of a mast make one peak between them, which is given to the first."""
    points_m = earth.to_ecef(earth.geodetic_of(towers))
    is_near = np.linalg.norm(points_m[:, None] - points_m, axis=2) < ASSIGNMENT.same_mast_m
    return [each for n, each in enumerate(towers) if not is_near[n, :n].any()]


def _at_one_time(observations: Sequence[Observation], speed_mps: float) -> Floats:
    """The TDOAs at their mean time and their variances, then the rates and theirs."""
    times_s, tdoas_s, sigmas_s = np.transpose(
        [(o.time_s, o.tdoa_s, o.tdoa_sigma_s) for o in observations]
    )
    _, rates, rate_sigmas = delay_rates(observations)
    elapsed_s = times_s - times_s.mean()
    variances = sigmas_s**2 + (rate_sigmas * elapsed_s) ** 2
    return np.array(
        [
            speed_mps * (tdoas_s - rates * elapsed_s),
            speed_mps**2 * variances,
            speed_mps * (rates - np.median(rates)),
            (speed_mps * rate_sigmas) ** 2,
        ]
    )


def _paths(
    peaks: Sequence[UnassignedPeak], channels: Integers, tower_channels: Integers, known_count: int
) -> list[Path]:
    """The known beacons first, then the strong paths channel by channel, then the weak ones."""
    by_channel: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, (channel, peak) in enumerate(zip(channels.tolist(), peaks, strict=True)):
        by_channel[channel][peak.paths[0]].append(index)
    paths = []
    for channel, by_path in by_channel.items():
        towers = np.flatnonzero(tower_channels == channel)
        # Some of the strongest may be unlisted, and with more paths than towers some must be.
        members = list(by_path.values())[: 2 * len(towers) + 1]
        listed = 1 - _unlisted_prior(np.array([peaks[own[0]].level_db for own in members]))
        listed *= min((1 - min(ASSIGNMENT.unlisted_priors)) * len(towers) / listed.sum(), 1)
        paths += [
            Path(channel, np.array(own), towers, 1 - p)
            for own, p in zip(members, listed.tolist(), strict=True)
        ]
    shared = sorted(paths[known_count:], key=lambda each: each.unlisted_prior)
    return paths[:known_count] + shared[: ASSIGNMENT.max_paths - known_count]


def _unlisted_prior(levels_db: Floats) -> Floats:
    return np.interp(levels_db, ASSIGNMENT.levels_db, ASSIGNMENT.unlisted_priors)


def _listed_levels(powers_w: Sequence[float | None]) -> Floats:
    """One channel's powers in dB, with the median for those unknown; and the scale of a level."""
    usual_w = float(np.median([each for each in powers_w if each] or 1.0))
    scale_db = ASSIGNMENT.level_scale_db if all(powers_w) else ASSIGNMENT.unknown_power_scale_db
    return np.array([[10 * np.log10(each or usual_w), scale_db] for each in powers_w]).T
