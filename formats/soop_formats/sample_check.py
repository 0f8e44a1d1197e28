"""Checks that bytes look like the datatype claimed for them, from the histogram at each position.

Received samples lie around zero. So the top byte of a signed value is near 0, that of an unsigned
one is near 128, and a float's holds a few exponents, while the low byte of a wider value is flat.
Bytes that show none of this, as when they are clipped or synthetic, pass for any datatype.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from soop_formats.stored import SampleReader, packed_samples, read_bytes
from soop_protocol import InputError
from soop_protocol.wire.sample_codec import sample_bytes

Bytes = NDArray[np.uint8]

USUAL_NAMES = {"ci8": "cs8", "ci16_le": "cs16", "cf32_le": "cf32"}

_ROW_BYTES = 16  # a whole number of samples in every datatype
_PIECES, _PIECE_SAMPLES, _LEAST_ROWS = 16, 2048, 128
_NEAR = 16
_PEAK_RATIO = 8
"""A carrier at full scale is at most 4 times as often near its limits as near zero."""


def checked_samples(
    path: Path, datatype: str, offset_bytes: int, count: int, remedy: str
) -> SampleReader:
    """Return a reader of packed samples, once `check_samples` has passed them."""
    size = sample_bytes(datatype)

    def read(first: int, count: int) -> bytes:
        return read_bytes(path, offset_bytes + first * size, count * size)

    check_samples(path, datatype, count, read, remedy)
    return packed_samples(path, datatype, offset_bytes)


def check_samples(
    path: Path, datatype: str, count: int, read: Callable[[int, int], bytes], remedy: str
) -> None:
    """Refuse samples that look like another datatype. `remedy` may name it, as `{name}`."""
    firsts = range(0, count, max(-(-count // _PIECES), _PIECE_SAMPLES))
    # Pieces start on a row, so that a wider datatype's bytes keep their positions.
    starts = (first - first % _ROW_BYTES for first in firsts)
    pieces = (read(start, min(_PIECE_SAMPLES, count - start)) for start in starts)
    raw = b"".join(each[: len(each) - len(each) % _ROW_BYTES] for each in pieces)
    likely = likely_datatype(np.frombuffer(raw, np.uint8).reshape(-1, _ROW_BYTES))
    if likely and likely != datatype:
        claimed, name = (USUAL_NAMES.get(each, each) for each in (datatype, likely))
        raise InputError(
            f"{path}: the samples do not look like {claimed}, but like {name}; "
            + remedy.format(name=name)
        )


def likely_datatype(rows: Bytes) -> str | None:
    """Return the datatype that rows of 16 bytes clearly have, if any."""
    rows = rows[rows.any(axis=1)]  # a squelch writes zeros, which are the same in every datatype
    if len(rows) < _LEAST_ROWS:
        return None
    for size in (2, 1, 4, 8):
        values = rows.reshape(-1, size)
        for order, ordered in (("_le", values), ("_be", values[:, ::-1])):
            if kind := _byte_kind(rows) if size == 1 else _wide_kind(ordered):
                return f"c{kind}{8 * size}{order * (size > 1)}"
    return None


def _byte_kind(rows: Bytes) -> str | None:
    """`i` or `u`, if the bytes at every position are 8-bit values of that kind."""
    # Clipping piles unsigned values up at what would be a signed zero, and the reverse. So the
    # codes at those places are left out: more of them if the values are large enough to clip.
    edge = 1 if np.mean((rows + _NEAR) % 128 < 2 * _NEAR) > 0.99 else 3
    lanes = rows.reshape(-1, 4).T
    kinds = {_centre(each[(each + edge) % 128 >= 2 * edge], len(each)) for each in lanes}
    is_doubled = np.mean(rows[:, ::2] == rows[:, 1::2]) > 0.9  # as 16 bits, made by scaling by 257
    return kinds.pop() if len(kinds) == 1 and not is_doubled else None


def _wide_kind(values: Bytes) -> str | None:
    """`i`, `u` or `f`, if rows of bytes are values of that kind, the lowest byte first."""
    both = values[::2], values[1::2]  # I and Q must agree
    size = values.shape[1]
    if size >= 4 and all(_is_float(each) for each in both):
        return "f"
    if size == 8 or not all(map(_has_low_bytes, both)):
        return None
    kinds = {_centre(each[:, -1], len(each)) for each in both}
    return kinds.pop() if len(kinds) == 1 and np.ptp(values[:, -1]) else None


def _centre(top: Bytes, count: int) -> str | None:
    """`i` if these bytes, of `count` in all, lie around 0, and `u` if around 128."""
    signed, unsigned = (int(np.sum((top ^ zero) + _NEAR < 2 * _NEAR)) for zero in (0, 128))
    if max(signed, unsigned) < max(_PEAK_RATIO * min(signed, unsigned), count / 8):
        return None
    return "i" if signed > unsigned else "u"


def _has_low_bytes(values: Bytes) -> bool:
    """Whether the lower half of each value is that of a wider one."""
    return any(map(_is_flat, values.T[: values.shape[1] // 2])) or _is_sign_extended(values)


def _is_flat(low: Bytes) -> bool:
    shares = np.bincount(low // 32, minlength=8) / len(low)
    return bool(shares.min() > shares.max() / 2)


def _is_sign_extended(values: Bytes) -> bool:
    """Whether the values are mostly so small that their top byte only repeats their sign."""
    low, top = values[:, 0].view(np.int8), values[:, -1]
    sides = top[low > 0] == 0, top[low < 0] == 255
    return all(len(each) > len(low) / 16 and each.mean() > 0.75 for each in sides)


def _is_float(values: Bytes) -> bool:
    """Whether the values have both signs and an exponent, and are not each two narrower ones."""
    top, middle = values[:, -1], values[:, values.shape[1] // 2 - 1]
    return 0.1 < float(np.mean(top >= 128)) < 0.9 and _is_exponent(top) and not _is_exponent(middle)


def _is_exponent(top: Bytes) -> bool:
    """Whether these could be the top bytes of floats of about one ordinary size."""
    exponents = (top[top % 128 > 0] % 128).astype(int)
    if len(exponents) < len(top) / 4:
        return False
    usual = np.median(exponents)
    return bool(abs(usual - 63) < 20 and np.mean(np.abs(exponents - usual) <= 5) > 0.9)
