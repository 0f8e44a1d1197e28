"""What one dwell tells: a TDOA and an FDOA, each second agent minus first."""

from typing import Self

from pydantic import model_validator

from soop_protocol.values import Place, Positive, Value

MAX_OBSERVATIONS = 2000
"""In one solve, whose cost grows with the cube of their number."""


class Measurement(Value):
    """The result of correlating two snippets. Undetected, it has a reason and no figures."""

    detected: bool
    reason: str | None = None
    at_s: float | None = None
    """When the wavefront reached the first agent, counted from that agent's first sample."""
    tdoa_s: float | None = None
    tdoa_sigma_s: float | None = None
    fdoa_hz: float | None = None
    fdoa_sigma_hz: float | None = None
    snr_db: float | None = None
    warnings: tuple[str, ...] = ()


class Observation(Place):
    """A TDOA, and perhaps an FDOA, of a beacon that was at this place at `time_s`."""

    beacon: str
    time_s: float
    """The first agent's clock."""
    tdoa_s: float
    tdoa_sigma_s: Positive
    frequency_hz: Positive | None = None
    fdoa_hz: float | None = None
    fdoa_sigma_hz: Positive | None = None

    @model_validator(mode="after")
    def _fdoa_is_whole(self) -> Self:
        if self.fdoa_hz is not None and None in (self.frequency_hz, self.fdoa_sigma_hz):
            raise ValueError("fdoa_hz needs frequency and fdoa_sigma_hz beside it")
        return self
