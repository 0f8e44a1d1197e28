"""What is wrong with a round, in words: reasons, warnings, and a report on each observation."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np

from soop_estimation.integrity.faults import Fault, Kind
from soop_estimation.integrity.mirrors import TowerSpread
from soop_estimation.integrity.parameters import INTEGRITY
from soop_estimation.integrity.search import Candidate
from soop_estimation.integrity.single_round import RoundEstimator
from soop_estimation.models.problem import Problem
from soop_estimation.solving.gauss_newton import Solution
from soop_protocol.values.fix import Alternative, BeaconReport

_MOVED = "the agents may have moved between the observations; if not, say that they are static"
_EPHEMERIS = "the moving beacons are not where their paths say; check those, and the time of day"
_WIDENED = "more than their sigmas allow; the covariance is widened to match"
_OFF = "from what the others give"
_CAUSES = "a wrong place, an echo, or another transmitter"
_REPORTED = {"tdoa_s", "tdoa_sigma_s", "fdoa_hz", "fdoa_sigma_hz", "lat_deg", "lon_deg", "alt_m"}
_MAX_NAMES = 4


class Diagnosis:
    """The findings of a round's likeliest hypothesis."""

    def __init__(self, estimator: RoundEstimator, best: Candidate[Solution]) -> None:
        faults, self._inflation = best.hypothesis
        self._problem, self._best = estimator.problem, best
        self._used = estimator.modes.used(faults)
        self._faults = estimator.modes.findings(faults, best.linear)

    def why_nothing_fits(self) -> str:
        cause = _MOVED if self._may_have_moved() else "check the beacons' places and frequencies"
        cause += ", their paths, and the time of day" if self._problem.model.beacons.motion else ""
        return f"no positions fit the observations: {cause}"

    def why_weak(self, answer: Alternative) -> str:
        """The likeliest cause of a poor fix, with its remedy."""
        problem, towers = self._problem, self._problem.tower_count(self._used)
        if TowerSpread.of(problem, self._used).is_a_line:
            return "the towers lie nearly in a line; add one off to the side"
        apart_m = float(np.linalg.norm(answer.baseline.enu_m))
        are_near = apart_m < 10 * INTEGRITY.min_separation_radii * problem.extent.radius_m
        is_noisy = self._inflation.tdoa_noise_m > 3 * INTEGRITY.usual_extra_noise[0]
        if are_near and not problem.is_anchored and not is_noisy:
            return too_close(apart_m)
        if self._may_have_moved():
            return _MOVED
        if self._inflation.ephemeris_factor > 1:
            return _EPHEMERIS
        if self._best.hypothesis.faults or self._inflation.is_unexpected:
            return f"the observations disagree, and {towers} towers cannot settle which are wrong"
        if towers <= problem.towers_needed:
            return f"{towers} towers leave none to spare; add another"
        if problem.free[problem.layout.position[:, 2]].any():
            return "the towers cannot fix the heights too; give the agents' height"
        model = problem.model
        variance_m2 = float(np.median(model.covariance.diagonal()[model.is_tdoa]))
        sigma = format_length(variance_m2**0.5)
        if np.median(model.multipath_variances[model.is_tdoa]) > variance_m2 / 2:
            return (
                f"multipath may put the TDOAs {sigma} out; state the site's environment if it is "
                f"open, or add wide beacons such as DAB or TV{or_anchor(problem.is_anchored)}"
            )
        return (
            f"the towers' geometry is too weak here for TDOAs good to {sigma}; "
            "add towers on other bearings, or move the agents apart"
        )

    def warnings(self, answer: Alternative) -> tuple[str, ...]:
        """The faults that were allowed for, and the weaknesses that remain."""
        # A fault of one beacon is told in that beacon's report.
        faults = (
            fault_warning(self._problem, fault, size)
            for fault, size in self._faults
            if fault.kind is Kind.LOST_SAMPLES or len(_beacon_ids(self._problem, fault)) > 1
        )
        return (*faults, *self._inflation_warnings(), *self._weaknesses(answer))

    def reports(self) -> tuple[BeaconReport, ...]:
        """A report on each observation, with its residuals: d fdoa = -f d tau'."""
        model, residuals = self._problem.model, self._best.result.residuals.copy()
        findings: list[dict[str, Any]] = [{"used": used} for used in self._used.tolist()]
        has_bad_fdoa = np.zeros_like(self._used)
        for (kind, members, *_), size in self._faults:
            has_bad_fdoa |= members & (kind is Kind.FDOA)
            if kind is Kind.LOST_SAMPLES:
                residuals -= size * (model.is_tdoa & members[model.observations])
        for row, (index, missed) in enumerate(
            zip(model.observations, residuals.tolist(), strict=True)
        ):
            found, frequency_hz = findings[index], self._problem.observations[index].frequency_hz
            if model.is_tdoa[row]:
                found["tdoa_residual_s"] = missed / model.speed_mps
                if not found["used"]:
                    found["reason"] = f"its TDOA is {format_length(abs(missed))} {_OFF}: {_CAUSES}"
            elif model.is_fdoa[row]:
                found["fdoa_residual_hz"] = -missed * frequency_hz / model.speed_mps
                if found["used"] and has_bad_fdoa[index]:
                    found["reason"] = f"TDOA only: its FDOA is {abs(missed):.3g} m/s {_OFF}"
        return beacon_reports(self._problem, findings)

    def _inflation_warnings(self) -> Iterator[str]:
        inflation = self._inflation
        if inflation.manoeuvre:
            yield "an agent braked or turned harder than the acceleration setting allows"
        if inflation.warming:
            yield "a clock drifts faster than its oscillator class allows; it may be warming"
        if inflation.ephemeris_factor > 1:
            yield f"{_EPHEMERIS}. The covariance is widened to match"
        if inflation.tdoa_noise_m:
            yield f"the TDOAs scatter {format_length(inflation.tdoa_noise_m)} {_WIDENED}"
        if inflation.tdoa_weights:
            yield "some TDOAs miss by more than Gaussian noise would, and were given less weight"
        if inflation.fdoa_noise_mps:
            yield (
                f"the FDOAs scatter {inflation.fdoa_noise_mps:.2g} m/s {_WIDENED}; an agent may "
                "have braked or turned, or a clock may be warming"
            )

    def _weaknesses(self, answer: Alternative) -> Iterator[str]:
        height_m = 1.96 * max(agent.position_cov_enu_m2[2][2] for agent in answer.agents) ** 0.5
        if height_m > INTEGRITY.poor_height_m:
            known = format_length(height_m)
            yield f"these towers fix the heights only to {known}; give the agents' height"
        if TowerSpread.of(self._problem, self._used).is_a_line:
            yield "the towers lie nearly in a line, so a mirror image of this fix nearly fits"
        if self._problem.spare_towers(self._used) < 1:
            yield "with no tower to spare, a wrong one would go unnoticed"

    def _may_have_moved(self) -> bool:
        problem = self._problem
        is_long = np.ptp(problem.model.times_s) > INTEGRITY.max_steady_motion_s
        return bool(is_long and problem.free[problem.layout.velocity].any())


def beacon_reports(
    problem: Problem, findings: Sequence[dict[str, Any]] | None = None
) -> tuple[BeaconReport, ...]:
    """A report on each observation. Without findings, none was used."""
    findings = findings or [{"used": False}] * len(problem.observations)
    times_s = problem.model.beacons.times_s.tolist()
    return tuple(
        BeaconReport(id=each.beacon, at_s=at_s, **each.model_dump(include=_REPORTED), **found)
        for each, at_s, found in zip(problem.observations, times_s, findings, strict=True)
    )


def fault_warning(problem: Problem, fault: Fault, size: float) -> str:
    """A fault that was found and allowed for, in a sentence."""
    ids, beacons = _beacon_ids(problem, fault), problem.model.beacons
    who = ids[0] if len(ids) == 1 else f"the tower of {listed(ids)}"
    if fault.kind is Kind.TDOA:
        return f"{who} is left out, since its TDOA is {format_length(abs(size))} {_OFF}: {_CAUSES}"
    if fault.kind is Kind.FDOA:
        return f"the FDOA of {who} is left out, since it is {abs(size):.3g} m/s {_OFF}"
    # An agent that loses samples counts too little time, so the step's sign says which it was.
    first = int(np.where(fault.observations, beacons.times_s, np.inf).argmin())
    lost_us = 1e6 * abs(size) / problem.model.speed_mps
    return (
        f"agent {problem.agents[size < 0]} lost {lost_us:.3g} µs of samples by the dwell on "
        f"{beacons.ids[first]}, which was allowed for; check its USB cable and power supply"
    )


def or_anchor(is_anchored: bool) -> str:
    """The end of a remedy."""
    return "" if is_anchored else ", or anchor an agent"


def too_close(apart_m: float) -> str:
    return f"the agents are only {format_length(apart_m)} apart; move them apart, or anchor one"


def listed(names: Sequence[str]) -> str:
    """The names as a phrase, with a count in place of many."""
    if len(names) > _MAX_NAMES:
        names = [*names[: _MAX_NAMES - 1], f"{len(names) - _MAX_NAMES + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def format_length(metres: float) -> str:
    if metres >= 1e5:
        return f"{metres / 1000:.0f} km"
    return f"{metres / 1000:.3g} km" if metres >= 999.5 else f"{metres:.3g} m"


def _beacon_ids(problem: Problem, fault: Fault) -> list[str]:
    return sorted(set(compress(problem.model.beacons.ids, fault.observations)))
