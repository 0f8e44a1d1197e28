"""The beacons, and the dwell on each, that give the least error in a round of a given length.

The error to lower is the geometric mean of the bound over the area, which one bad corner cannot
rule. The search is local: it starts from the nearest beacons among others, so never does worse.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.bounds.area import Area, east_north_m, errors_m
from soop_estimation.bounds.exact import Round
from soop_estimation.bounds.link import Link
from soop_estimation.bounds.report import (
    agent_ids,
    channel_warnings,
    too_few_towers,
    tower_warnings,
)
from soop_estimation.bounds.screening import Screen
from soop_estimation.solving import state
from soop_protocol import limits
from soop_protocol.dwell_plan import objection, plan_dwells, visits
from soop_protocol.errors import InputError
from soop_protocol.site import Site

SHORTEST_DWELL_S = 0.016
"""The bound alone would starve some beacons of the time that it takes to detect them."""

_TICKS_PER_S = 10_000
_MAX_EXCHANGED = 16
_RIVALS = 3
_DWELL_STEPS = 12


@dataclass(frozen=True)
class Choice:
    site: Site
    """With the chosen beacons alone, each with its dwell."""
    error_m: float
    """The geometric mean over the area. Infinite if any of the area is singular."""


@dataclass(frozen=True)
class Plan:
    best: Choice
    best_evenly: Choice
    """The same beacons with equal dwells."""
    nearest: Choice
    """As many beacons, the nearest to the area's centre, with equal dwells."""
    reason: str | None
    """Why the plan gives no fix, if it does not."""
    warnings: tuple[str, ...]


def plan(
    site: Site,
    area: Area,
    link: Link,
    count: int,
    budget_s: float | None = None,
    shortest_s: float = SHORTEST_DWELL_S,
) -> Plan:
    """The best `count` beacons. The budget holds every dwell, the revisit and the guards.

    Without one, the round is as long as it would be with the link's dwell on each.
    """
    search = _Search(site, area, link, count, budget_s, shortest_s)
    distances_m = np.linalg.norm(east_north_m(site.beacons, area.centre), axis=1)
    nearest = distances_m.argsort(kind="stable")[:count].tolist()
    chosen = search.choose(nearest)
    best = search.share_time(chosen)
    round_ = Round(link.observations(best.site), site, agent_ids(site))
    reason = None
    if np.isinf(best.error_m):
        reason = too_few_towers(round_) or (
            "the geometry is singular in the area; add towers in other directions, or move the "
            "agents apart"
        )
    elif best.error_m > site.max_error_m:
        reason = (
            f"the typical error is over the site's max_error_m of {site.max_error_m:g} m; "
            "move the agents apart, or add towers nearer to them"
        )
    warnings = (*tower_warnings(round_), *channel_warnings(best.site, site))
    return Plan(best, search.evenly(chosen), search.evenly(nearest), reason, warnings)


class _Search:
    def __init__(
        self,
        site: Site,
        area: Area,
        link: Link,
        count: int,
        budget_s: float | None,
        shortest_s: float,
    ) -> None:
        if not 1 <= count <= len(site.beacons):
            raise InputError(f"cannot choose {count} beacons; ask for 1 to {len(site.beacons)}")
        if not 1 / _TICKS_PER_S <= shortest_s <= limits.MAX_DWELL_S:
            raise InputError(
                f"the shortest dwell is {shortest_s:g} s; "
                f"give {1 / _TICKS_PER_S:g} to {limits.MAX_DWELL_S:g} s"
            )
        dwells = len(visits(site.model_copy(update={"beacons": site.beacons[:count]})))
        guards_s = (dwells - 1) * link.guard_s
        budget_s = dwells * link.dwell_s + guards_s if budget_s is None else budget_s
        least_s = dwells * shortest_s + guards_s
        most_s = min(dwells * limits.MAX_DWELL_S + guards_s, limits.MAX_PLAN_S)
        if not least_s - 1e-9 <= budget_s <= most_s:
            raise InputError(
                f"a budget of {budget_s:g} s does not suit {dwells} dwells and their guards, which "
                f"take {least_s:g} s at least and {most_s:g} s at most; change it, or the beacons"
            )
        self.site, self.shortest_s, self.listening_s = site, shortest_s, budget_s - guards_s
        self.link = replace(link, dwell_s=min(self.listening_s / dwells, limits.MAX_DWELL_S))
        self.states = area.states(site, area.samples_m())
        self.visited = np.arange(dwells) % count
        """Which of the chosen beacons each dwell is spent on."""
        trial = self._site_of(range(count), np.full(count, self.link.dwell_s))
        if fault := objection(plan_dwells(trial, 0, link.guard_s), trial, link.sample_rate_hz):
            raise InputError(f"a budget of {budget_s:g} s is too long: {fault}")

    def choose(self, nearest: list[int]) -> list[int]:
        """The screen proposes, and the exact bound decides."""
        bare = tuple(each.model_copy(update={"dwell_s": None}) for each in self.site.beacons)
        screen = Screen(self.site.model_copy(update={"beacons": bare}), self.link, self.states)
        grown = screen.grow(len(nearest))
        if len(nearest) > _MAX_EXCHANGED:  # Among so many, no one beacon matters much.
            return self._best([nearest, grown])
        chosen = self._best([nearest, grown, screen.exchange(nearest), screen.exchange(grown)])
        for at in range(len(chosen)):
            before, after = chosen[:at], chosen[at + 1 :]
            rivals = screen.best_additions(before + after)[:_RIVALS]
            chosen = self._best([chosen, *([*before, rival, *after] for rival in rivals)])
        # The first beacon is visited twice, and the early ones before the agents have moved far.
        return self._best([chosen[at:] + chosen[:at] for at in range(len(chosen))])

    def evenly(self, chosen: Sequence[int]) -> Choice:
        return self._judge(chosen, np.full(len(chosen), self.link.dwell_s))

    def share_time(self, chosen: Sequence[int]) -> Choice:
        """Moves time to where it lowers the error most, for as long as that helps."""
        best, power = self.evenly(chosen), 0.5
        for _ in range(_DWELL_STEPS if np.isfinite(best.error_m) else 0):
            dwells_s = np.array([each.dwell_s for each in best.site.beacons], float)
            worth = self._worth(best.site) / (dwells_s * np.bincount(self.visited))
            trial = self._judge(chosen, self._fit(dwells_s * (worth / worth.max()) ** power))
            best, power = (trial, power) if trial.error_m < best.error_m else (best, power / 2)
        return best

    def _worth(self, site: Site) -> Floats:
        """-d log(error^2) / d log(dwell) for each beacon, with the times of the dwells held.

        A row's variance moves the error by the square of its gain, C H^T R^-1. A TDOA's variance
        falls as 1 / T, and an FDOA's as 1 / T^3.
        """
        seen = self.link.observations(site)
        round_ = Round(seen, site, agent_ids(site))
        rows = round_.rows(self.states.reshape(-1, state.SIZE))
        of_position = round_.covariance(rows)[:, round_.is_position]
        gains = of_position @ rows.mT @ round_.whitener
        squares = np.trace(of_position[..., round_.is_position], axis1=1, axis2=2)
        of_tdoa, of_rate = (np.sum(gains**2, axis=1) / squares[:, None]).mean(0).reshape(2, -1)
        tdoa_s, fdoa_hz, carrier_hz = np.array(
            [(each.tdoa_sigma_s, each.fdoa_sigma_hz, each.frequency_hz) for each in seen], float
        ).T
        by_dwell = of_tdoa * tdoa_s**2 + 3 * of_rate * (fdoa_hz / carrier_hz) ** 2
        return np.bincount(self.visited, by_dwell * round_.problem.speed_mps**2).clip(min=1e-12)

    def _fit(self, shares: Floats) -> Floats:
        """Dwells in these proportions, as far as their limits allow, that fill the budget."""
        low, high = 0.0, limits.MAX_DWELL_S / float(shares.min())
        for _ in range(80):
            middle = (low + high) / 2
            dwells_s = (middle * shares).clip(self.shortest_s, limits.MAX_DWELL_S)
            fits = dwells_s[self.visited].sum() <= self.listening_s
            low, high = (middle, high) if fits else (low, middle)
        return (low * shares).clip(self.shortest_s, limits.MAX_DWELL_S)

    def _best(self, rivals: list[list[int]]) -> list[int]:
        distinct = dict.fromkeys(map(tuple, rivals))
        return list(min(distinct, key=lambda chosen: self.evenly(chosen).error_m))

    def _judge(self, chosen: Sequence[int], dwells_s: Floats) -> Choice:
        site = self._site_of(chosen, dwells_s)
        return Choice(site, float(np.exp(np.log(errors_m(site, self.link, self.states)).mean())))

    def _site_of(self, chosen: Sequence[int], dwells_s: Floats) -> Site:
        # Rounded down, so that the file reads well and the round stays within its budget.
        rounded_s = np.floor(dwells_s * _TICKS_PER_S + 1e-6) / _TICKS_PER_S
        beacons = tuple(
            self.site.beacons[index].model_copy(update={"dwell_s": dwell_s})
            for index, dwell_s in zip(chosen, rounded_s.tolist(), strict=True)
        )
        return self.site.model_copy(update={"beacons": beacons})
