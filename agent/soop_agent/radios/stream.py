"""Reads a device continuously, counts its samples, and reopens it after a fault."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from soop_agent.host_clock import MAX_LAG_S
from soop_agent.radios.device import Device, RadioError, SamplesLostError, StalledError
from soop_agent.radios.dropped_blocks import Block, DroppedBlocks
from soop_agent.radios.sample_clock import SampleClock
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.wire.sample_codec import sample_bytes

log = logging.getLogger(__name__)

STALL_S = 2.0  # a device with no samples for this long is reopened
_RETRY_S = 0.5
_SETTLE_NS = 400_000_000  # samples are discarded for this long, then timed for as long
_BLOCK_SAMPLES = 131_072
_HISTORY_S = 0.1  # is kept, for a capture that is armed a little late


@dataclass
class Counters:
    """Totals since the radio was opened."""

    samples: int = 0
    overflows: int = 0
    stalls: int = 0
    reconnects: int = 0


@dataclass
class Window:
    """A range of the stream's samples to be captured."""

    first: int
    count: int
    data: bytearray = field(default_factory=bytearray)

    def __post_init__(self) -> None:
        self.usable = range(self.first, self.first + self.count)
        """The samples that are known to be there, and on the right frequency."""

    def fill(self, began: int, data: bytes, width: int) -> None:
        """Take its share of the stream's next samples, the first of which has the index `began`."""
        start, end = self.first - began, self.first + self.count - began
        if end > 0:
            self.data += data[max(start, 0) * width : end * width]

    def exclude(self, begin: int, end: int) -> None:
        """Keep the longer of the usable parts before and after these samples."""
        before = range(self.usable.start, min(begin, self.usable.stop))
        self.usable = max(before, range(max(end, self.usable.start), self.usable.stop), key=len)


@dataclass
class CaptureRequest:
    """The windows of one capture. It is `done` when they are full, or on a `fault`."""

    windows: Sequence[Window] = ()
    done: threading.Event = field(default_factory=threading.Event)
    fault: str | None = None

    def fail(self, fault: str) -> None:
        if not self.done.is_set():
            self.fault = fault
            self.done.set()

    def wait(self) -> None:
        self.done.wait()
        if self.fault:
            raise RadioError(self.fault)


class Stream:
    """A device's sample stream. Call `open`, then `run` on its own thread until `stop`."""

    def __init__(self, device: Device) -> None:
        self.counters = Counters()
        self.fault: str | None = f"{device.name} is not open"
        """Why there are no samples now, if there are none."""
        self._device = device
        self._stopping = threading.Event()
        self._lock = threading.RLock()
        self._tuning = threading.Lock()
        self._request = CaptureRequest()
        self._count = 0
        self._history = deque[tuple[int, bytes]]()
        """The latest blocks, each with the index of its first sample."""
        self._retune_edges = self._edges_before_last_read = 0
        """Counts each retune's beginning and its end, so it is odd during one."""

    def open(self) -> None:
        try:
            self._device.open()
            self._width = sample_bytes(self._device.datatype)
            self._format = self._device.rate_hz, self._device.datatype
            self.clock = SampleClock(self._device.rate_hz, time.time_ns() - time.monotonic_ns())
            self._synchronise()
        except BaseException:
            self._device.close()
            raise

    def run(self) -> None:
        try:
            while not self._stopping.is_set():
                try:
                    self._receive()
                except RadioError as error:
                    self._recover(error)
        finally:
            self._fail(f"{self._device.name} is closed")
            self._close()

    def stop(self) -> None:
        self._stopping.set()

    def now_ns(self) -> int:
        with self._lock:  # against a step
            return self.clock.now_ns(time.monotonic_ns())

    def tune(self, frequency_hz: float, gain_db: float | None) -> None:
        with self._tuning:
            if self.fault:
                raise RadioError(self.fault)
            self._retune_edges += 1
            try:
                self._device.tune(frequency_hz, gain_db)
            finally:
                self._retune_edges += 1

    def exclude(self, window: Window, end: int) -> None:
        """Give up a window's samples before this index."""
        with self._lock:
            window.exclude(window.first, end)

    @contextmanager
    def scheduling(self, request: CaptureRequest) -> Iterator[None]:
        """Lock the clock against resynchronisation while the caller sets the windows."""
        with self._lock:
            if self.fault:
                raise RadioError(self.fault)
            yield
            if request.windows[0].first < (self._history[0][0] if self._history else self._count):
                raise RadioError("t0 had passed before the radio was armed")
            for began, data in self._history:
                for window in request.windows:
                    window.fill(began, data, self._width)
            self._request.fail("another capture began")
            self._request = request

    def _read(self) -> bytes:
        # Counted from here, so that a pause of this process is not blamed on the radio.
        asked_s = time.monotonic()
        while True:
            is_last_try = time.monotonic() - asked_s > STALL_S
            if data := self._device.read():
                self.counters.samples += len(data) // self._width
                return data
            if is_last_try or self._stopping.is_set():
                raise StalledError(
                    f"{self._device.name} stalled: no samples for {STALL_S:g} s; "
                    "is it unplugged, or short of power?"
                )

    def _receive(self) -> None:
        earlier, self._edges_before_last_read = self._edges_before_last_read, self._retune_edges
        data = self._read()
        near_retune = earlier != self._retune_edges or earlier % 2 == 1
        blocks = [Block(data, len(data) // self._width, time.monotonic_ns(), near_retune)]
        with self._lock:
            if self._device.drops_at_retune:
                blocks = self._dropped_blocks.add(blocks[0], self._count)
            for block in blocks:
                self._take(block)

    def _take(self, block: Block) -> None:
        gap, began = self._count, self._count + block.missing
        self._count = began + block.samples
        self.clock.advance(self._count, block.arrived_ns)
        self._remember(began, block)
        request = self._request
        if request.done.is_set() or not request.windows:
            self._follow_host()
            return
        for window in request.windows:
            if block.missing:
                window.fill(gap, bytes(block.missing * self._width), self._width)
                window.exclude(gap, began)
            window.fill(began, block.data, self._width)
        if self.clock.on_time_count >= window.first + window.count:
            request.done.set()

    def _remember(self, began: int, block: Block) -> None:
        oldest = began - _HISTORY_S * self._device.rate_hz
        while self._history and (block.missing or self._history[0][0] < oldest):
            self._history.popleft()
        self._history.append((began, block.data))

    def _follow_host(self) -> None:
        """Take the host's time after a step of it, or a long drift. Call it between captures."""
        lag_ns = time.time_ns() - self.now_ns()
        if abs(lag_ns) > MAX_LAG_S * NS_PER_S:
            self.clock.step(lag_ns)
            log.warning("moved the radio's clock by %+.0f s, to this machine's", lag_ns / NS_PER_S)

    def _synchronise(self) -> None:
        """Skip samples from the old settings, then set the clock by the least delayed block."""
        rate_hz = self._device.rate_hz
        span_ns = max(_SETTLE_NS, round(2 * _BLOCK_SAMPLES * NS_PER_S / rate_hz))
        self._arrivals(span_ns)
        arrivals = self._arrivals(span_ns)
        with self._lock:
            self.clock.synchronise(
                *min(arrivals, key=lambda each: each[1] - each[0] * NS_PER_S / rate_hz)
            )
            self._count, self.fault = arrivals[-1][0], None
            self._history.clear()
            self._dropped_blocks = DroppedBlocks(self.clock)

    def _arrivals(self, span_ns: int) -> list[tuple[int, int]]:
        """Return each read's running count and time, for that long after the first."""
        arrivals, count = list[tuple[int, int]](), 0
        while not arrivals or arrivals[-1][1] - arrivals[0][1] < span_ns:
            count += len(self._read()) // self._width
            arrivals.append((count, time.monotonic_ns()))
        return arrivals

    def _recover(self, error: RadioError) -> None:
        while not self._stopping.is_set():
            self._report(error)
            try:
                if not isinstance(error, SamplesLostError):
                    self._reopen()
                self._synchronise()
            except RadioError as again:
                error = again
            else:
                log.warning("%s is streaming again", self._device.name)
                return

    def _report(self, error: RadioError) -> None:
        cause = str(error)
        if isinstance(error, SamplesLostError):
            self.counters.overflows += 1
            cause = f"{self._device.name} overflowed: {error}; lower the rate or this CPU's load"
        self.counters.stalls += isinstance(error, StalledError)
        if cause != self.fault:
            log.warning("%s", cause)
        self._fail(cause)

    def _fail(self, cause: str) -> None:
        with self._lock:
            self.fault = cause
            self._request.fail(cause)

    def _reopen(self) -> None:
        self._close()
        if self._stopping.wait(_RETRY_S):
            raise RadioError(f"{self._device.name} is closed")
        self._device.open()
        if (self._device.rate_hz, self._device.datatype) != self._format:
            raise RadioError(f"{self._device.name} came back as another radio; restart the agent")
        self.counters.reconnects += 1

    def _close(self) -> None:
        with self._tuning:
            self._device.close()
