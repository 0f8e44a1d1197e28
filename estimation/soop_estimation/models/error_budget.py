"""What an observation's sigmas are made of. Noise averages away, and the other causes may not."""

from collections.abc import Sequence

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.models.parameters import MODEL
from soop_protocol.values.observation import Observation


class MeasuredObservation(Observation):
    """An observation that says which parts of its sigmas are not noise. A plain one has none."""

    multipath_sigmas: tuple[float, float] = (0.0, 0.0)
    """Of the TDOA in seconds, and of its rate."""
    tuner_sigmas: tuple[float, float] = (0.0, 0.0)
    channel_correlation: float | None = None
    """From the start of the dwell to its end, if the channels were resolved."""
    duration_s: float = MODEL.typical_dwell_s
    """How much of the signal both agents recorded."""


def error_budget(observations: Sequence[Observation]) -> Floats:
    """The sigmas from multipath and from the tuners, as [cause, observation, derivative]."""
    sigmas = np.zeros((2, len(observations), 2))
    for index, each in enumerate(observations):
        if isinstance(each, MeasuredObservation):
            sigmas[:, index] = each.multipath_sigmas, each.tuner_sigmas
    return sigmas


def durations_s(observations: Sequence[Observation]) -> Floats:
    """The time over which each FDOA averages the clocks' white noise."""
    return np.array(
        [
            each.duration_s if isinstance(each, MeasuredObservation) else MODEL.typical_dwell_s
            for each in observations
        ]
    )


def channel_correlation(observations: Sequence[Observation]) -> float:
    """The mean over the observations that have one. With none, the channels may be constant."""
    measured = (each for each in observations if isinstance(each, MeasuredObservation))
    known = [each.channel_correlation for each in measured if each.channel_correlation is not None]
    return float(np.mean(known or 1.0))
