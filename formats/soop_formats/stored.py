"""A recording that is still on disk, with readers for any part of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from pathlib import Path
from typing import Self

import numpy as np

from soop_formats.files import reading
from soop_protocol import InputError
from soop_protocol.values.recording import Samples, Snippet
from soop_protocol.wire.sample_codec import decode_samples, sample_bytes

MAX_RECORDING_SAMPLES = 1 << 25

SampleReader = Callable[[int, int], Samples]
"""Reads samples, given the index of the first and a count."""


class UnstatedError(InputError):
    """Neither a file nor the user states its sample rate, or its frequency."""


@dataclass(frozen=True)
class Capture:
    """A contiguous run of samples at one tuning."""

    read: SampleReader
    count: int
    frequency_hz: float
    start_s: float = 0.0


@dataclass(frozen=True)
class StoredRecording:
    path: Path
    agent: str
    sample_rate_hz: float
    captures: tuple[Capture, ...]
    start_ns: int | None = None
    """The agent's clock at its first sample, if the file tells it."""
    declared_offset_ns: int = 0
    week_is_known: bool = True
    """False when the file gives only the time within a week."""
    stamp_step_s: float | None = None
    """The resolution of the time stamps, if nothing else joins the captures and they are coarse."""
    leap_ns: int | None = None
    """The midnight at which a leap second ends, if the recording starts within that second."""

    def snippet(self, capture: Capture, first: int, count: int, shift_s: float = 0.0) -> Snippet:
        """Read part of a capture, timed from the recording's first sample plus `shift_s`."""
        samples = capture.read(first, count)
        finite = np.isfinite(samples)
        if not finite.all():
            raise InputError(
                f"{self.path}: sample {first + np.argmin(finite)} of capture "
                f"{self.captures.index(capture) + 1} is NaN or infinite; "
                "the file is damaged, or its format is not the one given"
            )
        start_s = shift_s + capture.start_s + first / self.sample_rate_hz
        return Snippet(samples, self.sample_rate_hz, capture.frequency_hz, start_s)

    def in_turn(self, tunings_hz: Sequence[float]) -> Self:
        """Cut the only capture into equal parts, one for each tuning."""
        if len(self.captures) > 1:
            raise InputError(f"{self.path}: it states its own tunings; leave out --tunings")
        (whole,) = self.captures
        count, spare = divmod(whole.count, len(tunings_hz))
        if spare or not count:
            raise InputError(
                f"{self.path}: its {whole.count:,} samples do not make {len(tunings_hz)} equal "
                "parts; it is truncated, or --tunings names too many or too few"
            )

        def part(number: int, tuning_hz: float) -> Capture:
            def read(first: int, wanted: int) -> Samples:
                return whole.read(number * count + first, wanted)

            return Capture(read, count, tuning_hz, number * count / self.sample_rate_hz)

        return replace(self, captures=tuple(starmap(part, enumerate(tunings_hz))))


def packed_samples(path: Path, datatype: str, offset_bytes: int = 0) -> SampleReader:
    """Return a reader of samples that lie one after another from an offset in a file."""
    size = sample_bytes(datatype)

    def read(first: int, count: int) -> Samples:
        return decode_samples(read_bytes(path, offset_bytes + first * size, count * size), datatype)

    return read


def read_bytes(path: Path, offset_bytes: int, size_bytes: int) -> bytes:
    with reading(path) as file:
        file.seek(offset_bytes)
        raw = file.read(size_bytes)
    if len(raw) < size_bytes:
        raise InputError(f"{path}: the file was truncated while it was being read")
    return raw


def count_samples(path: Path, size_bytes: int, datatype: str) -> int:
    count, spare = divmod(size_bytes, sample_bytes(datatype))
    if spare:
        raise InputError(
            f"{path}: truncated, or not {datatype}: it ends part of the way through a sample"
        )
    return count


def stated_or_given(path: Path, stated: float | None, given: float | None, flag: str) -> float:
    """Return the file's own rate or frequency, or else the user's."""
    value = stated or given
    if value is None:
        what = flag.removeprefix("--").replace("-", " ")
        raise UnstatedError(f"{path}: the file does not state its {what}; give {flag} HZ")
    if not 1 <= value <= 1e13:
        raise InputError(f"{path}: {value} Hz cannot be right for {flag.removeprefix('--')}")
    return value
