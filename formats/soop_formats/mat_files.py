"""Reads MATLAB's .mat files: one vector of samples, perhaps with its rate and its tuning."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soop_formats.arrays import array_samples
from soop_formats.file_names import rate_and_tuning
from soop_formats.files import reading
from soop_formats.stored import MAX_RECORDING_SAMPLES, Capture, StoredRecording
from soop_protocol import InputError

SIGNATURE = b"MATLAB "

_RATES = ("fs", "samplerate", "samplingrate", "samprate", "basebandsamplerate", "sr", "rate")
_TUNINGS = ("fc", "centerfrequency", "centrefrequency", "centerfreq", "inputcenter", "frequency")
_PERIODS = ("xdelta",)  # as Keysight's analysers save it
_NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "opaque", "sparse", "logical")
_LEAST_VALUES = 16


def open_mat(
    path: Path, sample_rate_hz: float | None, frequency_hz: float | None
) -> StoredRecording:
    variables = _load(path)
    read, count = array_samples(_samples(variables, path), path)
    scalars = {
        re.sub(r"_|hz$", "", name.lower()): float(each.item())
        for name, each in variables.items()
        if each.size == 1 and each.dtype.kind in "iuf" and 0 < each.item() < math.inf
    }
    stated_hz, tuning_hz, period_s = (
        next((scalars[name] for name in names if name in scalars), None)
        for names in (_RATES, _TUNINGS, _PERIODS)
    )
    stated = stated_hz or (period_s and 1 / period_s), tuning_hz
    rate_hz, tuned_hz = rate_and_tuning(path, stated, (sample_rate_hz, frequency_hz))
    return StoredRecording(path, path.stem, rate_hz, (Capture(read, count, tuned_hz),))


def _load(path: Path) -> dict[str, NDArray[Any]]:
    """Load the numeric variables. They may be compressed, so their sizes are checked first."""
    from scipy import io  # Slow to import, and no other format needs it.

    with reading(path) as file:
        if file.read(10) == SIGNATURE + b"7.3":
            raise InputError(f"{path}: this is MATLAB's HDF5 format; save it again with -v7")
        with _parsing(path):
            sizes = {n: math.prod(s) for n, s, kind in io.whosmat(file) if kind not in _NOT_NUMBERS}
        if sum(sizes.values()) > 2 * MAX_RECORDING_SAMPLES:
            raise InputError(
                f"{path}: its arrays hold over the limit of {2 * MAX_RECORDING_SAMPLES:,} values; "
                "cut it shorter, or write the samples to a .cf32 file with fwrite"
            )
        with _parsing(path):
            loaded = io.loadmat(file, variable_names=[*sizes]) if sizes else {}
    return {name: each for name in sizes if isinstance(each := loaded.get(name), np.ndarray)}


@contextmanager
def _parsing(path: Path) -> Iterator[None]:
    """scipy's reader raises many kinds of error, and warns of others."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise InputError(f"{path}: truncated, damaged or not a .mat file; save it again") from error


def _samples(variables: dict[str, NDArray[Any]], path: Path) -> NDArray[Any]:
    """The only complex array, or else vectors called I and Q, or else the only long array."""
    arrays = {name: each for name, each in variables.items() if each.size >= _LEAST_VALUES}
    by_name = {name.lower(): each.ravel() for name, each in arrays.items()}
    chosen = {name: each for name, each in arrays.items() if each.dtype.kind == "c"}
    if not chosen and {"i", "q"} <= by_name.keys() and len(by_name["i"]) == len(by_name["q"]):
        return np.column_stack([by_name["i"], by_name["q"]])
    if len(chosen := chosen or arrays) != 1:
        found = f"{len(chosen)} arrays, {', '.join([*chosen][:8])}" if chosen else "no array"
        raise InputError(
            f"{path}: it holds {found}; save just one complex vector, and not in a struct or a cell"
        )
    return next(iter(chosen.values()))
