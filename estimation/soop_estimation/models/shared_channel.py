"""A frequency that several listed towers share, and the peaks that were measured on it."""

from dataclasses import dataclass

from soop_protocol.values.observation import Observation
from soop_protocol.values.site import Beacon


@dataclass(frozen=True, eq=False)
class UnassignedPeak:
    """A TDOA and an FDOA of a transmitter that is not yet known."""

    observation: Observation
    """Its beacon and its place mean nothing."""
    paths: tuple[int, int]
    """Its path at each agent. Of the peaks that share a path, at most one is a tower's."""
    level_db: float
    """Relative to the strongest peak on its frequency."""


@dataclass(frozen=True, eq=False)
class SharedChannel:
    towers: tuple[Beacon, ...]
    """Those that no id has named."""
    peaks: tuple[UnassignedPeak, ...]
    """Strongest first."""
    resolution_s: float
    """Paths closer together than about this may have made one peak."""
