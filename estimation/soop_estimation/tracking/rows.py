"""One round's observations as the rows that the filter takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.solving import state
from soop_estimation.solving.model import predict
from soop_estimation.solving.problem import Problem, pose
from soop_estimation.solving.wander import wander_covariance
from soop_estimation.tracking.biases import Key
from soop_protocol.observation import Observation
from soop_protocol.oscillators import STABILITY
from soop_protocol.site import Settings

# In metres, and metres a second. The model is no better, and it keeps every matrix well-posed.
_FINEST = 1e-3
# Much of an echo's error changes within a wavelength, so it counts as noise as well as bias.
_FLEETING_SHARE = 0.5


@dataclass(frozen=True)
class Rows:
    """Every TDOA as a distance, then every FDOA as a speed."""

    problem: Problem
    keys: Sequence[Key]
    times_s: Floats
    noise: Floats
    """The variance that is new in each round."""
    lasting: Floats
    """The variance that may be the same error as in the last round."""

    def compare(self, mean: Floats) -> tuple[Floats, Floats]:
        """What was measured less what a state predicts, and the prediction's Jacobian."""
        predicted, jacobian = predict(self.problem, (mean - clock_line(self.problem))[None])
        return self.problem.measured - predicted[0], jacobian[0]

    def doubted(self, factor: float) -> "Rows":
        """With a lasting error of that many times each row's variance."""
        return replace(self, lasting=factor * (self.noise + self.lasting))


def clock_line(problem: Problem) -> Floats:
    """What a track's state has beyond a problem's, whose clock is relative to a first guess."""
    line = np.zeros(state.SIZE)
    line[[state.OFFSET, state.SKEW]] = problem.offset_s, problem.skew
    return problem.speed_mps * line


def rows_of(
    observations: Sequence[Observation],
    noise_sigmas: Sequence[tuple[float, float]],
    settings: Settings,
    agents: tuple[str, str],
) -> Rows:
    """`noise_sigmas` holds each observation's sigmas of delay and rate from noise alone.

    Whatever else its covariance holds is taken to last: echoes, tuners, a beacon's doubtful path.
    """
    # The filter has its own account of the clocks' wander, which runs on between rounds.
    problem = pose(observations, settings.model_copy(update={"oscillator": "ideal"}), agents, 0.0)
    rate_times_s = problem.times_s[problem.with_fdoa]
    sigmas = problem.speed_mps * np.array(noise_sigmas)
    whole = np.diag(problem.covariance)
    noise = np.concatenate([sigmas[:, 0], sigmas[problem.with_fdoa, 1]]) ** 2
    lasting = np.where(whole > 1.01 * noise, whole - noise, 0.0)
    noise = whole - (1 - _FLEETING_SHARE) * lasting + _FINEST**2
    within_dwell = wander_covariance(STABILITY[settings.oscillator], np.zeros(1), np.zeros(1))
    noise[problem.count :] += problem.speed_mps**2 * within_dwell[1, 1]
    keys: list[Key] = [(each.beacon, "tdoa") for each in observations]
    keys += [(observations[index].beacon, "fdoa") for index in problem.with_fdoa]
    return Rows(problem, keys, np.concatenate([problem.times_s, rate_times_s]), noise, lasting)
