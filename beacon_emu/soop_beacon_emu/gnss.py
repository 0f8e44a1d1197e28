"""An agent's emulated GNSS receiver: correlated noise, outages, jumps and walk-off."""

import math
from typing import Annotated, Self

import numpy as np
import pymap3d
from pydantic import Field, model_validator

from soop_beacon_emu.instants import Floats, Instants
from soop_beacon_emu.path import AgentPath
from soop_beacon_emu.sample_count import SampleCount
from soop_beacon_emu.seeds import generator
from soop_protocol.values.base import StrictValue
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.gnss import GnssFix

_Seconds = Annotated[float, Field(ge=0, le=1e9)]
_Metres = Annotated[float, Field(ge=-1e5, le=1e5)]
_Speed = Annotated[float, Field(ge=-100, le=100)]

_TONES = 64
_WHITE_SHARE = 0.1
_FURTHEST_M = 1e5


class GnssFault(StrictValue):
    """A spell in which the position is missing or false. Times count from switching on."""

    start_s: _Seconds
    end_s: _Seconds = 1e9
    jump_m: tuple[_Metres, _Metres] | None = None
    walk_mps: tuple[_Speed, _Speed] | None = None
    """East and north. With neither of these two, the spell is an outage."""

    @model_validator(mode="after")
    def _ends_later(self) -> Self:
        if self.end_s <= self.start_s:
            raise ValueError("end_s must be later than start_s")
        return self

    def error_m(self, since_s: float) -> Floats | None:
        if self.jump_m is None and self.walk_mps is None:
            return None
        walked_m = np.multiply(self.walk_mps or (0, 0), since_s - self.start_s)
        error_m: Floats = np.add(self.jump_m or (0, 0), walked_m).clip(-_FURTHEST_M, _FURTHEST_M)
        return error_m


class GnssSpec(StrictValue):
    """A receiver that gives a position at every whole second."""

    sigma_m: Annotated[float, Field(ge=0.01, le=1000)] = 2.0
    """Of each horizontal axis. The receiver states it too."""
    correlation_s: Annotated[float, Field(ge=0.1, le=1e5)] = 30.0
    faults: Annotated[tuple[GnssFault, ...], Field(max_length=64)] = ()
    repeat_s: Annotated[float, Field(ge=1, le=1e9)] | None = None
    """The faults come again with this period."""

    def fix(
        self, path: AgentPath, clock: SampleCount, seed: int, on_ns: int, reading_ns: int
    ) -> GnssFix | None:
        """Return the position nearest to a reading of a clock that was switched on at `on_ns`."""
        true_ns = round(clock.true_time(Instants.at(reading_ns)).first_ns, -9)
        since_s = (true_ns - on_ns) / NS_PER_S
        error_m = self._noise_m(seed, true_ns // NS_PER_S, since_s)
        since_s = since_s % self.repeat_s if self.repeat_s else since_s
        for fault in self.faults:
            if fault.start_s <= since_s < fault.end_s:
                if (added_m := fault.error_m(since_s)) is None:
                    return None
                error_m = error_m + added_m
        true = path.state("", true_ns)
        lat, lon, _ = pymap3d.enu2geodetic(*error_m, 0, true.lat_deg, true.lon_deg, true.alt_m)
        time_ns = clock.reading(Instants.at(true_ns)).first_ns
        return GnssFix(
            lat_deg=lat, lon_deg=lon, alt_m=true.alt_m, time_ns=time_ns, sigma_m=self.sigma_m
        )

    def _noise_m(self, seed: int, second: int, since_s: float) -> Floats:
        """Tones at Cauchy-distributed frequencies add up to a correlation of exp(-|t| / T)."""
        rng = generator(seed, "slow")
        rates, phases = rng.standard_cauchy((2, _TONES)), rng.uniform(0, math.tau, (2, _TONES))
        slow = (
            np.cos(rates * since_s / self.correlation_s + phases).sum(axis=1) * (2 / _TONES) ** 0.5
        )
        white = generator(seed, "white", second).standard_normal(2)
        noise_m: Floats = self.sigma_m * (
            (1 - _WHITE_SHARE) ** 0.5 * slow + _WHITE_SHARE**0.5 * white
        )
        return noise_m
