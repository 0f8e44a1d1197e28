"""The result of planning, in free space or in real air."""

from dataclasses import dataclass

from soop_estimation.bounds.link import Link
from soop_estimation.planning.reception import Reception
from soop_protocol.values.site import Site

DEFAULT_COUNT = 8
"""Of the frequencies in a round."""


@dataclass(frozen=True)
class Choice:
    site: Site
    """With the chosen beacons alone, each with its dwell."""
    error_m: float
    """The geometric mean of the RMS error over the area. Infinite if any of it is singular."""


@dataclass(frozen=True)
class Plan:
    best: Choice
    best_evenly: Choice
    """The same beacons with equal dwells."""
    nearest: Choice
    """As many channels, the nearest to the area's centre, with equal dwells."""
    reason: str | None
    """Why the plan gives no fix, if it does not."""
    warnings: tuple[str, ...]
    model: Link | Reception
    """What the errors rest on."""
    expected_error_m: float | None
    """The median error of one round, if the plan gives a fix."""
    expected_ok_share: float | None = None
    """None in free space, where every beacon is taken to be heard."""
