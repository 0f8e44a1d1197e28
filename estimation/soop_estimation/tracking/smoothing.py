"""A finished track, with what later rounds tell of earlier ones."""

from collections.abc import Iterator, Sequence

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.solving import state
from soop_estimation.tracking.update import Step


def smooth_backwards(steps: Sequence[Step]) -> Iterator[tuple[Floats, Floats]]:
    """Each step's state and covariance given all the steps, from the last to the first.

    Rauch, Tung and Striebel's recursion. Later rounds bear on a round only through the belief b
    that it handed on, so for the rest x of its unknowns, with G = C_xb C_bb^-1:

        x += G (smoothed b - b),   C_xx += G (smoothed C_bb - C_bb) G'
    """
    later: tuple[Floats, Floats] | None = None
    for step in reversed(steps):
        now, handed_on = step.now, step.belief.covariance
        moved, covariance = np.zeros(now.stop), step.covariance[: now.stop, : now.stop]
        if later:
            gain = step.covariance[: now.stop, now.stop :] @ _inverse(handed_on)
            moved = gain @ later[0]
            covariance = covariance + gain @ (later[1] - handed_on) @ gain.T
        yield state.advance(step.state, moved[now]), covariance[now, now]
        before = slice(now.start)
        later = step.shift[before] + moved[before], covariance[before, before]


def _inverse(covariance: Floats) -> Floats:
    """Through the correlations, since the units differ widely and what is given has no variance."""
    variances = np.diag(covariance)
    scale = np.where(variances > 0, variances, np.inf) ** -0.5
    scales = np.outer(scale, scale)
    inverse: Floats = scales * np.linalg.pinv(scales * covariance, 1e-12, hermitian=True)
    return inverse
