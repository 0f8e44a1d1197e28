"""What a state predicts, and how that changes with the state."""

import numpy as np
from numpy.typing import ArrayLike

from soop_estimation.arrays import Floats
from soop_estimation.solving import state
from soop_estimation.solving.problem import Problem

_SIGN = np.array([-1.0, 1.0])[:, None, None]


def predict(problem: Problem, states: Floats) -> tuple[Floats, Floats]:
    """The problem's rows and their Jacobian, for each of a stack of states.

        v tau  = offset + skew t + drift t^2 / 2 + beta_2 (r_2 - r_1) (1 + r_2' / v)
        v tau' = skew + drift t + (beta_2 / beta_1) (r_2' - r_1')

    r is an agent's range to the beacon at time t, and v the speed of the wave. The last factor
    of the first line is the second agent's motion while the wavefront crosses the baseline.
    A beacon that moves is taken where it was when the wavefront left it.
    """
    count, speed_mps, t = problem.count, problem.speed_mps, problem.times_s
    places = states[:, state.POSITION]
    offset, skew, drift, scale = states[:, state.OFFSET :].T[:, :, None]
    # Arrays from here on run over state, agent, observation and east-north-up.
    frames = state.frames(places)
    away: Floats = (state.to_ecef(places)[:, :, None] - problem.beacons_m) @ frames.mT
    start_mps, change = states[:, state.VELOCITY, None].mT, states[:, state.ACCELERATION, None].mT
    times = t[:, None]
    velocity = start_mps + change * times
    away += (start_mps + velocity) * (times / 2)
    if motions := problem.motions:
        away, beacon_velocity = motions.retarded(away, frames)
    ranges = np.sqrt(np.vecdot(away, away)).clip(min=1e-3)
    toward = away / ranges[..., None]
    closing = own_closing = np.vecdot(toward, velocity)
    if motions:
        velocity = velocity - beacon_velocity
        closing = np.vecdot(toward, velocity)
    turning = (velocity - toward * closing[..., None]) / ranges[..., None]
    if motions:
        # A metre of vacuum is crossed sooner than the metre of air that the rows are counted in.
        in_air = motions.slowness * speed_mps
        ranges, closing = ranges * in_air, closing * in_air
        toward, turning = toward * in_air[:, None], turning * in_air[:, None]

    difference = ranges[:, 1] - ranges[:, 0]
    true_skew = problem.skew + skew / speed_mps
    second_rate = 1 + true_skew / 2 + scale + own_closing[:, 1] / speed_mps
    distances = offset + skew * t + drift * t**2 / 2 + second_rate * difference
    speeds = skew + drift * t + (1 + true_skew) * (closing[:, 1] - closing[:, 0])

    toward *= _SIGN
    turning *= _SIGN
    of_distance = [toward, toward * times, toward * (times**2 / 2)]
    of_speed = [turning, toward + turning * times, (toward + turning * times / 2) * times]
    by_agent = np.concatenate([np.concatenate(of_distance, -1), np.concatenate(of_speed, -1)], 2)
    jacobian = np.zeros((len(states), 2 * count, state.SIZE))
    jacobian[..., :9], jacobian[..., 9:18] = by_agent[:, 0], by_agent[:, 1]
    jacobian[:, :count, state.OFFSET] = jacobian[:, count:, state.SKEW] = 1
    jacobian[:, :count, state.SKEW] = jacobian[:, count:, state.DRIFT] = t
    jacobian[:, :count, state.DRIFT] = t**2 / 2
    jacobian[:, :count, state.SCALE] = difference
    rows = np.concatenate([distances, speeds], axis=1)
    if len(problem.with_fdoa) == count:
        return rows, jacobian
    kept = np.concatenate([np.arange(count), count + problem.with_fdoa])
    return rows[:, kept], jacobian[:, kept]


def path_loads(problem: Problem, states: Floats, jacobian: Floats) -> Floats:
    """G for each state: doubt of the time and the paths add G G^T to the rows' covariance."""
    if problem.motions is None:
        return np.zeros((*jacobian.shape[:2], 0))
    observed = [*range(problem.count), *problem.with_fdoa.tolist()]
    return problem.motions.loads(states, jacobian, observed, problem.times_s)


def allow_for_paths(
    problem: Problem, whiteners: Floats, states: Floats, jacobian: Floats, astray: ArrayLike = 1.0
) -> Floats:
    """From triangular whiteners of R, those of R + astray^2 G G^T at each state.

    By QR, since an orbit's error can be a million times the noise.
    """
    if problem.motions is None:
        return whiteners
    loads = whiteners @ path_loads(problem, states, jacobian) * np.reshape(astray, (-1, 1, 1))
    unit = np.tile(np.eye(loads.shape[1]), (len(loads), 1, 1))
    root = np.asarray(np.linalg.qr(np.concatenate([unit, loads.mT], axis=1), mode="r")).mT
    root *= np.sign(np.diagonal(root, axis1=1, axis2=2))[:, None]
    return np.linalg.solve(root, whiteners)
