"""Random generators seeded by a hash of their purpose, so that all processes draw the same."""

import hashlib
import struct
from typing import Annotated

import numpy as np
from pydantic import Field

Seed = Annotated[int, Field(ge=0, lt=2**63)]
_DECIMALS = 7
"""In degrees of latitude, this is a centimetre."""


def derive_seed(*purpose: int | float | str) -> int:
    return int.from_bytes(_digest(purpose, 8)) >> 1


def generator(*purpose: int | float | str) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(derive_seed(*purpose)))


def uniforms(*purpose: int | float | str) -> list[float]:
    """Return four numbers that are uniform between 0 and 1, far faster than a new generator."""
    return [(word + 0.5) / 2**32 for word in struct.unpack("<4I", _digest(purpose, 16))]


def _digest(purpose: tuple[int | float | str, ...], size: int) -> bytes:
    # The last bits of a computed float, such as a mast's latitude, depend on the processor.
    # Adding zero turns -0.0 into 0.0.
    rounded = [
        round(each, _DECIMALS) + 0.0 if isinstance(each, float) else each for each in purpose
    ]
    return hashlib.blake2b(ascii(tuple(rounded)).encode(), digest_size=size).digest()
