"""The frequencies, slices and dwells that give the least error at a real place.

In multipath a tower is worth more than any dwell, and a fix is `ok` only with a tower to spare. So
the search lowers the error together with the error that is left when the most needed tower is
lost.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.planning.geometry import TowerGeometry
from soop_estimation.planning.parameters import PLANNING
from soop_estimation.planning.reception import Reception
from soop_protocol.schedule.dwell_plan import dwell_of, fits_a_round, plan_dwells, plan_length_s
from soop_protocol.schedule.tunings import slices_to_cover
from soop_protocol.values.site import AnyBeacon, Site

Channel = tuple[AnyBeacon, ...]

_EXCHANGE_PASSES = 3


@dataclass(frozen=True)
class Chooser:
    site: Site
    reception: Reception
    geometry: TowerGeometry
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
        return self.geometry.weights(self.reception.hear(channel))

    def _costs(self, weights: Floats) -> Floats:
        """For each row of weights, the mean of ln(error) with every tower and with one lost."""
        costs: Floats = np.log(self.geometry.squares_m2(weights)).mean(axis=(0, 2)) / 2
        return costs
