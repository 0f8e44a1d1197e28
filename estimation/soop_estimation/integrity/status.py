"""The status of a round: whether its solutions amount to a fix."""

from collections.abc import Sequence

import numpy as np

from soop_estimation.integrity.diagnosis import Diagnosis, format_length, or_anchor
from soop_estimation.integrity.error_bounds import Mixture, curved_covariance
from soop_estimation.integrity.parameters import INTEGRITY
from soop_estimation.integrity.search import Candidate, FaultSearch, Hypothesis
from soop_estimation.integrity.single_round import RoundEstimator
from soop_estimation.models.problem import Problem
from soop_estimation.solving.gauss_newton import Solution
from soop_protocol.values.ellipse import ellipse_95
from soop_protocol.values.fix import AgentFix, Alternative, Baseline, Clock, Fix, Status

_SEVERAL_WAYS = "the peaks on shared frequencies fit the towers in several ways"


def assess(
    estimator: RoundEstimator,
    search: FaultSearch[Solution],
    max_error_m: float,
    other_assignments: Sequence[tuple[float, Problem | None]] = (),
) -> Fix:
    """The likeliest solution, with error bounds over all the hypotheses, and its status.

    The hypotheses include other assignments of the same peaks, each with its probability.
    """
    problem, diagnosis = estimator.problem, Diagnosis(estimator, search.best)
    if _fits_nothing(estimator, search.best):
        return Fix(status="none", reason=diagnosis.why_nothing_fits())
    ranked = search.ranked[: INTEGRITY.max_bounded_solutions]
    own = 1 - sum(probability for probability, _ in other_assignments)
    solutions = [_with_undetected_faults(estimator, search, *each).scaled(own) for each in ranked]
    others_fit = [(each[0], _solution_of(*each)) for each in other_assignments]
    solutions += [each for _, each in others_fit if each]
    unchecked = sum(probability for probability, each in others_fit if not each)
    main, *competing = _group_by_position(solutions, INTEGRITY.separation_share * max_error_m)
    if (
        sum(each.weights[0] for group in competing for each in group)
        <= INTEGRITY.ambiguity_probability
    ):
        competing = []
    answer = _estimate(problem, main)
    error_m = largest_error_m(answer.agents)

    remedy = f"add towers, or give any DAB towers their tii{or_anchor(problem.is_anchored)}"

    def why_unsure(answer: Alternative) -> str:
        is_in_doubt = 1 - own > INTEGRITY.ambiguity_probability
        return f"{_SEVERAL_WAYS}; {remedy}" if is_in_doubt else diagnosis.why_weak(answer)

    status: Status = "ok"
    reason = None
    if error_m > max_error_m:
        answer = _estimate(problem, solutions) if competing else answer
        status = "relative" if _is_known(answer.baseline, max_error_m) else "none"
        reason = f"{beyond_the_limit(error_m, max_error_m)}: {why_unsure(answer)}"
    elif are_too_close(problem, float(np.linalg.norm(answer.baseline.enu_m))):
        answer = _estimate(problem, solutions) if competing else answer
        status, reason = "relative", diagnosis.why_weak(answer)
    elif competing:
        status, reason = "ambiguous", f"{1 + len(competing)} solutions fit: {why_unsure(answer)}"
    elif unchecked > INTEGRITY.ambiguity_probability:
        status, reason = "ambiguous", f"the peaks may fit these towers by chance: {remedy}"
    if status == "none":
        return Fix(status=status, reason=reason)
    others = tuple(_estimate(problem, each) for each in competing[: INTEGRITY.max_alternatives])
    warnings = diagnosis.warnings(answer)
    return Fix(status=status, reason=reason, **dict(answer), alternatives=others, warnings=warnings)


def largest_error_m(agents: Sequence[AgentFix]) -> float:
    """The longest semi-axis of any agent's 95% ellipse."""
    return max(ellipse_95(each.position_cov_enu_m2).semi_major for each in agents)


def beyond_the_limit(error_m: float, max_error_m: float) -> str:
    return (
        f"the position is known only to {format_length(error_m)} (95%), beyond the limit of "
        f"{format_length(max_error_m)}"
    )


def are_too_close(problem: Problem, apart_m: float) -> bool:
    """Whether the position rests on centimetres of range, which no real antenna keeps to."""
    least_m = INTEGRITY.min_separation_radii * problem.extent.radius_m
    return not problem.is_anchored and apart_m < least_m


def _fits_nothing(estimator: RoundEstimator, best: Candidate[Solution]) -> bool:
    """Whether even the likeliest hypothesis fails the residual test, or may pass it by luck."""
    (faults, inflation), problem = best.hypothesis, estimator.problem
    spare = problem.spare_towers(estimator.modes.used(faults))
    # Without enough towers any numbers fit, and the search tries only every single exclusion.
    by_luck = spare < 1 and problem.spare_towers() > 1
    if inflation.fdoa_noise_mps > INTEGRITY.implausible_fdoa_noise_mps:
        by_luck |= estimator.frees_tdoas(faults)
    return by_luck or not best.p_value >= INTEGRITY.no_fit_probability


def _with_undetected_faults(
    estimator: RoundEstimator,
    search: FaultSearch[Solution],
    probability: float,
    candidate: Candidate[Solution],
) -> Mixture:
    """A solution, with the further faults that its residuals leave possible.

    With no tower to spare nothing bounds such a fault, and the fix carries a warning instead.
    """
    problem, solution = estimator.problem, candidate.result
    covariance = curved_covariance(problem, solution)
    alone = Mixture.of(problem.layout, solution.state, covariance, probability)
    matters = probability > INTEGRITY.min_expanded_probability or candidate is search.best
    if not matters or problem.spare_towers(estimator.modes.used(candidate.hypothesis.faults)) < 1:
        return alone
    odds, signatures, *sizes = search.undetected(candidate)
    return alone.with_faults(odds, (solution.gain @ signatures).T, *sizes)


def _solution_of(probability: float, problem: Problem | None) -> Mixture | None:
    """The likeliest solution under another assignment. None if it leaves too few towers for one."""
    if problem is None or problem.spare_towers() < 0:
        return None
    if not (found := RoundEstimator(problem).fit([Hypothesis()], [])):
        return None
    solution = found[0].result
    return Mixture.of(
        problem.layout, solution.state, curved_covariance(problem, solution), probability
    )


def _group_by_position(solutions: list[Mixture], least_m: float) -> list[list[Mixture]]:
    """The solutions in groups that can share one ellipse, the likeliest's first."""
    groups: list[list[Mixture]] = []
    for each in solutions:
        near = (group for group in groups if not _are_separate(each, group[0], least_m))
        if group := next(near, None):
            group.append(each)
        else:
            groups.append([each])
    return groups


def _are_separate(one: Mixture, other: Mixture, least_m: float) -> bool:
    apart = one.layout.difference(one.states[0], other.states[0])
    covariance = one.covariances[0] + other.covariances[0]
    return any(
        np.hypot(*apart[axes]) > least_m
        and apart[axes] @ np.linalg.pinv(covariance[np.ix_(axes, axes)]) @ apart[axes]
        > INTEGRITY.separation_chi_square
        for axes in one.layout.position[:, :2]
    )


def _estimate(problem: Problem, solutions: list[Mixture]) -> Alternative:
    mixture = Mixture.joined(solutions)
    layout = mixture.layout
    offset_s, skew = mixture.states[0, [layout.offset, layout.skew]] / problem.model.speed_mps
    nominal = problem.nominal
    clock = Clock(offset_s=nominal.offset_s + offset_s, skew_ppm=1e6 * (nominal.skew + skew))
    return Alternative(
        agents=mixture.agents(problem.agents), baseline=mixture.baseline(), clock=clock
    )


def _is_known(baseline: Baseline, max_error_m: float) -> bool:
    share_m = INTEGRITY.baseline_share * float(np.linalg.norm(baseline.enu_m))
    limit_m = min(max(share_m, INTEGRITY.short_baseline_m), max_error_m)
    return ellipse_95(baseline.cov_enu_m2).semi_major <= limit_m
