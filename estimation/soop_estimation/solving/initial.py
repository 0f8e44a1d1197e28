"""Initial states for the solver, by a grid search.

One agent goes on a grid. For each cell the other follows as in pseudorange positioning. The cells
that fit best then descend, both agents together, and the distinct minima are the initial states.
All this is in a plane, and on the TDOAs alone.
"""

import itertools

import numpy as np
from scipy import linalg, ndimage

from soop_estimation.arrays import Complexes, Floats, Integers, Mask
from soop_estimation.models import earth
from soop_estimation.models.problem import Problem
from soop_estimation.solving.gauss_newton import Solution, Weighting
from soop_estimation.solving.parameters import SOLVING

# The grid is finest among the towers.
_AXIS = SOLVING.grid_reach_radii * np.sinh(np.linspace(-3, 3, SOLVING.grid_side)) / np.sinh(3)
_GRID = (_AXIS[:, None] + 1j * _AXIS).ravel()


def initial_states(problem: Problem, weighting: Weighting) -> Floats:
    """States at the deepest minima, for each pair of heights that is tried."""
    plane, position = _TangentPlane(problem, weighting.nuisance), problem.layout.position
    given, free = problem.prior_mean[position], problem.free[position]
    offsets_m = itertools.product(SOLVING.initial_heights_m, repeat=2)
    states = []
    for heights_m in sorted({tuple(given[:, 2] + free[:, 2] * each) for each in offsets_m}):
        points = _minima(problem, plane, np.array(heights_m), weighting.is_redundant)
        geodetic = earth.to_geodetic(plane.to_ecef(points))
        geodetic[..., 2] = heights_m
        found = np.tile(problem.prior_mean, (len(points), 1))
        found[:, position] = np.where(free, geodetic, given)
        states.append(found)
    return np.concatenate(states)


def states_along_the_valley(problem: Problem, solution: Solution) -> Floats:
    """States along a solution's weakest directions, if a tower is not many sigmas from an agent.

    The valley then bends, and may hold another minimum. The grid cannot part the two if they lie
    either side of the tower, and does not see one that the FDOAs make.
    """
    position, covariance = problem.layout.position, solution.covariance
    axes = position.ravel()
    variances, directions = np.linalg.eigh(covariance[np.ix_(axes, axes)])
    agents_m = earth.to_ecef(solution.state[position])
    ranges_m = np.linalg.norm(agents_m[:, None] - problem.model.beacons.positions_m, axis=2)
    is_weak = SOLVING.near_tower_sigmas**2 * variances > ranges_m.min() ** 2
    sigmas = (covariance[:, axes] @ directions[:, is_weak] / np.sqrt(variances[is_weak])).T
    steps = np.multiply.outer(SOLVING.restart_sigmas, sigmas).reshape(-1, problem.layout.size)
    return problem.layout.advance(solution.state, steps) if len(steps) else steps


class _TangentPlane:
    """The plane that touches the Earth amid the towers. A point on it is east + i north."""

    def __init__(self, problem: Problem, nuisance: Floats) -> None:
        model, (centre, self._radius_m) = problem.model, problem.extent
        self._origin_m, self._to_enu = earth.to_ecef(centre * [1, 1, 0]), earth.enu_rotation(centre)
        rows = _sample_tdoas(problem)
        towers_m = model.beacons.positions_m[model.observations[rows]]
        self.towers, self._tower_heights_m = self.from_ecef(towers_m)
        self._distances_m, times_s = model.measured[rows], model.times_s[rows]
        columns = [np.ones(len(rows)), nuisance[rows] != 0]
        if not model.is_fdoa.any() or np.ptp(times_s) > SOLVING.steady_skew_s:
            columns.append(times_s - times_s.mean())
        # The parity space: what is left of the TDOAs once the clock and the nuisance are fitted.
        self._parity = linalg.null_space(np.column_stack(columns).T)

    def from_ecef(self, ecef_m: Floats) -> tuple[Complexes, Floats]:
        """The points, and their heights above the plane."""
        local = (ecef_m - self._origin_m) @ self._to_enu.T
        return local[..., 0] + 1j * local[..., 1], local[..., 2]

    def to_ecef(self, points: Complexes) -> Floats:
        local = np.stack([points.real, points.imag, _surface_m(points)], axis=-1)
        ecef_m: Floats = self._origin_m + local @ self._to_enu
        return ecef_m

    def descend(
        self, pairs: Complexes, heights_m: Floats, free: Mask, steps: int
    ) -> tuple[Complexes, Floats]:
        """Gauss-Newton on many pairs of points at once: where they end, and their RMS residual."""
        pairs, sign = pairs.copy(), np.array([-1, 1])[free, None]
        east_m, north_m = self.towers.real, self.towers.imag
        for step in range(steps + 1):
            east, north = pairs.real[..., None] - east_m, pairs.imag[..., None] - north_m
            up = (heights_m + _surface_m(pairs))[..., None] - self._tower_heights_m
            ranges = np.sqrt(east * east + north * north + up * up + 1e-6)
            residuals = (self._distances_m - ranges[:, 1] + ranges[:, 0]) @ self._parity
            if step == steps:
                break
            directions = np.stack([east[:, free], north[:, free]], 1) * (
                sign / ranges[:, None, free]
            )
            slopes = directions.reshape(-1, len(east_m)) @ self._parity
            slopes = slopes.reshape(len(pairs), 2 * len(sign), self._parity.shape[1])
            normal = slopes @ slopes.mT + 1e-8 * np.eye(2 * len(sign))
            move = np.linalg.solve(normal, slopes @ residuals[..., None])[..., 0]
            move /= np.maximum(2 * np.abs(move).max(axis=1, keepdims=True) / self._radius_m, 1)
            pairs[:, free] += move[:, : len(sign)] + 1j * move[:, len(sign) :]
        return pairs, np.sqrt(np.vecdot(residuals, residuals) / len(self.towers))


def _sample_tdoas(problem: Problem) -> Integers:
    """At most `max_grid_tdoas` rows, spread evenly over the towers and over each one's rows."""
    rows = np.flatnonzero(problem.model.is_tdoa)
    towers = problem.model.beacons.towers[problem.model.observations[rows]]
    # Multiples of the golden ratio put any run of rows in a well-mixed order.
    mixed = np.argsort(rows * (np.sqrt(5) - 1) / 2 % 1)
    by_tower = mixed[np.argsort(towers[mixed], kind="stable")]
    turns = np.empty(len(rows), int)
    turns[by_tower] = np.arange(len(rows)) - np.searchsorted(towers[by_tower], towers[by_tower])
    return np.sort(rows[mixed[np.argsort(turns[mixed], kind="stable")][: SOLVING.max_grid_tdoas]])


def _surface_m(points: Complexes) -> Floats:
    """The height of the Earth's surface above the plane."""
    drop: Floats = (points.real**2 + points.imag**2) / (-2 * earth.EARTH_RADIUS_M)
    return drop


def _minima(
    problem: Problem, plane: _TangentPlane, heights_m: Floats, is_redundant: bool
) -> Complexes:
    """Distinct pairs of points that fit about as well as any, best first."""
    position, radius_m = problem.layout.position, problem.extent.radius_m
    free, grid = problem.free[position[:, 0]], radius_m * _GRID
    if problem.is_anchored:
        anchor = plane.from_ecef(earth.to_ecef(problem.prior_mean[position]))[0]
        pairs = np.where(free, grid[::3, None], anchor)
    else:
        # With no tower to spare every minimum competes, and a narrow one hides between cells.
        count = SOLVING.descended_cells if is_redundant else len(grid)
        sides = _grid_pairs(plane.towers, grid)
        pairs = np.concatenate([_ranked(plane, heights_m, each)[:count] for each in sides])
    pairs, rms_m = plane.descend(pairs, heights_m, free, steps=8 if len(pairs) < 100 else 16)

    order = np.argsort(rms_m)
    pairs = pairs[order[rms_m[order] <= 3 * rms_m[order[0]] + SOLVING.plane_error_m]]
    alike = np.abs(pairs[:, None] - pairs).max(axis=2) < SOLVING.distinct_radii * radius_m
    distinct: Complexes = pairs[~np.tril(alike, -1).any(axis=1)]
    return distinct[: SOLVING.max_minima]


def _grid_pairs(towers: Complexes, grid: Complexes) -> list[Complexes]:
    """The second agent beside the first; and at its mirror image, if the towers are strung out."""
    middle = towers.mean()
    elongation = np.mean((towers - middle) ** 2)
    seconds = [grid]
    if abs(elongation) > SOLVING.min_elongation * np.mean(np.abs(towers - middle) ** 2):
        seconds.append(middle + (grid - middle).conj() * elongation / abs(elongation))
    return [np.column_stack([grid, second]) for second in seconds]


def _ranked(plane: _TangentPlane, heights_m: Floats, pairs: Complexes) -> Complexes:
    """The pairs with the second agent solved for: the grid's local minima first, then the rest."""
    pairs, rms_m = plane.descend(pairs, heights_m, np.array([False, True]), steps=3)
    lowest_m = ndimage.minimum_filter(rms_m.reshape(len(_AXIS), -1), 3, mode="nearest").ravel()
    return pairs[np.lexsort([rms_m, rms_m > lowest_m])]
