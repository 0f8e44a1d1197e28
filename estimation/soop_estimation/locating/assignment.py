"""The fix of a round whose peaks may first have to be assigned to towers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from soop_estimation.integrity.assignment.parameters import ASSIGNMENT
from soop_estimation.integrity.assignment.plane import Expected
from soop_estimation.integrity.assignment.ranking import assign
from soop_estimation.integrity.diagnosis import or_anchor
from soop_estimation.integrity.parameters import INTEGRITY
from soop_estimation.integrity.status import largest_error_m
from soop_estimation.locating.solve import solve_at
from soop_estimation.measuring.measured_round import MeasuredRound
from soop_protocol.values.fix import AgentFix, Fix
from soop_protocol.values.site import Site

_NOTHING_FITS = (
    "the peaks on the shared frequencies fit no assignment to the listed towers; check the towers' "
    "places, or add towers"
)


class Solved(NamedTuple):
    measured: MeasuredRound
    """With the observations that the fix rests on."""
    fix: Fix
    is_in_doubt: bool = False
    """Whether some of them may be another tower's, and the fix is not `ok` in spite of that."""


def assign_and_solve(
    measured: MeasuredRound, site: Site, agents: tuple[str, str], expected: Expected | None
) -> Solved:
    """Solve under the likeliest assignment, with error bounds over its competitors too."""
    best, *others = assign(measured.shared, measured.observations, site, agents, expected)
    if best.matches:
        assigned = measured.assigned(best)
        competing = [(each.probability, measured.assigned(each).observations) for each in others]
        fix = solve_at(assigned.observations, site, agents, 0.0, competing)
        if fix.status == "ok":
            return Solved(assigned, fix)
    # The beacons that need no assignment may give a fix by themselves.
    alone = solve_at(measured.observations, site, agents, 0.0)
    if best.matches and alone.status != "ok":
        return Solved(assigned, fix, 1 - best.probability > INTEGRITY.ambiguity_probability)
    if alone.status == "none" and any(each.peaks for each in measured.shared):
        reason = _NOTHING_FITS + or_anchor(site.anchor is not None)
        alone = alone.model_copy(update={"reason": reason})
    return Solved(measured, alone)


def expected_after(agents: Sequence[AgentFix], elapsed_s: float) -> Expected | None:
    """Where agents that were last seen thus may be now, whichever way they went."""
    if not agents:
        return None
    speed_mps = max(math.hypot(*each.velocity_enu_mps) for each in agents)
    moved_m = speed_mps * abs(elapsed_s) + INTEGRITY.manoeuvre_mps2 * elapsed_s**2 / 2
    return Expected(agents, math.hypot(largest_error_m(agents), moved_m, ASSIGNMENT.search_noise_m))
