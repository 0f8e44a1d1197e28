"""The beacons, and the dwell on each, that give the least bound within a round's time budget.

The error to lower is the geometric mean of the bound over the area, which one bad corner cannot
rule. The search is local: it starts from the nearest beacons among others, so never does worse.
It chooses channels: a beacon with a frequency to itself, or all of those that share one.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from soop_estimation.arrays import Floats, Integers
from soop_estimation.bounds.area import Area, east_north_m, errors_m
from soop_estimation.bounds.exact import RoundBound
from soop_estimation.bounds.link import Link
from soop_estimation.bounds.report import agent_ids, site_warnings, too_few_towers
from soop_estimation.planning.parameters import PLANNING
from soop_estimation.planning.plan import Choice, Plan
from soop_estimation.planning.screening import Screen
from soop_protocol.schedule.channels import channels
from soop_protocol.schedule.dwell_plan import (
    DAB_DWELL_S,
    count_with_revisit,
    objection,
    plan_dwells,
)
from soop_protocol.schedule.tunings import tunings
from soop_protocol.values.errors import InputError
from soop_protocol.values.site import Site
from soop_protocol.wire import limits

SHORTEST_DWELL_S = 0.016
"""The bound alone would starve some beacons of the time that it takes to detect them."""

_TICKS_PER_S = 10_000
_MAX_TUNED = 16
"""Among more channels no one matters much, so they are only screened, and get equal dwells."""
_EXCHANGES_TRIED = 3
_DWELL_STEPS = 8
_EQUAL_DWELLS = 12


def plan(
    site: Site,
    area: Area,
    link: Link,
    count: int,
    budget_s: float | None = None,
    shortest_s: float = SHORTEST_DWELL_S,
) -> Plan:
    """The best `count` channels. The budget holds every dwell, the revisit and the guards.

    Without one, it is the length of a round with the link's dwell on each.
    The site's beacons must be fixed.
    """
    search = _Search(site, area, link, count, budget_s, shortest_s)
    distances_m = np.linalg.norm(east_north_m(site.fixed_beacons, area.centre), axis=1)
    distance_m = dict(zip((each.id for each in site.beacons), distances_m, strict=True))
    least_m = [min(distance_m[each.id] for each in channel) for channel in search.channels]
    nearest = np.argsort(least_m, kind="stable")[:count].tolist()
    chosen = search.choose(nearest)
    even, plain = search.evenly(chosen), search.evenly(nearest)
    if plain.error_m < even.error_m:
        chosen, even = nearest, plain
    best = search.share_time(chosen, even)
    round_ = RoundBound(link.observations(best.site), site, agent_ids(site))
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
    warnings = tuple(site_warnings(round_, best.site, site))
    expected_m = None if reason else PLANNING.median_ratio * best.error_m
    return Plan(best, even, plain, reason, warnings, link, expected_m)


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
        self.site, self.channels = site, channels(site.beacons)
        alone = (site.model_copy(update={"beacons": each}) for each in self.channels)
        self.slices = np.array([len(tunings(each, link.sample_rate_hz)) for each in alone])
        is_dab = np.array([any(b.kind == "dab" for b in each) for each in self.channels])
        self.floors_s = DAB_DWELL_S * is_dab
        # The budget must hold any choice. Fewer slices, and shared dwells, leave time over.
        by_slices = (-self.slices).argsort(kind="stable")
        longest = by_slices[:count].tolist()
        dwells = int(self._visits_to(longest).sum())
        guards_s = (dwells - 1) * link.guard_s
        most_dab = by_slices[is_dab[by_slices]][:count]
        revisit = dwells > self.slices[longest].sum()
        dab_dwells = int(self.slices[most_dab].sum() + revisit) if len(most_dab) else 0

        def round_s(usual_s: float) -> float:
            return dwells * usual_s + dab_dwells * max(DAB_DWELL_S - usual_s, 0) + guards_s

        budget_s, least_s = (
            round_s(link.dwell_s) if budget_s is None else budget_s,
            round_s(shortest_s),
        )
        most_s = min(dwells * limits.MAX_DWELL_S + guards_s, limits.MAX_PLAN_S)
        if not least_s - 1e-9 <= budget_s <= most_s:
            on_dab = f" ({dab_dwells} may be on DAB, for {DAB_DWELL_S:g} s)" if dab_dwells else ""
            raise InputError(
                f"a budget of {budget_s:g} s does not suit {dwells} dwells{on_dab} and their "
                f"guards, which take {least_s:g} s at least and {most_s:g} s at most; "
                "change it, or the beacons"
            )
        self.shortest_s, self.listening_s = shortest_s, budget_s - guards_s
        usual_s = min(self.listening_s / dwells, limits.MAX_DWELL_S)
        if usual_s < DAB_DWELL_S and dab_dwells < dwells:
            usual_s = (self.listening_s - dab_dwells * DAB_DWELL_S) / (dwells - dab_dwells)
        self.link = replace(link, dwell_s=usual_s)
        self.states = area.states(site, area.samples_m())
        trial = self._site_of(longest, np.full(len(longest), self.link.dwell_s))
        planned = plan_dwells(trial, 0, link.guard_s, link.sample_rate_hz)
        if fault := objection(planned, trial, link.sample_rate_hz):
            raise InputError(f"a budget of {budget_s:g} s is too long: {fault}")

    def choose(self, nearest: list[int]) -> list[int]:
        """The best set by the exact bound, among those that the quick screen proposes."""
        bare = [
            tuple(each.model_copy(update={"dwell_s": None}) for each in channel)
            for channel in self.channels
        ]
        screen = Screen(self.site, bare, self.link, self.states)
        grown = screen.grow(len(nearest))
        if len(nearest) > _MAX_TUNED:
            return grown
        best = partial(self._best, dwell_s=self._usual_s(self.evenly(grown)))
        chosen = best([nearest, grown, screen.exchange(nearest), screen.exchange(grown)])
        for at in range(len(chosen)):
            before, after = chosen[:at], chosen[at + 1 :]
            others = screen.best_additions(before + after)[:_EXCHANGES_TRIED]
            chosen = best([chosen, *([*before, other, *after] for other in others)])
        # The first channel is visited twice, and the early ones before the agents have moved far.
        return best([chosen[at:] + chosen[:at] for at in range(len(chosen))])

    def evenly(self, chosen: Sequence[int]) -> Choice:
        """With the best equal dwell. Agents accelerate, so that may leave some budget unspent."""
        dwells_s = np.geomspace(self.link.dwell_s, self.shortest_s, _EQUAL_DWELLS)
        best = self._evaluate(chosen, np.full(len(chosen), dwells_s[0]))
        for dwell_s in dwells_s[1:]:
            trial = self._evaluate(chosen, np.full(len(chosen), dwell_s))
            if not trial.error_m < best.error_m:
                break
            best = trial
        return best

    def share_time(self, chosen: Sequence[int], even: Choice) -> Choice:
        """Moves time to where it lowers the error most, by sequential quadratic programming."""
        if len(chosen) > _MAX_TUNED or np.isinf(even.error_m):
            return even
        unit_s, visits_to = self._usual_s(even), self._visits_to(chosen)
        least_s = self.floors_s[list(chosen)].clip(min=self.shortest_s)

        def cost(shares: Floats) -> float:
            # Scaled so that the curvature is about the 1 that the method starts by assuming.
            return len(chosen) * self._log_error(self._site_of(chosen, shares * unit_s))

        shares = minimize(
            cost,
            np.maximum(least_s / unit_s, 1),
            method="SLSQP",
            bounds=Bounds(least_s / unit_s, limits.MAX_DWELL_S / unit_s),
            constraints=LinearConstraint(visits_to, ub=self.listening_s / unit_s),
            options={"maxiter": _DWELL_STEPS, "eps": 1e-4, "ftol": 1e-3},
        ).x
        tuned = self._evaluate(chosen, shares * unit_s)
        fits = shares @ visits_to * unit_s < self.listening_s + 1e-9
        return tuned if fits and tuned.error_m < even.error_m else even

    def _usual_s(self, even: Choice) -> float:
        """The equal dwell. If all of a choice is DAB, none of its dwells shows that."""
        return min(self.link.dwell_s, *(each.dwell_s or 0.0 for each in even.site.beacons))

    def _visits_to(self, chosen: Sequence[int]) -> Integers:
        """How many dwells each chosen channel takes: its slices, and for the first the revisit."""
        visits: Integers = self.slices[list(chosen)]
        once = int(visits.sum())
        visits[0] += count_with_revisit(self.site, once) - once
        return visits

    def _best(self, choices: list[list[int]], dwell_s: float) -> list[int]:
        distinct, dwells_s = dict.fromkeys(map(tuple, choices)), np.full(len(choices[0]), dwell_s)
        return list(min(distinct, key=lambda chosen: self._evaluate(chosen, dwells_s).error_m))

    def _evaluate(self, chosen: Sequence[int], dwells_s: Floats) -> Choice:
        # Rounded down, so that the file reads well and the round stays within its budget.
        site = self._site_of(chosen, np.floor(dwells_s * _TICKS_PER_S + 1e-6) / _TICKS_PER_S)
        return Choice(site, float(np.exp(self._log_error(site))))

    def _log_error(self, site: Site) -> float:
        return float(np.log(errors_m(site, self.link, self.states)).mean())

    def _site_of(self, chosen: Sequence[int], dwells_s: Floats) -> Site:
        dwells_s = np.maximum(dwells_s, self.floors_s[list(chosen)])
        beacons = tuple(
            beacon.model_copy(update={"dwell_s": dwell_s})
            for index, dwell_s in zip(chosen, dwells_s.tolist(), strict=True)
            for beacon in self.channels[index]
        )
        return self.site.model_copy(update={"beacons": beacons})
