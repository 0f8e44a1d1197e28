"""Reads samples from an array: a complex vector, or two columns or rows of I and Q."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soop_formats.sample_check import check_samples
from soop_formats.stored import SampleReader
from soop_protocol import InputError
from soop_protocol.values.recording import Samples
from soop_protocol.wire.sample_codec import DATATYPES, decode_samples

_DATATYPE_OF = {component: datatype for datatype, component in DATATYPES.items()}


def array_samples(array: NDArray[Any], path: Path) -> tuple[SampleReader, int]:
    """Return a reader of an array's samples, and their count."""
    array = _samples_along_rows(array, path)
    if datatype := _DATATYPE_OF.get(array.dtype):
        remedy = "read the radio's file as that type, and save it again"
        check_samples(path, datatype, len(array), lambda n, m: array[n : n + m].tobytes(), remedy)

    def read(first: int, count: int) -> Samples:
        part = array[first : first + count]
        if part.dtype.kind == "c":
            with np.errstate(over="ignore"):  # a snippet refuses what is not finite
                return np.array(part, np.complex64)
        if part.dtype not in _DATATYPE_OF:
            part = part.astype("<f8")
        return decode_samples(part, _DATATYPE_OF[part.dtype])

    return read, len(array)


def _samples_along_rows(array: NDArray[Any], path: Path) -> NDArray[Any]:
    if not array.size:
        raise InputError(f"{path}: the array is empty")
    shape, array, kind = array.shape, array.squeeze(), array.dtype.kind
    if kind == "c" and array.ndim == 1:
        return array
    if kind in "iuf" and array.ndim == 2 and 2 in array.shape:
        return array if array.shape[1] == 2 else array.T
    cause = "real-valued" if kind in "iuf" else "not one run of samples"
    raise InputError(
        f"{path}: an array of {array.dtype} with the shape {shape} is {cause}; "
        "save a complex vector, or two columns of I and Q"
    )
