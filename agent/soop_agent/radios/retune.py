"""Measures how long a radio takes to retune, and gives the shortest guard that is safe.

A radio marks no sample. But it obeys its commands in turn, so a change of gain that follows the
retune shows as a step in the level once the retune is done.
"""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from soop_agent.radios.device import RadioError
from soop_agent.radios.streaming import StreamingRadio
from soop_protocol import Snippet

_RETUNES = 16
_GAINS_DB = 0.0, 40.0
_LONGEST_S = 1.0
_BLOCK_S = 0.001
_LEAST_STEP_DB = 6.0
_MARGIN = 1.1  # for a retune that is slower than any of those timed
_LATE_COMMAND_S = 0.025  # for a host that is late to send it


async def longest_retune_s(radio: StreamingRadio, tunings_hz: Sequence[float]) -> float | None:
    """Time retunes among these frequencies. Return the longest, or None if most show no step."""
    delays_s, watch_s = list[float](), _LONGEST_S
    settings = zip(itertools.cycle(tunings_hz), itertools.cycle(_GAINS_DB))
    for turn, (frequency_hz, gain_db) in enumerate(itertools.islice(settings, _RETUNES + 1)):
        delay_s = None
        with suppress(RadioError):
            delay_s = step_s(await radio.watch_retune(frequency_hz, gain_db, watch_s))
        if delay_s is not None:
            delays_s.append(delay_s)
        elif turn - len(delays_s) > _RETUNES // 2:
            return None
        # After a retune that showed nothing, the next is watched in full, as it may be slow.
        watch_s = _LONGEST_S if delay_s is None else min(2 * max(delays_s) + 0.1, _LONGEST_S)
    return max(delays_s)


def step_s(snippet: Snippet) -> float | None:
    """Return when the level steps, by the least-squares fit of one step to it in dB."""
    size = max(round(snippet.sample_rate_hz * _BLOCK_S), 1)
    blocks = snippet.samples[: len(snippet.samples) // size * size].reshape(-1, size)
    levels_db = 10 * np.log10(blocks.var(axis=1, dtype=complex).real + 1e-9)
    before = np.arange(1, len(levels_db))
    shares = before * (len(levels_db) - before) / len(levels_db)
    sums_db = np.cumsum(levels_db - levels_db.mean())[:-1]
    best = int(np.argmax(sums_db**2 / shares))
    if abs(sums_db[best]) / shares[best] < _LEAST_STEP_DB:
        return None
    return max(snippet.start_s + (best + 1) * size / snippet.sample_rate_hz, 0.0)


def safe_guard_s(retune_s: float) -> float:
    return math.ceil(1e3 * (_MARGIN * retune_s + _LATE_COMMAND_S)) / 1e3
