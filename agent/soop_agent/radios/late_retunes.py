"""Finds the dwells that seem to begin on the previous dwell's frequency, from their spectra.

This is only a suspicion: a burst that starts within a dwell can look the same.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from soop_protocol import Snippet
from soop_protocol.values.recording import Samples

_BANDS = 16
_END_SAMPLES = 8192  # which give each band's level to 0.2 dB
_DISTINCT_DB = 1.5
"""Two spectra that are this far apart, as an RMS over the bands, are of different signals."""
_CLOSER = 3


class LateRetunes:
    """Compares each dwell's start with its own end, and with the end of the dwell before."""

    def __init__(self, *, is_timed: bool) -> None:
        """Unless the retunes have been timed, any two first dwells that look alike are suspect."""
        self._were_distinct = set[tuple[float, float]]() if is_timed else None

    def suspects(self, snippets: Sequence[Snippet]) -> list[tuple[float, float]]:
        """Return the retunes that seem late, each as the frequencies before and after."""
        usable = [each for each in snippets if len(each.samples) >= 2 * _END_SAMPLES]
        suspects, distinct = [], set()
        for before, after in pairwise(usable):
            retune = before.frequency_hz, after.frequency_hz
            old, new = (_spectrum_db(each.samples[-_END_SAMPLES:]) for each in (before, after))
            start = _spectrum_db(after.samples[:_END_SAMPLES])
            if _apart_db(old, new) > _DISTINCT_DB:
                distinct.add(retune)
                if _CLOSER * _apart_db(start, old) < _apart_db(start, new):
                    suspects.append(retune)
            elif self._were_distinct is None or retune in self._were_distinct:
                suspects.append(retune)  # the whole dwell may be on the old frequency
        self._were_distinct = distinct
        return suspects


def _spectrum_db(samples: Samples) -> NDArray[np.float64]:
    power = np.abs(fft.fft(samples.reshape(-1, _BANDS))) ** 2
    return np.asarray(10 * np.log10(power.mean(axis=0) + 1e-12), np.float64)


def _apart_db(one: NDArray[np.float64], other: NDArray[np.float64]) -> float:
    return float(np.sqrt(np.mean((one - other) ** 2)))
