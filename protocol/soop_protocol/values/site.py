"""A site: the beacons and the estimator's settings, which both agents know beforehand."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from soop_protocol.values.base import (
    ONE_OR_TWO,
    Height,
    Latitude,
    Longitude,
    Name,
    Place,
    Positive,
    StrictValue,
)
from soop_protocol.values.dab import Tii
from soop_protocol.values.oscillators import Oscillator
from soop_protocol.values.trajectory import Trajectory
from soop_protocol.wire.limits import GAINS_DB, MAX_DWELL_S, MAX_SLICES

MAX_BEACONS = 256

Environment = Literal["ideal", "open", "suburb", "town", "shadowed"]
# The first release refuses a key that it does not know, so newer keys are written only if used.
Slices = Annotated[int, Field(ge=1, le=MAX_SLICES, exclude_if=lambda count: count == 1)]
Kind = Literal["fm", "am", "dab", "dvbt", "atsc", "lte", "gsm", "unknown"]
MAX_POWER_W = 1e8
MAX_PATTERN_DB = 100.0
MAX_POSITION_SIGMA_M = 10e3
MAX_SNR_DB = 150.0
Pattern = Annotated[
    tuple[Annotated[float, Field(ge=0, le=MAX_PATTERN_DB)], ...],
    Field(min_length=1, max_length=360),
]
_IF_GIVEN = Field(exclude_if=lambda value: value is None)


class _Signal(StrictValue):
    id: Name
    frequency_hz: Positive
    bandwidth_hz: Positive
    dwell_s: Annotated[float | None, Field(gt=0, le=MAX_DWELL_S, alias="dwell")] = None
    """How long to record it in each round. None leaves that to the agent."""
    gain_db: Annotated[float | None, Field(ge=GAINS_DB[0], le=GAINS_DB[1], alias="gain")] = None
    """This agent's radio gain for it, which the peer need not share. None leaves the radio's."""
    slices: Slices = 1
    """The most dwells in which to record it, side by side, if it is wider than the radio's band."""
    kind: Annotated[Kind, Field(exclude_if=lambda kind: kind == "unknown")] = "unknown"
    """The standard that it follows. DAB is decoded, and any other is taken as an unknown signal."""
    power_w: Annotated[float | None, Field(gt=0, le=MAX_POWER_W, alias="power"), _IF_GIVEN] = None
    """Its effective radiated power, which helps to tell it from others on its frequency."""
    network: Annotated[Name | None, _IF_GIVEN] = None
    """Beacons with the same value send one signal. None leaves that to be found from the data."""
    tii: Annotated[Tii | None, _IF_GIVEN] = None
    snr_db: Annotated[float | None, Field(ge=-MAX_SNR_DB, le=MAX_SNR_DB), _IF_GIVEN] = None
    """Its in-band SNR as a radio measured it, which a plan prefers to a predicted one."""

    @model_validator(mode="after")
    def _only_dab_has_tii(self) -> Self:
        if self.tii and self.kind != "dab":
            raise ValueError('tii is the id of a DAB transmitter; add kind = "dab", or remove it')
        return self


class Beacon(_Signal, Place):
    """A transmitter whose place and carrier are known, and whose waveform need not be."""

    pattern_db: Annotated[Pattern | None, Field(alias="pattern"), _IF_GIVEN] = None
    """How far its aerial falls below `power_w`, on even bearings clockwise from north."""
    position_sigma_m: Annotated[float | None, Field(ge=0, le=MAX_POSITION_SIGMA_M), _IF_GIVEN] = (
        None
    )
    """One sigma of each axis of its listed place."""


class MovingBeacon(_Signal, Trajectory):
    """A beacon that follows a `path` or a `tle`, and so has no one place."""

    @model_validator(mode="after")
    def _has_a_trajectory(self) -> Self:
        if not self.moves:
            raise ValueError("give a moving beacon a path or a tle")
        return self


def _kind(beacon: object) -> str:
    if isinstance(beacon, dict):
        return "moving" if beacon.keys() & {"path", "tle"} else "fixed"
    return "moving" if isinstance(beacon, MovingBeacon) else "fixed"


AnyBeacon = Annotated[
    Annotated[Beacon, Tag("fixed")] | Annotated[MovingBeacon, Tag("moving")], Discriminator(_kind)
]


class Anchor(Place):
    """An agent that stands still at a known place."""

    id: str


class Centre(StrictValue):
    """Roughly where the agents will be."""

    lat_deg: Latitude
    lon_deg: Longitude


class Settings(StrictValue):
    """The estimator's assumptions about the agents."""

    agent_alt_m: Annotated[tuple[Height, Height] | None, ONE_OR_TWO] = None
    """The first and the second agent's height; one number serves both. None solves in 3-D."""
    static: bool = False
    anchor: Anchor | None = None
    refractive_index: Annotated[float, Field(ge=1, le=2)] = 1.0003
    oscillator: Oscillator = "tcxo"
    acceleration_mps2: Annotated[float, Field(ge=0, le=100)] = 0.5
    """One sigma of each axis of an agent's acceleration within a round."""
    max_error_m: Positive = 1000.0
    """A fix whose 95% ellipse reaches further is not ok."""
    max_delay_s: Annotated[float, Field(gt=0, le=10)] = 0.05
    """How far apart the clocks may be, beyond the offset that the recordings declare."""
    max_skew_ppm: Annotated[float, Field(ge=0, le=5000)] = 200.0
    time_sigma_s: Annotated[float, Field(ge=0, le=10)] = 0.1
    """One sigma of the first agent's time of day, by which a moving beacon's place is looked up."""
    environment: Annotated[Environment | None, _IF_GIVEN] = None
    """The least multipath to assume for the beacons that are too narrow to show their own."""


class Site(Settings):
    """The beacons around the agents, in the order of their dwells, with the settings."""

    beacons: Annotated[tuple[AnyBeacon, ...], Field(min_length=1, max_length=MAX_BEACONS)]
    centre: Annotated[Centre | None, _IF_GIVEN] = None
    """Where to predict the beacons' levels. The estimator makes no use of it."""

    @property
    def fixed_beacons(self) -> tuple[Beacon, ...]:
        return tuple(each for each in self.beacons if isinstance(each, Beacon))

    @property
    def moving_beacons(self) -> tuple[MovingBeacon, ...]:
        return tuple(each for each in self.beacons if isinstance(each, MovingBeacon))

    @field_validator("beacons")
    @classmethod
    def _ids_are_distinct(cls, beacons: tuple[AnyBeacon, ...]) -> tuple[AnyBeacon, ...]:
        name, count = Counter(beacon.id for beacon in beacons).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} beacons have the id {name!r}; give each its own")
        return beacons
