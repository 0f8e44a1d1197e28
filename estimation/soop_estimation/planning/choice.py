"""The frequencies, slices and dwells that give the least error at a real place.

In multipath a tower is worth more than any dwell, and a fix is `ok` only with a tower to spare. So
the search lowers the error together with the error that is left when the most needed tower is
lost. It keeps only the TDOAs, as if all were taken at once, so that it can try every frequency.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.bounds.link import DwellBound, bound_observation
from soop_estimation.bounds.report import agent_ids
from soop_estimation.models.problem import Problem
from soop_estimation.models.state import PAIR
from soop_estimation.planning.parameters import MULTIPATH_ERRORS, PLANNING
from soop_estimation.planning.reception import Reception
from soop_protocol.schedule.dwell_plan import dwell_of, fits_a_round, plan_dwells, plan_length_s
from soop_protocol.schedule.tunings import slices_to_cover
from soop_protocol.values.site import AnyBeacon, Site

Channel = tuple[AnyBeacon, ...]

_LOOSE_M = 3e3
"""A prior that lets sets which are still too small for a fix be ranked."""
_EXCHANGE_PASSES = 3


@dataclass(frozen=True)
class Chooser:
    site: Site
    reception: Reception
    states: Floats
    """Of the two agents, at the places to plan for."""
    budget_s: float

    def choose(self, offered: Sequence[Channel], count: int) -> list[Channel]:
        """Up to `count` channels within the budget: by greedy growth, and then by exchange."""
        useful = [each for each in offered if self.reception.hear(each)]
        weights = np.array([self._weights(each) for each in useful])
        chosen: list[int] = []

        def best_addition(kept: list[int]) -> list[int]:
            costs = self._costs(weights[kept].sum(axis=0) + weights)
            ranked = (int(n) for n in costs.argsort(kind="stable") if n not in kept)
            fitting = (n for n in ranked if self.fits([useful[k] for k in (*kept, n)]))
            return next(([n] for n in fitting), [])

        while len(chosen) < min(count, len(useful)) and (more := best_addition(chosen)):
            chosen += more
        for _ in range(_EXCHANGE_PASSES):
            before = set(chosen)
            for _ in before:
                chosen = [*chosen[1:], *best_addition(chosen[1:])]
            if set(chosen) == before:
                break
        return [useful[n] for n in chosen]

    def lengthen(self, chosen: Sequence[Channel]) -> list[Channel]:
        """Add slices and double dwells, for as long as that is worth the time."""
        chosen = list(chosen)
        while True:
            trials = [each for each in self._longer(chosen) if self.fits(each)]
            if not trials:
                return chosen
            now, *costs = self._costs(
                np.array([sum(map(self._weights, s)) for s in (chosen, *trials)])
            )
            added_s = np.array([self.length_s(each) for each in trials]) - self.length_s(chosen)
            gains_per_s = (now - np.array(costs)) / added_s.clip(min=1e-3)
            if gains_per_s.max() < PLANNING.least_gain_per_s:
                return chosen
            chosen = trials[gains_per_s.argmax()]

    def site_of(self, chosen: Sequence[Channel]) -> Site:
        """The surest short dwell comes first, since it is searched for first and visited twice."""
        reception = self.reception

        def rank(channel: Channel) -> tuple[bool, float, float]:
            surest = max((each.chance for each in reception.hear(channel).values()), default=0.0)
            snr_db = max(reception.snrs_db(each).min() for each in channel)
            return (
                surest < PLANNING.least_ok_share,
                dwell_of(channel[0], reception.link.dwell_s),
                -snr_db,
            )

        ordered = (
            beacon
            for channel in sorted(chosen, key=rank)
            for beacon in sorted(channel, key=lambda each: -reception.snrs_db(each).min())
        )
        return self.site.model_copy(update={"beacons": tuple(ordered)})

    def length_s(self, chosen: Sequence[Channel]) -> float:
        link = self.reception.link
        site = self.site_of(chosen)
        return plan_length_s(plan_dwells(site, link.dwell_s, link.guard_s, link.sample_rate_hz))

    def fits(self, chosen: Sequence[Channel]) -> bool:
        link = self.reception.link
        is_allowed = fits_a_round(
            self.site_of(chosen), link.dwell_s, link.guard_s, link.sample_rate_hz
        )
        return is_allowed and self.length_s(chosen) <= self.budget_s + 1e-9

    def _longer(self, chosen: list[Channel]) -> Iterator[list[Channel]]:
        link = self.reception.link
        for at, channel in enumerate(chosen):
            first = channel[0]
            counts = range(first.slices + 1, slices_to_cover(first, link.sample_rate_hz) + 1)
            changes: list[dict[str, float]] = [{"slices": count} for count in counts]
            if (dwell_s := 2 * dwell_of(first, link.dwell_s)) <= PLANNING.longest_dwell_s:
                changes.append({"dwell_s": dwell_s})
            for change in changes:
                changed = tuple(each.model_copy(update=change) for each in channel)
                yield [*chosen[:at], changed, *chosen[at + 1 :]]

    def _weights(self, channel: Channel) -> Floats:
        """The information on each tower's TDOA. The chance counts twice, for a margin."""
        weights = np.zeros(len(self._towers.shared_m2))
        for name, heard in self.reception.hear(channel).items():
            weights[self._towers.of[name]] += (heard.chance / heard.tdoa_sigma_m) ** 2
        return weights

    def _costs(self, weights: Floats) -> Floats:
        """For each row of weights, the mean of ln(error) with every tower and without the best.

        To lose a tower with the row h adds |P h|^2 / (1 - h' P h), by Sherman and Morrison.
        """
        used = np.flatnonzero(weights.any(axis=0))
        weights = weights[:, used] / (1 + weights[:, used] * self._towers.shared_m2[used])
        rows = np.sqrt(weights)[:, None, :, None] * self._towers.rows[:, used]
        covariances = np.linalg.inv(rows.mT @ rows + np.eye(rows.shape[-1]) / _LOOSE_M**2)
        gains = rows @ covariances
        growths = np.sum(gains[..., :-1] ** 2, axis=-1) / (1 - np.vecdot(gains, rows)).clip(1e-12)
        squares = np.trace(covariances[..., :-1, :-1], axis1=-2, axis2=-1)
        costs: Floats = np.log(squares * (squares + growths.max(axis=-1))).mean(axis=-1) / 4
        return costs

    @cached_property
    def _towers(self) -> "_Towers":
        return _Towers(self.site, self.reception, self.states)


class _Towers:
    """Each tower's TDOA as a function of the horizontal positions and the clock offset."""

    def __init__(self, site: Site, reception: Reception, states: Floats) -> None:
        beacons = [each.model_copy(update={"position_sigma_m": None}) for each in site.beacons]
        observations = [bound_observation(each, None, 0.0, DwellBound(1, 1)) for each in beacons]
        problem = Problem.of(observations, site, agent_ids(site))
        _, firsts, labels = np.unique(
            problem.model.beacons.towers, return_index=True, return_inverse=True
        )
        self.of: dict[str, int] = dict(zip((b.id for b in beacons), labels.tolist(), strict=True))
        axes = PAIR.position[:, :2]
        jacobian = problem.predict(states.reshape(-1, PAIR.size))[1]
        self.rows = jacobian[:, firsts][..., [*axes[problem.free[axes]], PAIR.offset]]
        """By state, tower and unknown."""
        blocked_m = PLANNING.shared_error_ratio * MULTIPATH_ERRORS[reception.environment].decoded_m
        listing_m = np.array([reception.listing_errors_m[beacons[n].id] for n in firsts])
        self.shared_m2 = blocked_m**2 + listing_m**2
