"""Starting points for a solve that has none.

Put one agent on a grid. For each cell the other is a pseudorange problem with one answer, and the
cells where that answer fits best are the starts.
"""

import numpy as np
from scipy import ndimage

from soop_estimation.arrays import Complexes, Floats, Integers, Mask
from soop_estimation.solving import state
from soop_estimation.solving.hypothesis import Hypothesis
from soop_estimation.solving.problem import Problem

_SIDE = 21
# The grid is finest among the towers, and reaches out to this many times their spread.
_REACH = 5.0
_ITERATIONS = 4
_MAX_TDOAS = 64


def starts(problem: Problem, hypothesis: Hypothesis, most: int) -> Floats:
    """Up to about `most` states, one in each of the deepest basins."""
    plane = _TangentPlane(problem)
    used = hypothesis.kept(problem)
    if (surplus := used.sum() / _MAX_TDOAS) > 1:
        used &= np.diff(np.cumsum(used) // surplus, prepend=0) > 0
    distances_m, projector = _without_clock(problem, used)
    beacons_m = plane.local(problem.beacons_m[used])

    side = _SIDE if problem.towers[used].size > problem.towers_needed + 1 else 2 * _SIDE - 1
    axis = problem.radius_m * _REACH * np.sinh(np.linspace(-3, 3, side)) / np.sinh(3)
    grid = (axis[:, None] + 1j * axis).ravel()
    known = ~problem.free[state.POSITION[:, 0]]
    held = int(known[1])
    held_at = grid
    if known.any():
        anchor = plane.local(state.to_ecef(problem.guess[state.POSITION[held]]))
        held_at = np.full_like(grid, anchor[0] + 1j * anchor[1])

    found = []
    for heights_m in _heights(problem):
        targets_m = (1 - 2 * held) * distances_m + _ranges(held_at, heights_m[held], beacons_m)[1]
        for moved_at in _first_guesses(grid, beacons_m):
            moved_at, cost = _pseudorange(
                moved_at, heights_m[1 - held], beacons_m, targets_m, projector, problem.radius_m
            )
            for cell in _basins(cost.reshape(side, side), moved_at if known.any() else None, most):
                pair = (held_at[cell], moved_at[cell])[:: 1 - 2 * held]
                found.append((cost[cell], np.array(pair), heights_m))
    found = sorted(found, key=lambda start: start[0])[: most * len(_heights(problem))]

    places = plane.places(np.array([start[1] for start in found]))
    places[..., 2] = [start[2] for start in found]
    states = np.tile(problem.guess, (len(found), 1))
    states[:, state.POSITION] = np.where(
        problem.free[state.POSITION], places, states[:, state.POSITION]
    )
    return states


class _TangentPlane:
    """Touches the ellipsoid amid the towers. A point on it is the complex number east + i north."""

    def __init__(self, problem: Problem) -> None:
        self._origin_m = state.to_ecef(problem.centre * [1, 1, 0])
        self._frame = state.frames(problem.centre)

    def local(self, ecef_m: Floats) -> Floats:
        return (ecef_m - self._origin_m) @ self._frame.T

    def places(self, points: Complexes) -> Floats:
        local = np.stack([points.real, points.imag, _surface_m(points)], axis=-1)
        return state.to_places(self._origin_m + local @ self._frame)


def _surface_m(points: Complexes) -> Floats:
    drop: Floats = (points.real**2 + points.imag**2) / (-2 * state.EARTH_RADIUS_M)
    return drop


def _ranges(points: Complexes, height_m: float, beacons_m: Floats) -> tuple[Complexes, Floats]:
    """The horizontal part of the vector from each beacon to each point, and its whole length."""
    away = points[:, None] - (beacons_m[:, 0] + 1j * beacons_m[:, 1])
    up = (height_m + _surface_m(points))[:, None] - beacons_m[:, 2]
    return away, np.sqrt(away.real**2 + away.imag**2 + up**2 + 1e-6)


def _without_clock(problem: Problem, used: Mask) -> tuple[Floats, Floats]:
    """The TDOAs as distances, and a projector that removes whatever the clock could explain."""
    times_s = problem.times_s[used]
    columns = [np.ones_like(times_s)]
    if not len(problem.with_fdoa) or np.ptp(times_s) > 5:
        columns.append(times_s - times_s.mean())
    clock = np.column_stack(columns)
    return problem.measured[: problem.count][used], np.eye(len(clock)) - clock @ np.linalg.pinv(
        clock
    )


def _heights(problem: Problem) -> list[Floats]:
    """Towers of like height cannot tell above from below, so an unknown height starts at both."""
    given = problem.guess[state.POSITION[:, 2]]
    free = problem.free[state.POSITION[:, 2]]
    if not free.any():
        return [given]
    choices = {tuple(given + free * [a, b]) for a in (-300, 1000) for b in (-300, 1000)}
    return [np.array(choice) for choice in sorted(choices)]


def _first_guesses(grid: Complexes, beacons_m: Floats) -> list[Complexes]:
    """Start beside the held agent; and across the towers too, if they are strung along a line."""
    towers = beacons_m[:, 0] + 1j * beacons_m[:, 1]
    middle = towers.mean()
    spread, elongation = np.mean(np.abs(towers - middle) ** 2), np.mean((towers - middle) ** 2)
    if abs(elongation) <= 0.8 * spread:
        return [grid]
    return [grid, middle + (grid - middle).conj() * elongation / abs(elongation)]


def _pseudorange(
    points: Complexes,
    height_m: float,
    beacons_m: Floats,
    targets_m: Floats,
    projector: Floats,
    radius_m: float,
) -> tuple[Complexes, Floats]:
    """Gauss-Newton on all cells at once: points whose ranges match the targets, but for a clock."""
    for _ in range(_ITERATIONS):
        away, ranges = _ranges(points, height_m, beacons_m)
        east, north = (away.real / ranges) @ projector, (away.imag / ranges) @ projector
        missed = targets_m - ranges
        ee, nn = np.vecdot(east, east) + 1e-9, np.vecdot(north, north) + 1e-9
        en, em, nm = np.vecdot(east, north), np.vecdot(east, missed), np.vecdot(north, missed)
        step = (nn * em - en * nm + 1j * (ee * nm - en * em)) / (ee * nn - en**2)
        points = points + step / np.maximum(np.abs(step) / radius_m, 1)
    missed = (targets_m - _ranges(points, height_m, beacons_m)[1]) @ projector
    return points, np.vecdot(missed, missed)


def _basins(cost: Floats, answers: Complexes | None, most: int) -> Integers:
    """The cells that are lowest among their neighbours, deepest first.

    With an anchor every cell solves the same problem, so it is their answers that must differ.
    """
    if answers is None:
        cells = np.flatnonzero(cost <= ndimage.minimum_filter(cost, 3, mode="nearest"))
    else:
        order = cost.ravel().argsort()
        cells = order[np.unique(np.round(answers[order] / 300), return_index=True)[1]]
    return cells[cost.ravel()[cells].argsort()[:most]]
