"""What a decoder gives: one agent's channel, sounded by symbols that the standard fixes."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

from soop_estimation.arrays import Complexes, Floats


class IdSignal(NamedTuple):
    """Carriers that one transmitter alone sends. They sample its own frequency response."""

    id: Hashable
    offsets_hz: Floats
    responses: Complexes
    """A row for each way in which transmitters modulate these carriers."""
    noise: float


@dataclass(frozen=True, eq=False)
class Sounding:
    """The frequency response of all the transmitters together, and the ids heard beside it."""

    at_s: float
    """When the middle of the reference symbol arrives by a path of zero delay."""
    response: Complexes
    """On evenly spaced carriers."""
    spacing_hz: float
    ids_at_s: float
    """The same time for the symbol that holds the ids."""
    ids: tuple[IdSignal, ...]

    @property
    def span_s(self) -> tuple[float, float]:
        """From the start of the earlier symbol's window to the end of the later's."""
        first_s, last_s = sorted((self.at_s, self.ids_at_s))
        return first_s - 0.6 / self.spacing_hz, last_s + 0.6 / self.spacing_hz

    @property
    def cell_s(self) -> float:
        return 1 / (self.spacing_hz * len(self.response))
