"""Which rows are outliers, and where samples were lost."""

from typing import NamedTuple

import numpy as np
from scipy import special

from soop_estimation.arrays import Floats
from soop_estimation.tracking.rows import Rows

GATE_SIGMAS = 4.0
_MAX_FAULTY_SHARE = 0.3
_HOPELESS = 1e-6
# A fault's size is left this many times less certain than the round alone makes it.
_LOOSENESS = 1e4


class Faults(NamedTuple):
    shapes: Floats
    """A column for each fault: 1 in the rows that it moved."""
    is_step: Floats
    """1 for a step in the clocks' offset, which stays; 0 for an outlier."""
    sizes: Floats
    variances: Floats


def find_faults(rows: Rows, innovation: Floats, covariance: Floats) -> Faults | None:
    """The fewest faults that explain the innovation, or None if no few do.

    A fault of shape c scores c' W v / sqrt(c' W c), where W is the inverse covariance with the
    faults found so far projected out. The highest is taken while it is beyond the gate.
    """
    count, times_s = len(innovation), rows.times_s
    is_tdoa = np.arange(count) < rows.problem.count
    steps = (times_s[:, None] >= np.unique(times_s)) & is_tdoa[:, None]
    # A step at the last TDOA looks just like an outlier. Steps come first and win that tie, since
    # the next round can undo one.
    shapes = np.hstack([steps, np.eye(count)])
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    white_shapes, white = whitener @ shapes, whitener @ innovation
    left_shapes, left = white_shapes, white
    least = 1e-12 * np.sum(white_shapes**2, axis=0)
    chosen: list[int] = []
    while True:
        lengths = np.sqrt(np.sum(left_shapes**2, axis=0) + least)
        scores = np.abs(left @ left_shapes) / lengths
        best = int(np.argmax(scores >= (1 - 1e-9) * scores.max()))
        if scores[best] < GATE_SIGMAS:
            break
        chosen.append(best)
        if len(chosen) > max(_MAX_FAULTY_SHARE * count, 1):
            return None
        along = left_shapes[:, best] / np.linalg.norm(left_shapes[:, best])
        left = left - along * (along @ left)
        left_shapes = left_shapes - np.outer(along, along @ left_shapes)
    if special.chdtrc(max(count - len(chosen), 1), left @ left) < _HOPELESS:
        return None
    solver = np.linalg.pinv(white_shapes[:, chosen]) if chosen else np.zeros((0, count))
    is_step = (np.array(chosen) < steps.shape[1]).astype(float)
    variances = _LOOSENESS * np.sum(solver**2, axis=1)
    return Faults(shapes[:, chosen], is_step, solver @ white, variances)
