"""A node's free-running clock, and how a scenario describes one."""

from fractions import Fraction
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field

from soop_beacon_emu.instants import Instants
from soop_protocol.constants import NS_PER_S
from soop_protocol.values import Value

DEFAULT_OFFSET_SPREAD_S = 0.01
_YEAR_S = 366 * 86_400


class NodeClock(Value):
    """Reads `t + offset + skew * (t - epoch)` at the true time t."""

    epoch_ns: int
    offset_s: Annotated[float, Field(ge=-2 * _YEAR_S, le=2 * _YEAR_S)] = 0.0
    skew_ppm: Annotated[float, Field(ge=-50_000, le=50_000)] = 0.0

    def reading(self, true: Instants) -> Instants:
        epoch_s, rate = Fraction(self.epoch_ns, NS_PER_S), self.rate
        anchor_s = epoch_s + Fraction(self.offset_s) + (true.anchor_s - epoch_s) * rate
        return Instants(anchor_s, true.after_s * float(rate))

    def true_time(self, reading: Instants) -> Instants:
        epoch_s, rate = Fraction(self.epoch_ns, NS_PER_S), self.rate
        anchor_s = epoch_s + (reading.anchor_s - epoch_s - Fraction(self.offset_s)) / rate
        return Instants(anchor_s, reading.after_s / float(rate))

    @property
    def rate(self) -> Fraction:
        return 1 + Fraction(self.skew_ppm) / 1_000_000


class ClockSpec(Value):
    """A value that is given is fixed, unless its spread is given too; the rest are drawn."""

    model_config = ConfigDict(extra="forbid")

    skew_ppm: Annotated[float, Field(ge=-5000, le=5000)] | None = None
    skew_sigma_ppm: Annotated[float, Field(ge=0, le=2000)] | None = None
    offset_s: Annotated[float, Field(ge=-_YEAR_S, le=_YEAR_S)] | None = None
    offset_spread_s: Annotated[float, Field(ge=0, le=_YEAR_S)] | None = None

    def draw(self, rng: np.random.Generator, epoch_ns: int, usual_sigma_ppm: float) -> NodeClock:
        """The rate is Gamma-distributed with mean 1, and the offset uniform."""
        sigma_ppm = _spread(self.skew_sigma_ppm, self.skew_ppm, usual_sigma_ppm)
        spread_s = _spread(self.offset_spread_s, self.offset_s, DEFAULT_OFFSET_SPREAD_S)
        offset_s = (self.offset_s or 0.0) + rng.uniform(-spread_s, spread_s)
        variance = (sigma_ppm * 1e-6) ** 2
        rate = rng.gamma(1 / variance, variance) if variance > 1e-32 else 1.0
        skew_ppm = (self.skew_ppm or 0.0) + (rate - 1) * 1e6
        return NodeClock(epoch_ns=epoch_ns, offset_s=offset_s, skew_ppm=skew_ppm)


def _spread(given: float | None, centre: float | None, usual: float) -> float:
    if given is not None:
        return given
    return usual if centre is None else 0.0
