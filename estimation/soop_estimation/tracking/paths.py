"""Errors of the time of day and of the moving beacons' paths, as unknowns of the filter.

Each is counted in its own sigmas. A path's sigma does not say how much of its error is one steady
offset and how much wanders at the velocity's sigma, so the filter allows for each in full.
"""

from typing import NamedTuple

from soop_estimation.solving.motion import Motions
from soop_estimation.tracking.biases import Key

_STEADY_S = 3600.0
_BRIEFEST_S = 1.0


class PathError(NamedTuple):
    column: int
    """Of the rows' path loads."""
    lasts_s: float


def path_errors(motions: Motions | None) -> dict[Key, PathError]:
    if motions is None:
        return {}
    errors: dict[Key, PathError] = {("", "time"): PathError(0, _STEADY_S)}
    for index, (beacon, (sigma_m, sigma_mps)) in enumerate(motions.sigmas.items()):
        lasts_s = max(sigma_m / sigma_mps, _BRIEFEST_S) if sigma_mps else _STEADY_S
        for column, axis in enumerate("xyz", start=1 + 6 * index):
            if sigma_m:
                errors[beacon, f"offset {axis}"] = PathError(column, _STEADY_S)
            if sigma_m and lasts_s < _STEADY_S:
                errors[beacon, f"wander {axis}"] = PathError(column, lasts_s)
            if sigma_mps:
                errors[beacon, f"velocity {axis}"] = PathError(column + 3, lasts_s)
    return errors
