"""Restores the sample count of a driver that drops its queued blocks at a retune. It does no I/O.

The loss is a whole number of blocks, and every later block seems late by that many. A reader that
is merely behind catches up, so a lateness that holds steady is the loss.
"""

import math
from typing import NamedTuple

from soop_agent.radios.device import SamplesLostError
from soop_agent.radios.sample_clock import SampleClock

_TOLERANCE_BLOCKS = 0.25  # for the clock's error, and the delay of the promptest block
_STEADY_BLOCKS, _STEADY_NS = 3, 50_000_000  # a lateness must hold for both
_PATIENCE_NS = 1_000_000_000
_NOT_RESTORED = "a retune dropped samples, and their times of arrival do not show how many"


class Block(NamedTuple):
    """The samples of one read."""

    data: bytes
    samples: int
    arrived_ns: int
    near_retune: bool = False
    """Whether a retune came during this read or the one before, so that a gap may precede it."""
    missing: int = 0
    """How many samples before it were lost."""


class DroppedBlocks:
    """Holds back the blocks after a retune until their place in the stream is known."""

    def __init__(self, clock: SampleClock) -> None:
        self._clock = clock
        self._held: list[Block] = []
        self._late_blocks: list[float] = []
        self._checked_until_ns = -math.inf

    def add(self, block: Block, count: int) -> list[Block]:
        """Return the blocks that can now be counted. `count` covers all those returned before."""
        count += sum(each.samples for each in self._held)
        end_ns = self._clock.reading_ns(count + block.samples)
        length_ns = end_ns - self._clock.reading_ns(count)
        late = self._clock.late_ns(count + block.samples, block.arrived_ns) / length_ns
        if late < -2 * _TOLERANCE_BLOCKS and block.arrived_ns < self._checked_until_ns:
            raise SamplesLostError(_NOT_RESTORED)  # too many were put back
        if not (self._held or block.near_retune):
            return [block]
        self._held.append(block)
        self._late_blocks.append(late)
        if late < 1 - _TOLERANCE_BLOCKS:
            return self._release(self._held)
        if restored := self._restored(max(_STEADY_BLOCKS, math.ceil(_STEADY_NS / length_ns))):
            self._checked_until_ns = block.arrived_ns + _PATIENCE_NS
            return self._release(restored)
        if block.arrived_ns - self._held[0].arrived_ns > _PATIENCE_NS:
            raise SamplesLostError(_NOT_RESTORED)
        return []

    def _restored(self, steady: int) -> list[Block] | None:
        """Return the held blocks with the gap in its place, if the last few agree on its size."""
        held, last = self._held, self._late_blocks[-steady:]
        # The blocks before the last place that the gap can have may lie on either side of it.
        unsure = max(n for n, each in enumerate(held) if each.near_retune)
        lost, size = round(min(last)), held[-1].samples
        is_steady = len(held) - unsure >= steady and max(last) < lost + 1 - _TOLERANCE_BLOCKS
        is_whole = abs(min(last) - lost) < _TOLERANCE_BLOCKS
        if not (is_steady and is_whole and all(each.samples == size for each in held)):
            return None
        return [held[unsure]._replace(missing=(lost + unsure) * size), *held[unsure + 1 :]]

    def _release(self, blocks: list[Block]) -> list[Block]:
        self._held, self._late_blocks = [], []
        return blocks
