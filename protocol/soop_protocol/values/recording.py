"""Dwells, which are planned, and snippets and recordings, which hold their samples."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from soop_protocol.values.base import Positive, Value
from soop_protocol.values.errors import InputError
from soop_protocol.values.gnss import GnssFix

Samples = NDArray[np.complex64]


class Dwell(Value):
    """A period of recording on one frequency, timed from t0 by the agent's own clock."""

    frequency_hz: Positive
    start_s: Annotated[float, Field(ge=0)]
    duration_s: Positive
    gain_db: Annotated[float | None, Field(exclude=True)] = None
    """The gain is local to each agent, and never sent. None leaves it to the radio."""


SUB_BANDS, SEGMENTS = 64, 16


@dataclass(frozen=True, eq=False)
class Tiling:
    """A band of a snippet cut into time-frequency tiles, with a mask of those that were sent."""

    first_bin: int
    """The band's first bin in the FFT of the whole snippet; negative below the tuning."""
    tile_samples: int
    bits: int
    sent: NDArray[np.bool_]
    """The mask, indexed by sub-band and segment."""

    @property
    def bins(self) -> NDArray[np.int64]:
        return self.first_bin + np.arange(SUB_BANDS * SEGMENTS * self.tile_samples)


@dataclass(frozen=True, eq=False)
class Snippet:
    """The baseband samples of one dwell, kept as complex64. Full scale is 1 in I and in Q."""

    samples: Samples
    sample_rate_hz: float
    frequency_hz: float
    """The radio's centre frequency."""
    start_s: float = 0.0
    """The agent's clock at the first sample, counted from the start of its recording."""
    tilings: tuple[Tiling, ...] | None = None
    """After a thin link, the only parts that hold anything. None when the snippet is whole."""

    def __post_init__(self) -> None:
        samples = np.asarray(self.samples)
        if samples.ndim != 1 or not np.iscomplexobj(samples):
            raise InputError(
                f"samples must be one row of complex numbers, not {samples.dtype} {samples.shape}"
            )
        with np.errstate(over="ignore"):
            samples = np.ascontiguousarray(samples, np.complex64)
        if not np.isfinite(samples.view(np.float32)).all():
            raise InputError(f"sample {np.argmin(np.isfinite(samples))} is NaN or infinite")
        for name in ("sample_rate_hz", "frequency_hz"):
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(f"{name} must be above zero, not {getattr(self, name)}")
        if not math.isfinite(self.start_s):
            raise InputError(f"start_s must be finite, not {self.start_s}")
        object.__setattr__(self, "samples", samples)

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate_hz


@dataclass(frozen=True, eq=False)
class Recording:
    """One agent's snippets of one round, in the order they were taken."""

    agent: str
    snippets: tuple[Snippet, ...]
    start_ns: int = 0
    """The agent's clock at its first sample, in Unix nanoseconds; 0 when it is unknown."""
    declared_offset_ns: int = 0
    """What the agent added to t0 because it knew its clock to be that far ahead."""
    gnss: GnssFix | None = None
    """Where the agent's GNSS receiver put it at about its first sample."""
