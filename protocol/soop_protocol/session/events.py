"""An endpoint's inputs (events and the time) and outputs (actions)."""

from dataclasses import dataclass, field
from typing import NamedTuple

from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.recording import Dwell
from soop_protocol.wire.payload import Payload


class Now(NamedTuple):
    """The time by two clocks: the monotonic one for deadlines, and the radio's for t0."""

    monotonic_s: float
    radio_ns: int

    def until_s(self, radio_ns: int) -> float:
        """Return the time left until the radio's clock has this reading."""
        return (radio_ns - self.radio_ns) / NS_PER_S


@dataclass(frozen=True)
class Tick:
    """A timer event, with no other input."""


@dataclass(frozen=True)
class LinkUp:
    """The connection to the broker is up, for the first time or again."""


@dataclass(frozen=True)
class Frame:
    topic: str
    payload: bytes = field(repr=False)
    arrived_ns: int
    """The time of arrival, by the radio's clock."""


@dataclass(frozen=True)
class Captured:
    attempt: int
    payload: Payload
    thin: Payload | None = None
    """The tiled payload to send instead, if the whole one is over the byte limit."""


@dataclass(frozen=True)
class CaptureFailed:
    attempt: int
    reason: str


@dataclass(frozen=True)
class Backlog:
    """The solver's queue has filled or drained. While it is full, no round begins."""

    full: bool


@dataclass(frozen=True)
class Solved:
    """A round has been solved. `acquiring` is whether the clock offset is still unknown."""

    acquiring: bool


@dataclass(frozen=True)
class TunerState:
    """The least guard that the radio now needs, and the frequency on which it rests, if any."""

    retune_s: float
    tuned_hz: float | None = None


Event = Tick | LinkUp | Frame | Captured | CaptureFailed | Backlog | Solved | TunerState


@dataclass(frozen=True)
class Send:
    """Publish a frame at QoS 0. The endpoints repair loss end to end, which PUBACK cannot."""

    topic: str
    payload: bytes = field(repr=False)


class Cap(NamedTuple):
    """The byte limit on a round's snippet frames, and what is needed to choose tiles for it."""

    whole_bytes: int
    """Snippets that fit in this go whole."""
    tiles_bytes: int
    peer_reads_tiles: bool
    declared_offset_ns: int
    leading: bool


@dataclass(frozen=True)
class Capture:
    """Record, and answer with `Captured` or `CaptureFailed`. t0 is by this agent's own clock."""

    round: int
    attempt: int
    t0_ns: int
    dwells: tuple[Dwell, ...]
    cap: Cap | None = None


@dataclass(frozen=True)
class CancelCapture:
    """Stop the capture, because its attempt has ended."""


@dataclass(frozen=True)
class Solve:
    """Solve a round: both agents' snippets are here."""

    round: int
    first: Payload
    second: Payload
    declared_offset_ns: int
    """What the second agent added to t0."""
    peer_boot: str
    sent_bytes: int


@dataclass(frozen=True)
class RoundFailed:
    round: int
    reason: str
    t0_ns: int | None = None
    sent_bytes: int = 0


@dataclass(frozen=True)
class Notice:
    """Write a line to the log."""

    text: str
    warning: bool = True


Action = Send | Capture | CancelCapture | Solve | RoundFailed | Notice
