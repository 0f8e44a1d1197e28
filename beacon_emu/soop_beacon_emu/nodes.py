"""A scenario's `[[agent]]` and `[[beacon]]` tables."""

from typing import Annotated, Any, Self

import pymap3d
from pydantic import Field, ValidationInfo, field_validator, model_validator

from soop_beacon_emu.channel import CoChannelTransmitter, Gains, Multipath
from soop_beacon_emu.clock import ClockSpec
from soop_beacon_emu.emission import Carrier, Decibels
from soop_beacon_emu.fading.delay_line import ImpulseResponse
from soop_beacon_emu.gnss import GnssSpec
from soop_beacon_emu.path import AgentPath
from soop_beacon_emu.receiver import RadioSpec
from soop_beacon_emu.seeds import Seed
from soop_beacon_emu.waveforms.catalogue import Bandwidth, Kind, check_bandwidth, check_tii
from soop_beacon_emu.waveforms.replay import Replay
from soop_formats.quantities import LOWEST_BARE_CARRIER_HZ
from soop_formats.signal_keys import Network, Tii, Watts
from soop_protocol import Settings
from soop_protocol.values.base import Height, Latitude, Longitude, Name, Place, StrictValue
from soop_protocol.values.oscillators import Oscillator
from soop_protocol.values.site import MAX_POSITION_SIGMA_M, Slices
from soop_protocol.values.trajectory import Trajectory
from soop_protocol.wire.messages import AgentId

_Metres = Annotated[float, Field(ge=-1e6, le=1e6)]


class AgentSpec(AgentPath, StrictValue):
    id: AgentId
    clock: ClockSpec = ClockSpec()
    radio: RadioSpec = RadioSpec()
    gnss: GnssSpec | None = None

    @property
    def oscillator(self) -> Oscillator:
        """Its oscillator class for the site. An ideal clock that warms up counts as a crystal."""
        clock = self.clock
        return "crystal" if clock.oscillator == "ideal" and clock.warm_up_ppm else clock.oscillator

    @property
    def acceleration_mps2(self) -> float:
        """Its RMS acceleration for the site. With a manoeuvre, it is at least the default."""
        looping = min(round(self.loop.acceleration_mps2, 6), 100.0) if self.loop else 0.0
        return max(looping, Settings().acceleration_mps2 if self.manoeuvre else 0.0)


class BeaconSpec(Trajectory, StrictValue):
    """A beacon in a scenario, with either a fixed place or a trajectory."""

    id: Name
    lat_deg: Latitude | None = None
    lon_deg: Longitude | None = None
    alt_m: Height | None = None
    frequency_hz: Carrier
    waveform: Kind
    bandwidth_hz: Bandwidth | None = None
    slices: Slices = 1
    """Passed on to the site."""
    snr_db: Decibels | None = None
    power_w: Annotated[Watts | None, Field(alias="power")] = None
    """Its effective radiated power. The SNR at each agent then follows from the path loss."""
    waveform_seed: Seed | None = None
    network: Network | None = None
    """Beacons with the same value send one signal, by one clock."""
    send_delay_s: Annotated[float, Field(ge=0, le=1)] = 0.0
    """How much later than its clock says it sends that signal."""
    tii: Tii | None = None
    """Its DAB ids. The site then lists them, and its kind."""
    recording: Replay | None = None
    clock: ClockSpec = ClockSpec()
    gain_db: Gains = (0.0, 0.0)
    """Added to `snr_db`, at each agent."""
    silent: bool = False
    unlisted: bool = False
    """Whether the site leaves it out."""
    listed_off_m: tuple[_Metres, _Metres] | None = None
    """How far east and north of its true place the site lists it."""
    position_sigma_m: Annotated[float, Field(ge=0, le=MAX_POSITION_SIGMA_M)] | None = None
    """Passed on to the site."""
    strays: bool = False
    """Whether it has an ephemeris error, drawn from the trajectory's sigmas."""
    multipath: Multipath | None = None
    impulse_responses: tuple[ImpulseResponse, ImpulseResponse] | None = None
    """Its channels to the first and to the second agent, in place of the environment's."""
    twins: Annotated[tuple[CoChannelTransmitter, ...], Field(max_length=8)] = ()

    @property
    def place(self) -> Place | None:
        return None if self.moves else Place.model_validate(self, from_attributes=True)

    @property
    def listed(self) -> dict[str, Any]:
        """Its place or trajectory as the site lists it, with any listing error."""
        if self.moves:
            return dict(self.trajectory)
        lat_deg, lon_deg = self.lat_deg, self.lon_deg
        if self.listed_off_m:
            lat_deg, lon_deg, _ = pymap3d.enu2geodetic(*self.listed_off_m, 0, lat_deg, lon_deg, 0)
        place = {"lat_deg": lat_deg, "lon_deg": lon_deg, "alt_m": self.alt_m}
        return place | self.model_dump(include={"position_sigma_m"}, exclude_none=True)

    @field_validator("frequency_hz", "bandwidth_hz", mode="before")
    @classmethod
    def _not_in_megahertz(cls, value: object, info: ValidationInfo) -> object:
        least_hz = LOWEST_BARE_CARRIER_HZ if info.field_name == "frequency_hz" else 100
        if isinstance(value, int | float) and 0 < value < least_hz:
            raise ValueError(f"give it in hertz, such as {value:g}e6")
        return value

    @field_validator("waveform", mode="before")
    @classmethod
    def _any_letter_case(cls, value: object) -> object:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("recording", mode="before")
    @classmethod
    def _a_path_is_enough(cls, value: object) -> object:
        return {"path": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _stands_or_moves(self) -> Self:
        place: dict[str, object] = {"lat": self.lat_deg, "lon": self.lon_deg, "alt": self.alt_m}
        for key, value in place.items():
            if value is None and not self.moves:
                raise ValueError(f"{key} is missing; add it")
        listing = {"listed_off_m": self.listed_off_m, "position_sigma_m": self.position_sigma_m}
        for key, value in (place | listing).items():
            if value is not None and self.moves:
                raise ValueError(f"{key} is for a fixed beacon, and this one moves; remove it")
        if self.strays and not (self.path_sigma_m and self.velocity_sigma_mps is not None):
            raise ValueError("strays needs path_sigma_m and velocity_sigma_mps; give both")
        return self

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if (self.waveform == "replay") != (self.recording is not None):
            raise ValueError('waveform = "replay" and recording go together; give both or neither')
        if self.power_w is not None and self.snr_db is not None:
            raise ValueError("power and snr_db both set its SNR; remove one")
        if self.bandwidth_hz:
            check_bandwidth(self.waveform, self.bandwidth_hz)
        check_tii(self.waveform, self.bandwidth_hz, self.tii)
        return self
