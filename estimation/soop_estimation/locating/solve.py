"""A fix from observations."""

from collections.abc import Sequence

import numpy as np

from soop_estimation.integrity.diagnosis import Diagnosis, beacon_reports
from soop_estimation.integrity.inflation import WanderError
from soop_estimation.integrity.search import FaultSearch
from soop_estimation.integrity.single_round import RoundEstimator
from soop_estimation.integrity.status import assess
from soop_estimation.models.problem import Problem
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.errors import InputError
from soop_protocol.values.fix import Fix, format_time
from soop_protocol.values.observation import MAX_OBSERVATIONS, Observation
from soop_protocol.values.site import Settings

_UNIX_TIMES_S = (1e9, 1e10)
_WANDER = "the clocks wander too far over these observations; solve a shorter span of them"
_SINGULAR = (
    "the geometry is singular: some move of the agents changes no observation; "
    "check the beacons' places and times, or add a tower on another bearing"
)


def solve(
    observations: Sequence[Observation],
    settings: Settings = Settings(),  # noqa: B008 (frozen)
    *,
    agents: tuple[str, str] = ("a", "b"),
) -> Fix:
    """Both agents' positions and velocities, and their clocks' offset and skew.

    The fix holds at time zero, unless that lies far outside the observations. Then it holds at
    the earliest of them. No starting guess is needed.
    """
    if len(observations) > MAX_OBSERVATIONS:
        raise InputError(f"{len(observations)} observations; the limit is {MAX_OBSERVATIONS}")
    times_s = [each.time_s for each in observations] or [0.0]
    first_s = min(times_s)
    epoch_s = 0.0 if abs(first_s) <= max(max(times_s) - first_s, 1.0) else first_s
    fix = solve_at(observations, settings, agents, epoch_s)
    if _UNIX_TIMES_S[0] < epoch_s < _UNIX_TIMES_S[1]:
        return fix.model_copy(update={"time": format_time(round(epoch_s * NS_PER_S))})
    if epoch_s:
        note = f"the fix holds at time_s = {epoch_s:.9g}, the earliest observation"
        return fix.model_copy(update={"warnings": (*fix.warnings, note)})
    return fix


def solve_at(
    observations: Sequence[Observation],
    settings: Settings,
    agents: tuple[str, str],
    epoch_s: float,
    competing: Sequence[tuple[float, Sequence[Observation]]] = (),
) -> Fix:
    """The fix at `epoch_s`, with one report for each observation, in their order.

    `competing` are other assignments of the same peaks to towers, each with its probability.
    """
    if not observations:
        return Fix(status="none", reason="there are no observations")
    problem = Problem.of(observations, settings, agents, epoch_s)
    if problem.spare_towers() < 0:
        needed = problem.towers_needed
        counts = f"{problem.tower_count()}, where {needed} are needed and {needed + 1} are safe"
        return _no_fix(problem, f"too few distinct towers: {counts}")
    estimator = RoundEstimator(problem)
    try:
        search = FaultSearch(estimator)
        others = [
            (
                probability,
                Problem.of(each, settings, agents, epoch_s, problem.nominal) if each else None,
            )
            for probability, each in competing
        ]
        fix = assess(estimator, search, settings.max_error_m, others)
    except WanderError:
        return _no_fix(problem, _WANDER)
    except np.linalg.LinAlgError:
        return _no_fix(problem, _SINGULAR)
    return fix.model_copy(update={"beacons": Diagnosis(estimator, search.best).reports()})


def _no_fix(problem: Problem, reason: str) -> Fix:
    return Fix(status="none", reason=reason, beacons=beacon_reports(problem))
