"""The messages between agents. Every size, count and duration in a message has a limit."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from soop_protocol.values.base import Positive, Value
from soop_protocol.values.gnss import GnssFix
from soop_protocol.values.recording import Dwell
from soop_protocol.wire import limits
from soop_protocol.wire.framing import Message
from soop_protocol.wire.sample_codec import DATATYPES, sample_bytes
from soop_protocol.wire.tiles import TILES


def _one_short_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text[: limits.MAX_TEXT_CHARS])


AgentId = Annotated[str, Field(max_length=48, pattern=r"^\w[\w.-]*$")]
"""An id also names the agent's recordings, so it holds no path separator."""
Token = Annotated[str, Field(pattern=r"^[0-9a-f]{8,64}$")]
Text = Annotated[str, AfterValidator(_one_short_line)]
Count = Annotated[int, Field(ge=0, le=limits.MAX_ROUND)]
Nanoseconds = Annotated[int, Field(ge=-limits.MAX_CLOCK_NS, le=limits.MAX_CLOCK_NS)]
Encoding = Annotated[str, Field(max_length=32)]
Crc32 = Annotated[int, Field(ge=0, lt=2**32)]
Padding = Annotated[bytes, Field(strict=True, max_length=limits.CHUNK_BYTES, repr=False)]
Boots = Annotated[dict[AgentId, Token], Field(max_length=limits.MAX_AGENTS)]


class Hello(Message):
    """An agent's presence: its heartbeat and, when not `online`, its goodbye or last will."""

    type: Literal["hello"] = "hello"
    sender: AgentId
    boot: Token
    """A random token, new each time the agent starts."""
    serial: Count
    online: bool
    beacons_digest: Token
    settings_digest: Token
    radio: Text
    sample_rate_hz: Annotated[float, Field(ge=1, le=limits.MAX_SAMPLE_RATE_HZ)] | None = None
    retune_s: Annotated[float, Field(ge=0, le=limits.MAX_RETUNE_S)] = 0.0
    """The least guard that its radio needs before a dwell."""
    partners: Boots
    last_round: Count


class Addressed(Message):
    """A message between paired agents. Any other boot of either agent ignores it."""

    sender: AgentId
    boots: Boots


class Probe(Addressed):
    """The leader's clock probe: the first timestamp of an exchange like NTP's."""

    type: Literal["probe"] = "probe"
    serial: Count
    sent_ns: Nanoseconds
    padding: Padding = b""
    """Bytes whose delay shows the link's rate."""


class Echo(Addressed):
    """The follower's reply to a probe: its timestamps, and whether it is ready for a round."""

    type: Literal["echo"] = "echo"
    serial: Count
    sent_ns: Nanoseconds
    """The probe's timestamp, by the leader's clock."""
    arrived_ns: Nanoseconds
    replied_ns: Nanoseconds
    ready: bool
    padding: Padding = b""
    """The probe's."""
    tuned_hz: Positive | None = None
    """Where its radio rests. A first dwell on that frequency needs no guard before it."""


class InRound(Addressed):
    """A message of one attempt at one round. A leader never uses an attempt number twice."""

    round: Annotated[int, Field(ge=1, le=limits.MAX_ROUND)]
    attempt: Count


class CoarseOffset(Value):
    """An agent's clock minus the leader's, as estimated from the probes."""

    offset_ns: Nanoseconds
    uncertainty_ns: Annotated[int, Field(ge=0, le=limits.MAX_CLOCK_NS)]


class Capabilities(InRound):
    """A message that also states in which form its sender can receive snippets."""

    encodings: Annotated[tuple[Encoding, ...], Field(max_length=16)] = ()
    """The encodings that it can decode, beyond SigMF's datatypes."""
    acquiring: bool = False
    """Whether it has yet to find the clock offset, and so asks for whole snippets."""


class Propose(Capabilities):
    """The leader proposes t0, by its own clock, and the dwell plan."""

    type: Literal["propose"] = "propose"
    t0_ns: Nanoseconds
    dwells: Annotated[tuple[Dwell, ...], Field(min_length=1, max_length=limits.MAX_DWELLS)]
    clocks: Annotated[dict[AgentId, CoarseOffset], Field(max_length=limits.MAX_AGENTS)]
    link_bytes_per_s: Annotated[float, Field(ge=1)] | None = None
    """The link's rate as the padded probes showed it, if that is slow."""

    @field_validator("dwells")
    @classmethod
    def _are_sequential_and_short(cls, dwells: tuple[Dwell, ...]) -> tuple[Dwell, ...]:
        if any(dwell.duration_s > limits.MAX_DWELL_S for dwell in dwells):
            raise ValueError(f"a dwell lasts at most {limits.MAX_DWELL_S:g} s")
        if any(a.start_s + a.duration_s > b.start_s + 1e-9 for a, b in pairwise(dwells)):
            raise ValueError("dwells must come in turn")
        if dwells[-1].start_s + dwells[-1].duration_s > limits.MAX_PLAN_S:
            raise ValueError(f"a plan lasts at most {limits.MAX_PLAN_S:g} s")
        return dwells


class Accept(Capabilities):
    """The follower accepts the proposal, and declares the offset that it will add to t0."""

    type: Literal["accept"] = "accept"
    declared_offset_ns: Nanoseconds


class Commit(InRound):
    """The leader confirms the round: it has every acceptance, and has armed its radio."""

    type: Literal["commit"] = "commit"


class Abort(InRound):
    """The sender ends the attempt. With `again`, only t0 was missed and the round is retried."""

    type: Literal["abort"] = "abort"
    reason: Text
    again: bool = False


class SnippetHeader(Value):
    """The tuning, timing, encoding and checksum of one snippet's bytes."""

    frequency_hz: Positive
    sample_rate_hz: Annotated[float, Field(ge=1, le=limits.MAX_SAMPLE_RATE_HZ)]
    start_s: Annotated[float, Field(ge=0, le=limits.MAX_PLAN_S)]
    encoding: Encoding
    size_bytes: Annotated[int, Field(ge=1, le=limits.MAX_PAYLOAD_BYTES)]
    crc32: Crc32
    samples: Annotated[int, Field(ge=1, le=limits.MAX_ROUND_SAMPLES)] | None = None
    """The number of samples, given only where the encoding is `tiles`."""

    @model_validator(mode="after")
    def _can_be_decoded(self) -> Self:
        if (self.encoding == TILES) != (self.samples is not None):
            raise ValueError(f"`samples` goes with the encoding {TILES!r}, and with no other")
        if self.samples:
            return self
        if self.encoding not in DATATYPES:
            raise ValueError(f"unknown encoding {self.encoding!r}")
        if self.size_bytes % sample_bytes(self.encoding):
            raise ValueError(f"{self.size_bytes} bytes are not whole {self.encoding} samples")
        return self

    @property
    def duration_s(self) -> float:
        return self.sample_count / self.sample_rate_hz

    @property
    def sample_count(self) -> int:
        return self.samples or self.size_bytes // sample_bytes(self.encoding)


class Offer(InRound):
    """The sender announces its snippets. Their bytes, end to end, are cut into chunks."""

    type: Literal["offer"] = "offer"
    start_ns: Nanoseconds
    snippets: Annotated[
        tuple[SnippetHeader, ...], Field(min_length=1, max_length=limits.MAX_DWELLS)
    ]
    chunk_bytes: Annotated[int, Field(ge=limits.MIN_CHUNK_BYTES, le=limits.MAX_CHUNK_BYTES)]
    replayed_offset_ns: Nanoseconds | None = None
    """Only in a replay: the offset that was declared then. `start_ns` is from then too."""
    gnss: Annotated[GnssFix | None, Field(exclude_if=lambda fix: fix is None)] = None

    @property
    def size_bytes(self) -> int:
        return sum(header.size_bytes for header in self.snippets)

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        if self.size_bytes > limits.MAX_PAYLOAD_BYTES:
            raise ValueError(f"a round's snippets take at most {limits.MAX_PAYLOAD_BYTES} bytes")
        samples = sum(each.sample_count for each in self.snippets)
        if samples > limits.MAX_ROUND_SAMPLES:
            raise ValueError(f"a round's snippets hold at most {limits.MAX_ROUND_SAMPLES} samples")
        return self


class Want(InRound):
    """The receiver requests chunks. No chunk is sent without a request."""

    type: Literal["want"] = "want"
    serial: Count
    chunks: Annotated[tuple[Count, ...], Field(min_length=1, max_length=limits.WINDOW_CHUNKS)]


class Chunk(InRound):
    """One piece of the snippets' bytes."""

    type: Literal["chunk"] = "chunk"
    index: Count
    crc32: Crc32
    data: Annotated[bytes, Field(strict=True, max_length=limits.MAX_CHUNK_BYTES, repr=False)]


class Receipt(InRound):
    """The receiver acknowledges that it has every chunk."""

    type: Literal["receipt"] = "receipt"


ADDRESSED: tuple[type[Addressed], ...] = (
    Probe, Echo, Propose, Accept, Commit, Abort, Offer, Want, Chunk, Receipt,
)  # fmt: skip
