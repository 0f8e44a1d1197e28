"""Reliable transfer of the snippets in chunks, with a receiver-driven sliding window.

The receiver requests every chunk, a window at a time. So the flow control is end to end, and a
slow link slows the exchange without filling the broker's queue.
"""

import math
import zlib
from collections import deque
from typing import Any, Protocol

from soop_protocol.schedule.link_budget import chunk_framing_bytes
from soop_protocol.session.link_rate import LinkRate, Pace
from soop_protocol.wire import limits
from soop_protocol.wire.messages import Chunk, InRound, Offer, Receipt, Want
from soop_protocol.wire.payload import Payload

_SMALLEST_WINDOW_BYTES = 2 * limits.CHUNK_BYTES
"""A sender of smaller chunks has fitted them to the link, and a narrow window would starve it."""
_FAST_GAP_S = 0.5
"""While chunks come closer together than this, the window widens."""
_LONGEST_BACKOFF_S = 1.0
_LONGEST_TIMEOUT_S = limits.STALL_S / 3


class SendMessage(Protocol):
    def __call__(self, message_type: type[InRound], /, **fields: Any) -> int:
        """Send a message of this attempt, and return the size of its frame."""


class Outbox:
    """The sender: offers a payload until the receipt comes, and sends the requested chunks."""

    def __init__(
        self,
        payload: Payload,
        send: SendMessage,
        now_s: float,
        pace: Pace,
        cap_bytes: int | None = None,
    ) -> None:
        self._chunk_bytes, self._repeat_s = pace
        self._wanted_s: float | None = None
        self._cap_bytes = cap_bytes or math.inf
        self._offer_bytes = 0
        self.payload = payload
        self.delivered = False
        self.sent_bytes = 0
        self.progress_s = now_s
        self.wake_s = now_s
        self._send = send
        self._unsent = set(range(math.ceil(len(payload.data) / self._chunk_bytes)))
        self._requests: deque[int] = deque(maxlen=64)

    def tick(self, now_s: float) -> None:
        if now_s >= self.wake_s:
            self.wake_s = now_s + self._repeat_s
            if not self._can_repeat(self._offer_bytes):
                return
            self._offer_bytes = self._send(
                Offer,
                start_ns=self.payload.start_ns,
                snippets=self.payload.headers,
                chunk_bytes=self._chunk_bytes,
                replayed_offset_ns=self.payload.replayed_offset_ns,
                gnss=self.payload.gnss,
            )
            self.sent_bytes += self._offer_bytes

    def on_want(self, want: Want, now_s: float) -> None:
        if self.delivered or want.serial in self._requests:
            return
        self._requests.append(want.serial)
        self._wanted_s = now_s if self._wanted_s is None else self._wanted_s
        self.wake_s = now_s + self._repeat_s
        for index in want.chunks:
            data = self.payload.data[index * self._chunk_bytes : (index + 1) * self._chunk_bytes]
            if data and (
                index in self._unsent or self._can_repeat(len(data) + chunk_framing_bytes(1))
            ):
                self.sent_bytes += self._send(Chunk, index=index, crc32=zlib.crc32(data), data=data)
            if index in self._unsent:
                self._unsent.remove(index)
                self.progress_s = now_s

    def _can_repeat(self, size_bytes: int) -> bool:
        """Return whether the byte limit has room for a retransmission and every unsent chunk."""
        size = len(self.payload.data)
        due_bytes = sum(min(size - n * self._chunk_bytes, self._chunk_bytes) for n in self._unsent)
        due_bytes += chunk_framing_bytes(len(self._unsent))
        return self.sent_bytes + due_bytes + size_bytes <= self._cap_bytes

    def on_receipt(self, link: LinkRate, now_s: float) -> None:
        if not self.delivered and self._wanted_s is not None:
            link.add_transfer(self.sent_bytes, now_s - self._wanted_s)
        self.delivered = True
        self.wake_s = math.inf


class Inbox:
    """The receiver: requests and collects the chunks, and ignores repeated or damaged ones."""

    def __init__(self, offer: Offer, send: SendMessage, now_s: float, repeat_s: float) -> None:
        self._repeat_s = repeat_s
        self.payload: Payload | None = None
        self.has_lost = False
        self.progress_s = now_s
        self.wake_s = now_s + self._repeat_s
        self._offer = offer
        self._send = send
        self._size_bytes = offer.size_bytes
        self._count = math.ceil(self._size_bytes / offer.chunk_bytes)
        self._chunks: dict[int, bytes] = {}
        self._to_request = deque(range(self._count))
        self._requested: list[int] = []
        self._requests = 0
        fitting = _SMALLEST_WINDOW_BYTES // offer.chunk_bytes
        self._window = self._smallest_window = min(max(fitting, 2), limits.WINDOW_CHUNKS)
        self._timeout_s = self._repeat_s
        self._waiting_since_s = now_s
        self._gap_s = math.inf
        self._round_trip_s = math.inf
        """The shortest time so far from requesting a chunk to receiving it."""
        self._requested_at_s: dict[int, float] = {}
        self._request_more(now_s)

    def tick(self, now_s: float) -> None:
        if now_s >= self.wake_s:
            # Request only the newest again. If the link is merely slow, that wastes one chunk;
            # if chunks were lost, its arrival shows which.
            self._want(self._requested[-1:])
            backed_off_s = min(2 * self._timeout_s, _LONGEST_BACKOFF_S)
            self._wait(max(self._timeout_s, backed_off_s), now_s)

    def on_offer_again(self) -> None:
        if self.payload:
            self._send(Receipt)

    def on_chunk(self, chunk: Chunk, now_s: float) -> None:
        if self.payload or chunk.index in self._chunks or not self._is_valid(chunk):
            return
        self._chunks[chunk.index] = chunk.data
        asked_s = self._requested_at_s.pop(chunk.index, -math.inf)
        self._round_trip_s = min(self._round_trip_s, now_s - asked_s)
        self._adapt(now_s)
        if chunk.index in self._requested:
            # MQTT keeps a topic's order, so whatever this chunk overtook is lost.
            place = self._requested.index(chunk.index)
            self.has_lost |= place > 0
            self._to_request.extendleft(reversed(self._requested[:place]))
            del self._requested[: place + 1]
        if len(self._chunks) == self._count:
            self._finish()
        elif len(self._requested) <= self._window // 2:
            self._request_more(now_s)

    def _adapt(self, now_s: float) -> None:
        """Adapt the window and the timeout to the link, as control frames queue behind chunks."""
        gap_s, self.progress_s = now_s - self.progress_s, now_s
        # One long gap may be the round trip, which calls for a wider window. Two are the rate.
        is_fast, self._gap_s = min(gap_s, self._gap_s) < _FAST_GAP_S, gap_s
        window = self._window + 1 if is_fast else self._window // 2
        self._window = min(max(window, self._smallest_window), limits.WINDOW_CHUNKS)
        # Timed from the latest request, so that a loss is not mistaken for a slow link.
        waited_s = now_s - self._waiting_since_s
        self._wait(max(3 * waited_s, self._timeout_s / 2, 1.5 * self._round_trip_s), now_s)

    def _wait(self, timeout_s: float, now_s: float) -> None:
        self._timeout_s = min(max(timeout_s, self._repeat_s), _LONGEST_TIMEOUT_S)
        self._waiting_since_s, self.wake_s = now_s, now_s + self._timeout_s

    def _is_valid(self, chunk: Chunk) -> bool:
        left_bytes = self._size_bytes - chunk.index * self._offer.chunk_bytes
        return (
            chunk.index < self._count
            and len(chunk.data) == min(self._offer.chunk_bytes, left_bytes)
            and zlib.crc32(chunk.data) == chunk.crc32
        )

    def _request_more(self, now_s: float) -> None:
        before = len(self._requested)
        while self._to_request and len(self._requested) < self._window:
            if (index := self._to_request.popleft()) not in self._chunks:
                self._requested.append(index)
                self._requested_at_s.setdefault(index, now_s)
        if fresh := self._requested[before:]:
            self._want(fresh)

    def _want(self, chunks: list[int]) -> None:
        self._requests += 1
        self._send(Want, serial=self._requests, chunks=chunks)

    def _finish(self) -> None:
        data = b"".join(self._chunks.pop(index) for index in range(self._count))
        offer = self._offer
        self.payload = Payload(
            offer.sender, offer.start_ns, offer.snippets, data, offer.replayed_offset_ns, offer.gnss
        )
        self.wake_s = math.inf
        self._send(Receipt)
