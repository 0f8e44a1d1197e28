"""DAB transmission mode I, as clause 14 of ETSI EN 300 401 defines it.

A frame is a null symbol, the phase reference symbol and 75 symbols of data. In every second frame
each transmitter fills the null symbol with a few carriers of its own: its identification, or TII.
"""

from functools import cache
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

SAMPLE_RATE_HZ = 2.048e6
"""The standard counts time in samples at this rate."""
NULL_SAMPLES, PREFIX_SAMPLES, SYMBOL_SAMPLES = 2656, 504, 2048
SYMBOLS = 76
FRAME_S = 0.096
SPACING_HZ = 1e3
CARRIERS = np.r_[-768:0, 1:769]
BANDWIDTH_HZ = SPACING_HZ * len(CARRIERS)

MAIN_IDS, SUB_IDS = 70, 24
Tii = tuple[Annotated[int, Field(ge=0, lt=MAIN_IDS)], Annotated[int, Field(ge=0, lt=SUB_IDS)]]
"""A transmitter's main id and sub id."""

# In quarter turns. Each run of 32 carriers takes a row of h twice over, and adds its own n.
_H = "0200001120002211", "0323013021232330", "0002021322022013", "0121033223212132"
_ROWS = "0123" * 6 + "0321" * 6
_N = "120132232123123322211312" + "311122102233021333303011"


@cache
def phase_reference() -> NDArray[np.complex64]:
    """Return the value of each of `CARRIERS` in the phase reference symbol."""
    turns = [int(h) + int(n) for row, n in zip(_ROWS, _N, strict=True) for h in 2 * _H[int(row)]]
    return np.array([1j**each for each in turns], np.complex64)


@cache
def tii_pairs() -> NDArray[np.intp]:
    """Return the 16 pairs of carriers of each id, by main id, sub id and pair.

    Each is the index in `CARRIERS` of the lower of two neighbours. Both are sent with the lower's
    reference phase. The sub id picks a comb of 8 pairs in each quarter of the band, and the main id
    picks 4 of the 8: its pattern is the next byte, in rising order, that has four ones.
    """
    patterns = [byte for byte in range(256) if byte.bit_count() == 4]
    teeth = np.array([[b for b in range(8) if pattern & 128 >> b] for pattern in patterns])
    first_comb = (384 * np.arange(4)[:, None] + 48 * teeth[:, None]).reshape(MAIN_IDS, 1, -1)
    pairs: NDArray[np.intp] = first_comb + 2 * np.arange(SUB_IDS)[:, None]
    return pairs
