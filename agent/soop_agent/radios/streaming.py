"""A `Radio` that cuts its snippets out of one continuous stream, and retunes in the guards."""

import asyncio
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Self, TypeVar

from soop_agent.radios.device import Device, RadioError
from soop_agent.radios.stream import CaptureRequest, Stream, Window
from soop_protocol import Dwell, Recording, Snippet
from soop_protocol.schedule.tunings import planning_rate_hz
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.wire.sample_codec import decode_samples, sample_bytes

DEFAULT_GUARD_S = 0.2
_CLOSING_S = 2.0
_BEFORE_S = 0.01  # how much is recorded before a watched retune

Result = TypeVar("Result")


class StreamingRadio:
    """A hardware radio. `async with` opens it, and `gain_db` is for dwells that state none.

    Reading and retuning each have a thread, so neither waits for the event loop or for a solve.
    """

    def __init__(
        self, device: Device, gain_db: float | None = None, guard_s: float = DEFAULT_GUARD_S
    ) -> None:
        self._device, self._gain_db, self._guard_s = device, gain_db, guard_s
        self._retune_s = guard_s / 2
        self._stream = Stream(device)
        self._resting: tuple[Dwell, int] | None = None
        """The last dwell, until the next retune, and the number of reconnections before it."""
        self._reader = threading.Thread(target=self._stream.run, name="radio", daemon=True)
        self._tuner = ThreadPoolExecutor(1, "tuner")
        self.counters = self._stream.counters

    async def __aenter__(self) -> Self:
        try:
            await asyncio.wrap_future(self._tuner.submit(self._start))
        except BaseException:
            self._stream.stop()
            self._tuner.shutdown(wait=False)
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stream.stop()
        self._tuner.shutdown(wait=False)
        await asyncio.to_thread(self._reader.join, _CLOSING_S)

    @property
    def identity(self) -> str:
        return self._device.identity

    @property
    def sample_rate_hz(self) -> float:
        return float(self._device.rate_hz)

    @property
    def planning_rate_hz(self) -> float:
        return planning_rate_hz(self.sample_rate_hz, self._device.passband_hz)

    @property
    def tuned_hz(self) -> float | None:
        """Where the last capture left the tuner, if it is still there."""
        resting = self._resting
        return resting[0].frequency_hz if resting and self._rests_on(resting[0]) else None

    @property
    def datatype(self) -> str:
        return self._device.datatype

    @property
    def fault(self) -> str | None:
        """Why no samples are coming, until the radio has recovered."""
        return self._stream.fault

    def now_ns(self) -> int:
        return self._stream.now_ns()

    async def capture(
        self, agent: str, round_number: int, t0_ns: int, dwells: Sequence[Dwell]
    ) -> Recording:
        """Record the dwells. The first needs its guard too, unless it is on `tuned_hz`.

        A snippet lacks the part of its dwell that a late command or a dropped block spoilt.
        """
        return await self._on_tuner(lambda request: self._record(request, agent, t0_ns, dwells))

    async def watch_retune(self, frequency_hz: float, gain_db: float, duration_s: float) -> Snippet:
        """Retune, and record across it. The snippet's `start_s` counts from the command."""
        return await self._on_tuner(
            lambda request: self._watch(request, frequency_hz, gain_db, duration_s)
        )

    def set_guard(self, guard_s: float, retune_s: float) -> None:
        """Take a new guard, of which a retune is known to need this much."""
        self._guard_s, self._retune_s = guard_s, retune_s

    async def _on_tuner(self, job: Callable[[CaptureRequest], Result]) -> Result:
        request = CaptureRequest()
        try:
            return await asyncio.wrap_future(self._tuner.submit(job, request))
        finally:
            request.fail("the capture was cancelled")

    def _start(self) -> None:
        self._stream.open()
        self._reader.start()

    def _record(
        self, request: CaptureRequest, agent: str, t0_ns: int, dwells: Sequence[Dwell]
    ) -> Recording:
        clock, rate_hz = self._stream.clock, self.sample_rate_hz
        with self._stream.scheduling(request):
            origin = clock.index_at(t0_ns)
            request.windows = windows = [
                Window(origin + round(each.start_s * rate_hz), round(each.duration_s * rate_hz))
                for each in dwells
            ]
            start_ns = clock.reading_ns(windows[0].first)
        reconnects = self.counters.reconnects
        self._retune(request, dwells)
        request.wait()
        self._resting = dwells[-1], reconnects
        snippets = []
        for dwell, window in zip(dwells, windows, strict=True):
            if _is_spoilt(window, windows):
                raise RadioError(
                    f"{self._device.name} dropped samples of the dwell on "
                    f"{dwell.frequency_hz / 1e6:g} MHz at a retune; lighten this CPU's load"
                )
            snippets.append(self._snippet(window, dwell, windows[0].first))
        return Recording(agent, tuple(snippets), start_ns)

    def _snippet(self, window: Window, dwell: Dwell, origin: int) -> Snippet:
        usable, width = window.usable, sample_bytes(self.datatype)
        data = window.data[(usable.start - window.first) * width :][: len(usable) * width]
        start_s = (usable.start - origin) / self.sample_rate_hz
        samples = decode_samples(data, self.datatype)
        return Snippet(samples, self.sample_rate_hz, round(dwell.frequency_hz), start_s)

    def _watch(
        self, request: CaptureRequest, frequency_hz: float, gain_db: float, duration_s: float
    ) -> Snippet:
        clock, rate_hz = self._stream.clock, self.sample_rate_hz
        with self._stream.scheduling(request):
            first = clock.index_at(self.now_ns() + round(_BEFORE_S * NS_PER_S))
            request.windows = [window := Window(first, round(duration_s * rate_hz))]
        request.done.wait(2 * _BEFORE_S)
        start_s = (clock.reading_ns(first) - self.now_ns()) / NS_PER_S
        self._tune(frequency_hz, gain_db)
        request.wait()
        samples = decode_samples(window.data, self._device.datatype)
        return Snippet(samples, rate_hz, round(frequency_hz), start_s)

    def _retune(self, request: CaptureRequest, dwells: Sequence[Dwell]) -> None:
        """Retune as each dwell ends by the clock. Its samples may arrive a whole block later."""
        clock, free_ns = self._stream.clock, self.now_ns()
        for dwell, window in zip(dwells, request.windows, strict=True):
            if request.done.wait(max(free_ns - self.now_ns(), 0) / NS_PER_S):
                return
            left_s = (clock.reading_ns(window.first) - self.now_ns()) / NS_PER_S
            # With time to spare it is sent anyway, as a retune can fail silently.
            if left_s >= self._guard_s or not self._rests_on(dwell):
                gain_db = self._gain_db if dwell.gain_db is None else dwell.gain_db
                self._tune(dwell.frequency_hz, gain_db)
                late = round((self._retune_s - left_s) * self.sample_rate_hz)
                self._stream.exclude(window, window.first + late)
            if left_s < self._retune_s and _is_spoilt(window, request.windows):
                raise RadioError(
                    f"the retune to {dwell.frequency_hz / 1e6:g} MHz had only {left_s * 1e3:.0f} "
                    f"ms of its {self._guard_s * 1e3:.0f} ms guard; lengthen the guard, or "
                    "lighten this CPU's load"
                )
            # A twentieth of the guard allows for the clock's error.
            free_ns = clock.reading_ns(window.first + window.count)
            free_ns += round(self._guard_s / 20 * NS_PER_S)

    def _tune(self, frequency_hz: float, gain_db: float | None) -> None:
        self._resting = None
        self._stream.tune(round(frequency_hz), gain_db)

    def _rests_on(self, dwell: Dwell) -> bool:
        if not (resting := self._resting) or resting[1] != self.counters.reconnects:
            return False
        return (resting[0].frequency_hz, resting[0].gain_db) == (dwell.frequency_hz, dwell.gain_db)


def _is_spoilt(window: Window, windows: Sequence[Window]) -> bool:
    """Return whether over half of a dwell is gone, or the sample that gives the round its time."""
    is_untimed = window is windows[0] and window.usable.start != window.first
    return is_untimed or 2 * len(window.usable) < window.count
