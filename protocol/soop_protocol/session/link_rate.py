"""Measures how fast the link carries bytes, and fits the chunks and the timers to that."""

import math
from typing import NamedTuple

from soop_protocol.wire import limits

_CHUNK_S = 0.3
"""A chunk holds up every frame behind it, so it may take the link for only this long."""
_TELLING_S = 2.0
"""A shorter transfer may be all latency, and so shows only the least that the link can do."""
_TRANSFERS_AFTER_A_LOSS = 4
SLOW_PROBE_S = 0.5
_SLOW_PROBES = 3  # in a row, since a busy host delays one or two
_PROBE_GROWTH = 4


class Pace(NamedTuple):
    """The settings of a transfer."""

    chunk_bytes: int = limits.CHUNK_BYTES
    repeat_s: float = limits.TRANSFER_REPEAT_S
    """The wait for the answer to an offer or a request, which may queue behind a window."""


class LinkRate:
    """The rate from this agent to its peer. Until it is found slow, it counts as infinite."""

    def __init__(self) -> None:
        self.bytes_per_s = math.inf
        self._lossy_transfers = 0

    def note_loss(self) -> None:
        """A chunk was lost. Waiting for such is not the rate, and longer timers would add to it."""
        self._lossy_transfers = _TRANSFERS_AFTER_A_LOSS

    def add_transfer(self, size_bytes: int, took_s: float) -> None:
        rate = size_bytes / took_s if took_s > 0 else math.inf
        is_telling = took_s >= _TELLING_S and not self._lossy_transfers
        self.bytes_per_s = rate if is_telling else max(self.bytes_per_s, rate)
        self._lossy_transfers = max(self._lossy_transfers - 1, 0)

    def time_s(self, size_bytes: int) -> float:
        return size_bytes / self.bytes_per_s

    @property
    def repeat_s(self) -> float:
        """How long to wait for the answer to a probe, a proposal or an acceptance."""
        return max(limits.REPEAT_S, self.time_s(limits.HANDSHAKE_BYTES))

    @property
    def pace(self) -> Pace:
        fitted_bytes = round(min(self.bytes_per_s * _CHUNK_S, limits.CHUNK_BYTES))
        chunk_bytes = max(fitted_bytes, limits.MIN_CHUNK_BYTES)
        window_s = min(self.time_s(limits.WINDOW_CHUNKS * chunk_bytes), limits.STALL_S / 3)
        return Pace(chunk_bytes, max(limits.TRANSFER_REPEAT_S, window_s))


class RateProbe:
    """Finds a first rate from probes with more and more padding, until one size stays slow.

    rate = padding / (its round trip - that of a bare probe). The padding crosses each agent's
    link twice, so this may be a quarter of the truth. The first transfer corrects it.
    """

    def __init__(self) -> None:
        self.padding_bytes = limits.MIN_CHUNK_BYTES
        """For the next probe, or 0 once the measurement has ended."""
        self.bytes_per_s: float | None = None
        """None unless the link is slow."""
        self._slow_s: list[float] = []

    def add(self, extra_s: float) -> None:
        """Take the time that the padding added to a probe's round trip."""
        if extra_s < SLOW_PROBE_S:
            larger_bytes, self._slow_s = _PROBE_GROWTH * self.padding_bytes, []
            self.padding_bytes = larger_bytes if larger_bytes <= limits.CHUNK_BYTES else 0
            return
        self._slow_s.append(extra_s)
        if len(self._slow_s) == _SLOW_PROBES:
            self.bytes_per_s, self.padding_bytes = self.padding_bytes / min(self._slow_s), 0

    def give_up(self) -> None:
        self.padding_bytes = 0
