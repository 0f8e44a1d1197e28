"""Measures how long a radio takes to retune, and gives the shortest guard that is safe.

A radio marks no sample. But it obeys its commands in turn, so a change of gain that follows the
retune shows as a step in the level once the retune is done.
"""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from soop_agent.radios.device import RadioError
from soop_agent.radios.streaming import StreamingRadio
from soop_protocol import Snippet

_RETUNES = 16
_GAINS_DB = 0.0, 40.0
_LONGEST_S = 1.0
_BLOCK_S = 0.001
_SMOOTHING_BLOCKS = 5  # a median of these ignores a click, or DAB's null symbol
_LEAST_STEP_DB = 6.0
_MARGIN = 1.1  # for a retune that is slower than any of those timed
_LATE_COMMAND_S = 0.008  # a command that is later than this costs the start of its dwell


async def longest_retune_s(
    radio: StreamingRadio, tunings_hz: Sequence[float], retunes: int = _RETUNES
) -> float | None:
    """Time retunes among these frequencies. Return the longest, or None if most show no step."""
    delays_s, watch_s = list[float](), _LONGEST_S
    settings = zip(itertools.cycle(tunings_hz), itertools.cycle(_GAINS_DB))
    for turn, (frequency_hz, gain_db) in enumerate(itertools.islice(settings, retunes + 1)):
        delay_s = None
        with suppress(RadioError):
            delay_s = step_s(await radio.watch_retune(frequency_hz, gain_db, watch_s))
        if turn and delay_s is not None:  # the first may have waited behind earlier commands
            delays_s.append(delay_s)
        elif turn - len(delays_s) > retunes // 2:
            return None
        # After a retune that showed nothing, the next is watched in full, as it may be slow.
        slowest_s = math.inf if delay_s is None else max(delays_s, default=delay_s)
        watch_s = min(2 * slowest_s + 0.1, _LONGEST_S)
    return max(delays_s)


def step_s(snippet: Snippet) -> float | None:
    """Return when the level steps: where all the levels before lie furthest from all those after.

    The levels of a bursty or fading signal overlap, and so are not taken for the step.
    """
    size = max(round(snippet.sample_rate_hz * _BLOCK_S), 1)
    blocks = snippet.samples[: len(snippet.samples) // size * size].reshape(-1, size)
    levels_db = 10 * np.log10(blocks.var(axis=1, dtype=complex).real + 1e-9)
    levels_db = np.median(sliding_window_view(levels_db, _SMOOTHING_BLOCKS), axis=1)
    # The block between the two parts may hold the step itself.
    steps_db = np.maximum(
        *(
            np.minimum.accumulate(each[::-1])[::-1][2:] - np.maximum.accumulate(each)[:-2]
            for each in (levels_db, -levels_db)
        )
    )
    if steps_db.max() < _LEAST_STEP_DB:
        return None
    after = int(np.argmax(steps_db)) + 2 + _SMOOTHING_BLOCKS // 2
    return max(snippet.start_s + after * size / snippet.sample_rate_hz, 0.0)


def safe_guard_s(retune_s: float) -> float:
    return math.ceil(1e3 * (_MARGIN * retune_s + _LATE_COMMAND_S)) / 1e3
