"""A scan's result, which is also its JSON, and the site that holds it."""

from typing import Literal

from soop_protocol import Site
from soop_protocol.values.base import Value
from soop_protocol.values.dab import Tii


class BeaconLevel(Value):
    id: str
    status: Literal["heard", "unheard", "skipped"]
    frequency_hz: float
    tii: Tii | None = None
    snr_db: float | None = None
    """What the site gets. For a beacon that was not heard, it is a level that no plan counts on."""
    method: Literal["spectrum", "tii", "predicted_share"] | None = None
    """How a heard beacon's level was found."""
    limit_db: float | None = None
    """For a beacon that was not heard, about the least SNR at which it would have been."""
    gain_db: float | None = None


class UnlistedId(Value):
    tii: Tii
    snr_db: float


class FrequencyLevel(Value):
    frequency_hz: float
    beacons: tuple[str, ...]
    snr_db: float | None
    """Of all the transmitters on it together. None if nothing was heard."""
    gain_db: float
    is_lower_bound: bool
    """Whether its levels may be higher: the radio clipped, or its own noise was not seen."""
    unlisted: tuple[UnlistedId, ...] = ()


class Report(Value):
    radio: str
    frequencies: tuple[FrequencyLevel, ...] = ()
    beacons: tuple[BeaconLevel, ...] = ()
    gain_db: float | None = None
    """The one gain that suits every frequency."""
    written: str | None = None
    reason: str | None = None
    """Why the scan is of no use: it was cut short, or it heard nothing."""
    warnings: tuple[str, ...] = ()

    @property
    def heard_count(self) -> int:
        return sum(each.status == "heard" for each in self.beacons)


def with_levels(site: Site, report: Report) -> Site:
    """Return the whole site with a complete scan's levels and gains. No earlier level is left."""
    levels, beacons = {each.id: each for each in report.beacons}, []
    for beacon in site.beacons:
        level = levels[beacon.id]
        gain_db = beacon.gain_db if level.gain_db is None else level.gain_db
        beacons.append(beacon.model_copy(update={"snr_db": level.snr_db, "gain_db": gain_db}))
    return site.model_copy(update={"beacons": tuple(beacons)})
