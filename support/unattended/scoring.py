"""Counts a run's wrong fixes and lost log lines, and finds its longest gaps."""

from itertools import pairwise

import numpy as np

from soop_console.estimate_error import EstimateError
from soop_formats.timestamps import parse_time_ns
from support.unattended.stepped_agent import STEP_S

WRONG_CHI_SQUARE = 27.6
"""A chi-square with two degrees of freedom exceeds this once in a million."""


def is_wrong(seen, scenario):
    """Whether an `ok` fix has either agent's position or velocity outside its own covariance."""
    if seen.fix.status != "ok":
        return False
    stated_ns = parse_time_ns(seen.fix.time)
    true_ns = stated_ns - round((stated_ns / 1e9 - seen.at_s) / STEP_S) * STEP_S * 10**9
    return any(
        max(_chi_squares(each, scenario.agent(each.id).state(each.id, true_ns))) > WRONG_CHI_SQUARE
        for each in seen.fix.agents
    )


def _chi_squares(estimate, truth):
    error_mps = np.subtract(estimate.velocity_enu_mps, truth.velocity_enu_mps)[:2]
    covariance = np.array(estimate.velocity_cov_enu_m2ps2)[:2, :2]
    velocity = error_mps @ np.linalg.pinv(covariance) @ error_mps
    return EstimateError.of(estimate, truth).chi_square or 0.0, velocity


def missing_from(logged, seen):
    """The fixes that were printed or published but not logged, each once."""
    kept = {fix.model_dump_json() for fix in logged}
    by_text = {each.fix.model_dump_json(): each for each in seen}
    return [each for text, each in by_text.items() if text not in kept]


def longest_gap_s(times_s, begin_s, end_s):
    """The longest wait for one of these times that overlaps a period, which ends an open one."""
    before_s = max((each for each in times_s if each <= begin_s), default=begin_s)
    after_s = min((each for each in times_s if each >= end_s), default=end_s)
    edges_s = [before_s, *(each for each in times_s if begin_s < each < end_s), after_s]
    return max(later - earlier for earlier, later in pairwise(edges_s))
