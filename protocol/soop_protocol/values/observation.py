"""TDOA and FDOA measurements, each as the second agent minus the first."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from soop_protocol.values.base import Place, Value, Vector

MAX_OBSERVATIONS = 2000
"""The limit for one solve, whose cost grows with the cube of their number."""

Reading = Annotated[float, Field(ge=-1e10, le=1e10)]
_MAX_SHIFT = 0.01


class Measurement(Value):
    """The result of correlating two snippets. With no detection it has only a reason."""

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


class Motion(Value):
    """A beacon's motion at an observation's time, in Earth-centred, Earth-fixed axes."""

    velocity_mps: Vector
    acceleration_mps2: Vector
    path_sigma_m: Annotated[float, Field(ge=0)] = 0.0
    """One sigma of each axis of its position. All of a beacon's observations share the error."""
    velocity_sigma_mps: Annotated[float, Field(ge=0)] = 0.0
    in_orbit: bool = False
    """If so, its signal crosses a vacuum, and its position is no hint of where the site is."""


class Observation(Place):
    """A TDOA, and optionally an FDOA, of a beacon that was at this place at `time_s`."""

    beacon: str
    time_s: Reading
    """The time by the first agent's clock."""
    tdoa_s: Reading
    tdoa_sigma_s: Annotated[float, Field(gt=0, le=1)]
    frequency_hz: Annotated[float, Field(ge=1, le=1e15)] | None = None
    fdoa_hz: float | None = None
    fdoa_sigma_hz: Annotated[float, Field(gt=0, le=1e9)] | None = None
    motion: Motion | None = None
    """None if the beacon stands still."""
    position_sigma_m: Annotated[float, Field(ge=0, exclude_if=lambda sigma: not sigma)] = 0.0
    """One sigma of each axis of a fixed beacon's place. All at that place share the error."""

    @model_validator(mode="after")
    def _fdoa_is_complete(self) -> Self:
        if self.fdoa_hz is not None and None in (self.frequency_hz, self.fdoa_sigma_hz):
            raise ValueError("fdoa_hz needs frequency and fdoa_sigma_hz beside it")
        if (
            self.fdoa_hz
            and self.frequency_hz
            and abs(self.fdoa_hz) > _MAX_SHIFT * self.frequency_hz
        ):
            raise ValueError("fdoa_hz is over 1% of the frequency; give both in hertz")
        return self
