"""Array types, and the few array tricks that the whole package shares."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def phasor(cycles: ArrayLike) -> Complexes:
    """exp(i 2 pi cycles) as complex64.

    Whole cycles are removed at the input's precision. The rest goes through the float32 sine and
    cosine, which are vectorised where the complex exponential is not.
    """
    cycles = np.asarray(cycles)
    angle = (cycles - np.rint(cycles)).astype(np.float32, copy=False)
    angle *= np.float32(2 * np.pi)
    result = np.empty(angle.shape, np.complex64)
    result.real = np.cos(angle)
    result.imag = np.sin(angle)
    return result


def power_of_two(at_most: float) -> int:
    """The largest power of two that is no more than `at_most`, and at least 1."""
    return 1 << max(int(at_most).bit_length() - 1, 0)


def quadratic_forms(covariances: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """y' C^-1 y for each row y that goes with each C, and ln det C.

    NumPy has no stacked triangular solve. But the Cholesky factor of C with the rows below it has
    the whitened rows there, and so one call gives both.
    """
    size, count = covariances.shape[-1], rows.shape[-2]
    bordered = np.zeros((*covariances.shape[:-2], size + count, size + count))
    bordered[..., :size, :size], bordered[..., size:, :size] = covariances, rows
    bordered[..., size:, size:] = 1e100 * np.eye(count)
    roots = np.linalg.cholesky(bordered)
    diagonals = np.diagonal(roots, axis1=-2, axis2=-1)[..., :size]
    return np.square(roots[..., size:, :size]).sum(axis=-1), 2 * np.log(diagonals).sum(axis=-1)
