"""Starting points for a solve that has none.

Put one agent on a grid. For each cell the other is a pseudorange problem with one answer. The
cells where that answer fits best then slide downhill, both agents together, and the distinct
places where they come to rest are the starts. All this is in a plane, and on the TDOAs alone.
"""

import numpy as np
from scipy import ndimage

from soop_estimation.arrays import Complexes, Floats, Integers, Mask
from soop_estimation.solving import state
from soop_estimation.solving.hypothesis import Hypothesis
from soop_estimation.solving.problem import Problem

# The grid is finest among the towers, and reaches out to five times their spread.
_SIDE = 17
_AXIS = 5 * np.sinh(np.linspace(-3, 3, _SIDE)) / np.sinh(3)
_GRID = (_AXIS[:, None] + 1j * _AXIS).ravel()
_SLIDING_CELLS = 32
_MAX_TDOAS = 64
# How far the plane's model may be from the full one: motion within a round, mostly.
_PLANE_ERROR_M = 100.0


def starts(problem: Problem, hypothesis: Hypothesis, most: int) -> Floats:
    """States in the deepest basins: up to `most` for each height that is tried."""
    plane = _Plane(problem, hypothesis)
    states = []
    for heights_m in _heights(problem):
        points = _basins(plane, heights_m, problem)[:most]
        places = state.to_places(plane.to_ecef(points))
        places[..., 2] = heights_m
        found = np.tile(problem.guess, (len(points), 1))
        free = problem.free[state.POSITION]
        found[:, state.POSITION] = np.where(free, places, found[:, state.POSITION])
        states.append(found)
    return np.concatenate(states)


def _heights(problem: Problem) -> list[Floats]:
    """Towers of like height cannot tell above from below, so an unknown height starts at both."""
    given, free = problem.guess[state.POSITION[:, 2]], problem.free[state.POSITION[:, 2]]
    choices = {tuple(given + free * [a, b]) for a in (-300, 1000) for b in (-300, 1000)}
    return [np.array(choice) for choice in sorted(choices)]


class _Plane:
    """Touches the ellipsoid amid the towers. A point on it is the complex number east + i north."""

    def __init__(self, problem: Problem, hypothesis: Hypothesis) -> None:
        self._origin_m = state.to_ecef(problem.centre * [1, 1, 0])
        self._frame = state.frames(problem.centre)
        used = hypothesis.kept(problem)
        if (surplus := used.sum() / _MAX_TDOAS) > 1:
            used &= np.diff(np.cumsum(used) // surplus, prepend=0) > 0
        self.towers, self._tower_heights_m = self.from_ecef(problem.beacons_m[used])
        self._distances_m = problem.measured[: problem.count][used]
        clock = np.hstack([_clock_columns(problem, used), hypothesis.after_slips(problem)[used]])
        # What is left of a vector once the clock has explained all that it can.
        self._beyond_clock = np.linalg.svd(clock)[0][:, np.linalg.matrix_rank(clock) :]
        self._radius_m = problem.radius_m

    def from_ecef(self, ecef_m: Floats) -> tuple[Complexes, Floats]:
        local = (ecef_m - self._origin_m) @ self._frame.T
        return local[..., 0] + 1j * local[..., 1], local[..., 2]

    def to_ecef(self, points: Complexes) -> Floats:
        local = np.stack([points.real, points.imag, _surface_m(points)], axis=-1)
        ecef_m: Floats = self._origin_m + local @ self._frame
        return ecef_m

    def slide(
        self, pairs: Complexes, heights_m: Floats, moving: Mask, steps: int
    ) -> tuple[Complexes, Floats]:
        """Gauss-Newton on many pairs of points at once: where they end, and their RMS misfit."""
        pairs, sign = pairs.copy(), np.array([-1, 1])[moving, None]
        damping = 1e-8 * np.eye(2 * len(sign))
        for step in range(steps + 1):
            away = pairs[..., None] - self.towers
            up = (heights_m + _surface_m(pairs))[..., None] - self._tower_heights_m
            ranges = np.sqrt(away.real**2 + away.imag**2 + up**2 + 1e-6)
            missed = (self._distances_m - ranges[:, 1] + ranges[:, 0]) @ self._beyond_clock
            if step == steps:
                break
            toward = away[:, moving] * (sign / ranges[:, moving])
            slopes = np.concatenate([toward.real, toward.imag], axis=1) @ self._beyond_clock
            move = np.linalg.solve(slopes @ slopes.mT + damping, slopes @ missed[..., None])[..., 0]
            move /= np.maximum(2 * np.abs(move).max(axis=1, keepdims=True) / self._radius_m, 1)
            pairs[:, moving] += move[:, : len(sign)] + 1j * move[:, len(sign) :]
        return pairs, np.sqrt(np.vecdot(missed, missed) / len(self.towers))


def _surface_m(points: Complexes) -> Floats:
    drop: Floats = (points.real**2 + points.imag**2) / (-2 * state.EARTH_RADIUS_M)
    return drop


def _clock_columns(problem: Problem, used: Mask) -> Floats:
    """The offset; and the skew, unless FDOAs have already given it well enough."""
    times_s = problem.times_s[used]
    columns = [np.ones_like(times_s)]
    if not len(problem.with_fdoa) or np.ptp(times_s) > 5:
        columns.append(times_s - times_s.mean())
    return np.column_stack(columns)


def _basins(plane: _Plane, heights_m: Floats, problem: Problem) -> Complexes:
    """Distinct pairs of points that fit about as well as any, best first."""
    moving = problem.free[state.POSITION[:, 0]]
    grid = problem.radius_m * _GRID
    if moving.all():
        # With no tower to spare every basin is a rival, and a narrow one hides between cells.
        spare = len(plane.towers) > problem.towers_needed
        seeds = [_seeds(plane, heights_m, pairs, spare) for pairs in _first_guesses(plane, grid)]
        pairs = np.concatenate(seeds)
    else:
        anchor = plane.from_ecef(state.to_ecef(problem.guess[state.POSITION]))[0]
        pairs = np.where(moving, grid[::3, None], anchor)
    pairs, misfits_m = plane.slide(pairs, heights_m, moving, steps=8 if len(pairs) < 100 else 16)

    order = np.argsort(misfits_m)
    order = order[misfits_m[order] <= 3 * misfits_m[order[0]] + _PLANE_ERROR_M]
    basins: Complexes = pairs[order][_distinct(pairs[order], problem.radius_m / 100)]
    return basins


def _first_guesses(plane: _Plane, grid: Complexes) -> list[Complexes]:
    """The second agent beside the first; and across the towers too, if they are strung out."""
    middle = plane.towers.mean()
    spread = np.mean(np.abs(plane.towers - middle) ** 2)
    elongation = np.mean((plane.towers - middle) ** 2)
    seconds = [grid]
    if abs(elongation) > 0.8 * spread:
        seconds.append(middle + (grid - middle).conj() * elongation / abs(elongation))
    return [np.column_stack([grid, second]) for second in seconds]


def _seeds(plane: _Plane, heights_m: Floats, pairs: Complexes, few: bool) -> Complexes:
    """The cells worth sliding: those lowest among their neighbours, then the lowest of the rest."""
    pairs, misfits_m = plane.slide(pairs, heights_m, np.array([False, True]), steps=3)
    lowest_m = ndimage.minimum_filter(misfits_m.reshape(_SIDE, _SIDE), 3, mode="nearest").ravel()
    return pairs[np.lexsort([misfits_m, misfits_m > lowest_m])[: _SLIDING_CELLS if few else None]]


def _distinct(pairs: Complexes, apart_m: float) -> Integers:
    """The pairs that have no earlier one beside them."""
    beside = np.abs(pairs[:, None] - pairs).max(axis=2) < apart_m
    return np.flatnonzero(~np.tril(beside, -1).any(axis=1))
