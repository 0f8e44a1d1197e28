"""How a wavefront gets from a beacon to an agent: in a straight line, at one speed."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from soop_beacon_emu.instants import Floats, Instants
from soop_beacon_emu.path import AgentPath
from soop_protocol.constants import SPEED_OF_LIGHT_MPS

_ITERATIONS = 4
"""Each shrinks the error by the agent's speed over the wave's."""


@lru_cache(maxsize=4)
def place_m(path: AgentPath, arrival: Instants) -> Floats:
    """Where the agent is. The rays of a span share the answer, so none may alter it."""
    return path.ecef_m(arrival)


@dataclass(frozen=True)
class Propagation:
    """The way to one agent. All times are true times."""

    path: AgentPath
    refractive_index: float

    def departure(self, source_ecef_m: Floats, arrival: Instants) -> Instants:
        """`t - |p(t) - p_b| / v`: when the wavefronts left that arrive at these times."""
        return arrival.plus(-self._flight_s(source_ecef_m, arrival))

    def arrival(self, source_ecef_m: Floats, departure: Instants) -> Instants:
        arrival = departure
        for _ in range(_ITERATIONS):
            arrival = departure.plus(self._flight_s(source_ecef_m, arrival))
        return arrival

    def _flight_s(self, source_ecef_m: Floats, arrival: Instants) -> Floats:
        range_m: Floats = np.linalg.norm(place_m(self.path, arrival) - source_ecef_m, axis=-1)
        return range_m * (self.refractive_index / SPEED_OF_LIGHT_MPS)
