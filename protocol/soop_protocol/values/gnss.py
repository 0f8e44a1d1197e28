"""An agent's GNSS position, the verdict on it, and what it has taught about the towers."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from soop_protocol.values.base import Latitude, Longitude, Place, Positive, Value

GnssStatus = Literal["used", "absent", "rejected"]

MAX_GNSS_AGE_S = 2.0
"""A position that is further than this from a round's first sample is not used for that round."""
GNSS_SIGMAS_M = 0.01, 10_000.0
USUAL_SIGMA_M = 5.0
"""For a receiver that states none."""


class GnssFix(Place):
    """Where an agent's GNSS receiver put it."""

    time_ns: Annotated[int, Field(ge=0, le=1 << 62)]
    """When it was there, by its radio's clock."""
    sigma_m: Annotated[float, Field(ge=GNSS_SIGMAS_M[0], le=GNSS_SIGMAS_M[1])]
    """One sigma of each horizontal axis."""


class GnssReport(Value):
    """What became of one agent's GNSS in a round."""

    status: GnssStatus
    distance_m: float | None = None
    """From its position to the one that the beacons give."""
    lat_deg: Latitude | None = None
    lon_deg: Longitude | None = None


class LearntTower(Value):
    """A tower's listed place and sigma, and how far east and north of that it stands."""

    lat_deg: Latitude
    lon_deg: Longitude
    position_sigma_m: Positive
    east_m: float
    north_m: float


class LearntTowers(Value):
    """A Gaussian over the errors of the towers' listed places."""

    version: Literal[1] = 1
    towers: tuple[LearntTower, ...] = ()
    covariance_m2: tuple[tuple[float, ...], ...] = ()
    """Of each tower's east and north in turn."""

    @model_validator(mode="after")
    def _is_square(self) -> Self:
        if {len(each) for each in (self.covariance_m2, *self.covariance_m2)} != {
            2 * len(self.towers)
        }:
            raise ValueError("covariance_m2 needs two rows and two columns for each tower")
        return self
