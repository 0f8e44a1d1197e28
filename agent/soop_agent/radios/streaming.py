"""A `Radio` that cuts its snippets out of one continuous stream, and retunes in the guards."""

import asyncio
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Self, TypeVar

from soop_agent.radios.device import Device, RadioError
from soop_agent.radios.stream import CaptureRequest, Stream, Window
from soop_protocol import Dwell, Recording, Snippet
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.wire.sample_codec import decode_samples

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
        """Record the dwells. The first needs its guard too, so call at least that long before."""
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
        self._retune(request, dwells)
        request.wait()
        snippets = tuple(
            Snippet(
                decode_samples(window.data, self._device.datatype),
                rate_hz,
                round(dwell.frequency_hz),
                (window.first - windows[0].first) / rate_hz,
            )
            for dwell, window in zip(dwells, windows, strict=True)
        )
        return Recording(agent, snippets, start_ns)

    def _watch(
        self, request: CaptureRequest, frequency_hz: float, gain_db: float, duration_s: float
    ) -> Snippet:
        clock, rate_hz = self._stream.clock, self.sample_rate_hz
        with self._stream.scheduling(request):
            first = clock.index_at(self.now_ns() + round(_BEFORE_S * NS_PER_S))
            request.windows = [window := Window(first, round(duration_s * rate_hz))]
        request.done.wait(2 * _BEFORE_S)
        start_s = (clock.reading_ns(first) - self.now_ns()) / NS_PER_S
        self._stream.tune(round(frequency_hz), gain_db)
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
            gain_db = self._gain_db if dwell.gain_db is None else dwell.gain_db
            self._stream.tune(round(dwell.frequency_hz), gain_db)
            if left_s < self._retune_s:
                raise RadioError(
                    f"the retune to {dwell.frequency_hz / 1e6:g} MHz had only {left_s * 1e3:.0f} "
                    f"ms of its {self._guard_s * 1e3:.0f} ms guard; lengthen the guard, or "
                    "lighten this CPU's load"
                )
            # A twentieth of the guard allows for the clock's error.
            free_ns = clock.reading_ns(window.first + window.count)
            free_ns += round(self._guard_s / 20 * NS_PER_S)
