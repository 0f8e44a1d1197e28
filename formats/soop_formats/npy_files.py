"""NumPy's .npy files: a complex vector, or two columns or rows of I and Q."""

from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soop_formats.arrays import array_samples
from soop_formats.file_names import rate_and_tuning
from soop_formats.stored import Capture, StoredRecording
from soop_protocol import InputError

SIGNATURE = b"\x93NUMPY"


def open_npy(
    path: Path, sample_rate_hz: float | None, frequency_hz: float | None
) -> StoredRecording:
    read, count = array_samples(_mapped(path), path)
    rate_hz, tuned_hz = rate_and_tuning(path, (None, None), (sample_rate_hz, frequency_hz))
    return StoredRecording(path, path.stem, rate_hz, (Capture(read, count, tuned_hz),))


def _mapped(path: Path) -> NDArray[Any]:
    """Memory-map the array. A mapping cannot hold objects, so nothing is ever unpickled."""
    try:
        with np.errstate(over="raise"):  # a shape whose size in bytes overflows
            array: NDArray[Any] = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, ArithmeticError, TypeError, OSError, SyntaxError, TokenError) as error:
        raise InputError(
            f"{path}: truncated, pickled or not a .npy file; save a complex array with numpy.save"
        ) from error
    return array
