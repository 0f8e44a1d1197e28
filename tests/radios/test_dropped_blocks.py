"""The count across retunes that drop blocks, with a driver like SoapyAirspy in simulated time."""

import math
from collections import deque
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from soop_agent.radios import stream as stream_module
from soop_agent.radios.stream import CaptureRequest, Stream, Window

BLOCK = 1024
RETUNES_S = [20 + 0.3 * n for n in range(6)]


class Driver:
    """Each sample is its own index. The first read after a retune empties the queue.

    At each retune the reader is held up for `behind` blocks, which the queue then holds.
    """

    name, datatype, drops_at_retune = "the radio", "ci16_le", True

    def __init__(self, block_s, behind, *, seed=0, drops=True, stray=0):
        self.rate_hz = Fraction(round(BLOCK / block_s))
        self.now_s, self.dropped = 0.0, 0
        self.stream, self.request = Stream(self), CaptureRequest()
        self._block_s, self._behind = float(BLOCK / self.rate_hz), behind
        self._drops, self._stray = drops, stray
        self._next, self._retunes_s, self._resets = 0, deque(RETUNES_S), False
        self._rng = np.random.default_rng(seed)

    def open(self):
        pass

    close = open

    def tune(self, *_):
        self._resets = self._drops

    def read(self):
        if self._resets:
            queued = max(math.floor(self.now_s / self._block_s) - self._next // BLOCK, 0)
            self._next += queued * BLOCK + self._stray
            self._resets, self.dropped = False, self.dropped + queued
        self._next += BLOCK
        ready_s = float(self._next / self.rate_hz) + self._rng.exponential(0.05 * self._block_s)
        self.now_s = max(self.now_s + 1e-5, ready_s)
        if self._retunes_s and self.now_s >= self._retunes_s[0]:
            self._retunes_s.popleft()
            self.stream.tune(1e8, None)
            self.now_s += self._behind * self._block_s
        if self.request.done.is_set():
            self.stream.stop()
        return np.arange(self._next - BLOCK, self._next, dtype="<u4").tobytes()


def capture(driver, monkeypatch):
    """One window around each retune."""

    def now_ns():
        return round(driver.now_s * 1e9)

    monkeypatch.setattr(stream_module, "time", SimpleNamespace(
        monotonic=lambda: driver.now_s, monotonic_ns=now_ns, time_ns=now_ns
    ))  # fmt: skip
    stream, request = driver.stream, driver.request
    stream.open()
    with stream.scheduling(request):
        firsts = (stream.clock.index_at(round((each - 0.05) * 1e9)) for each in RETUNES_S)
        request.windows = [Window(first, round(0.29 * driver.rate_hz)) for first in firsts]
    stream.run()
    return request


def offsets(windows):
    """The driver's index less ours, over every usable sample."""
    found = set()
    for each in windows:
        indices = np.frombuffer(each.data, "<u4")[np.array(each.usable) - each.first]
        found |= set((indices - np.array(each.usable)).tolist())
    return found


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("behind", [1.3, 2.6, 3.9])
@pytest.mark.parametrize("block_s", [0.0066, 0.026])
def test_the_count_is_restored_exactly(block_s, behind, seed, monkeypatch):
    driver = Driver(block_s, behind, seed=seed)
    request = capture(driver, monkeypatch)
    assert request.fault is None
    assert driver.dropped >= len(RETUNES_S)
    assert len(offsets(request.windows)) == 1
    assert all(len(each.usable) >= BLOCK for each in request.windows)


@pytest.mark.parametrize(("behind", "drops"), [(0.3, True), (2.0, False), (4.5, False)])
def test_a_reader_that_is_only_behind_loses_nothing(behind, drops, monkeypatch):
    request = capture(Driver(0.026, behind, drops=drops), monkeypatch)
    assert request.fault is None
    assert len(offsets(request.windows)) == 1
    assert all(len(each.usable) == each.count for each in request.windows)


def test_a_loss_that_is_not_whole_blocks_fails_the_round_with_its_cause(monkeypatch):
    driver = Driver(0.026, 1.3, stray=BLOCK // 2)
    driver._retunes_s = deque(RETUNES_S[:1])
    assert "a retune dropped samples" in capture(driver, monkeypatch).fault
