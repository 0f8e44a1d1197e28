"""The result of a round. `Fix.model_dump_json()` is the public JSON form."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

from pydantic import Field

from soop_protocol.values.base import (
    Height,
    Latitude,
    Longitude,
    Matrix,
    Place,
    Positive,
    Value,
    Vector,
)
from soop_protocol.values.gnss import GnssReport

Status = Literal["ok", "ambiguous", "relative", "none"]
PEAK_TOP = 99
TrackStatus = Literal["ok", "ambiguous", "coasting"]


class AgentState(Place):
    """Where an agent is and how it moves, in its own east-north-up frame."""

    id: str
    velocity_enu_mps: Vector


class AgentFix(AgentState):
    """An estimated state. An axis that was given, not solved for, has zero variance."""

    position_cov_enu_m2: Matrix
    velocity_cov_enu_m2ps2: Matrix


class Baseline(Value):
    """The second agent's position minus the first's, in the first's frame."""

    enu_m: Vector
    cov_enu_m2: Matrix


class Clock(Value):
    """The second agent's clock minus the first's."""

    offset_s: float
    skew_ppm: float


class Peak(Value):
    """The correlation's magnitude at even steps of delay, centred on the measured TDOA."""

    span_s: Positive
    """From the first height to the last."""
    heights: Annotated[
        tuple[Annotated[int, Field(ge=0, le=PEAK_TOP)], ...], Field(min_length=2, max_length=128)
    ]


class BeaconReport(Value):
    """What one dwell on one beacon gave, and why it was left out if it was."""

    id: str
    used: bool
    reason: str | None = None
    at_s: float | None = None
    tdoa_s: float | None = None
    tdoa_sigma_s: float | None = None
    fdoa_hz: float | None = None
    fdoa_sigma_hz: float | None = None
    snr_db: float | None = None
    lat_deg: Latitude | None = None
    """With `lon_deg` and `alt_m`, where the beacon was at `at_s`."""
    lon_deg: Longitude | None = None
    alt_m: Height | None = None
    tdoa_residual_s: float | None = None
    """Measured, minus what the fix predicts."""
    fdoa_residual_hz: float | None = None
    peak: Peak | None = None
    delay_spread_s: float | None = None
    """The RMS delay spread, as a mean over both agents. None if no multipath was resolved."""
    blocked_at: tuple[str, ...] = ()
    """The agents at which its direct ray seems blocked."""
    shared_hz: float | None = None
    """The frequency that it shares with other listed beacons. None if it has one to itself."""
    identified_by: Literal["geometry", "tii"] | None = None
    """How it was told from the others on that frequency."""


class Alternative(Value):
    """A competing solution that fits about as well."""

    agents: tuple[AgentFix, ...]
    baseline: Baseline
    clock: Clock


class Track(Value):
    """Both agents' states at the fix's `time`, filtered over the rounds. Only `ok` is a fix."""

    status: TrackStatus
    agents: tuple[AgentFix, ...]
    age_s: float
    """Since the track last started."""
    rounds: int
    """In that time, this one included."""
    towers: int
    """Those whose TDOAs it used in this round."""
    coasted_s: float
    """Since the last round with enough towers."""
    reason: str | None = None
    """Why it is not `ok`."""
    warnings: tuple[str, ...] = ()
    """Faults that the track found and allowed for, and those that it could not check."""


class Fix(Value):
    """Both agents' states at `time`. With status `none` there are no agents and no baseline."""

    round: int | None = None
    solved_by: str | None = None
    time: str | None = None
    status: Status
    reason: str | None = None
    agents: tuple[AgentFix, ...] = ()
    baseline: Baseline | None = None
    clock: Clock | None = None
    beacons: tuple[BeaconReport, ...] = ()
    alternatives: tuple[Alternative, ...] = ()
    sent_bytes: int = 0
    track: Track | None = None
    warnings: tuple[str, ...] = ()
    """Faults that were found and allowed for."""
    gnss: Annotated[tuple[GnssReport, ...], Field(exclude_if=lambda each: not each)] = ()
    """One for each agent, in their order, once either has had GNSS."""

    @property
    def best_agents(self) -> tuple[AgentFix, ...]:
        """What to navigate by: the track if it is ok, else this round if it is, else nothing."""
        if self.track and self.track.status == "ok":
            return self.track.agents
        return self.agents if self.status == "ok" else ()


def spoilt(fix: Fix, reason: str) -> Fix:
    """No fix, for a fault of the recording, and with no blame on any beacon."""
    unjudged = {"used": False, "reason": None, "tdoa_residual_s": None, "fdoa_residual_hz": None}
    beacons = tuple(each.model_copy(update=unjudged) for each in fix.beacons)
    return Fix(status="none", reason=reason, time=fix.time, beacons=beacons)


def format_time(unix_ns: int) -> str:
    """A clock reading as a fix's `time`."""
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=unix_ns // 1000)
    return moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
