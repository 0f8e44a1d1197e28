"""Reads SDRangel's .sdriq files: a header of 32 bytes, then 16 or 24-bit samples."""

import struct
import zlib
from pathlib import Path

from soop_formats.file_names import rate_and_tuning
from soop_formats.files import size_of
from soop_formats.sample_check import checked_samples
from soop_formats.stored import Capture, StoredRecording, count_samples, read_bytes
from soop_protocol import InputError
from soop_protocol.values.recording import Samples

_HEADER = struct.Struct("<IQQIII")
"""The rate, the tuning, the start, the bits in a sample, padding, and a CRC-32 of all that."""
_LAYOUTS = {16: ("ci16_le", 1), 24: ("ci32_le", 256)}
"""The datatype by the bits in a sample, and the gain that makes full scale 1."""
_MILLISECONDS = range(10**11, 9 * 10**12)
"""Old files count seconds, which is too coarse to use."""


def is_sdriq(head: bytes) -> bool:
    """Whether a file's first bytes are a header with the right checksum."""
    if len(head) < _HEADER.size:
        return False
    return zlib.crc32(head[: _HEADER.size - 4]) == int(_HEADER.unpack_from(head)[-1])


def open_sdriq(
    path: Path, sample_rate_hz: float | None, frequency_hz: float | None
) -> StoredRecording:
    size = size_of(path)
    if size <= _HEADER.size:
        raise InputError(f"{path}: truncated or empty: it holds no samples")
    if not is_sdriq(head := read_bytes(path, 0, _HEADER.size)):
        raise InputError(
            f"{path}: its header's checksum is wrong, so it is damaged or not SDRangel's; "
            "repair it with SDRangel's rescuesdriq"
        )
    header_rate_hz, header_hz, start_ms, bits, *_ = _HEADER.unpack(head)
    if bits not in _LAYOUTS:
        raise InputError(f"{path}: its header gives samples of {bits} bits, and not 16 or 24")
    datatype, gain = _LAYOUTS[bits]
    count = count_samples(path, size - _HEADER.size, datatype)
    unscaled = checked_samples(path, datatype, _HEADER.size, count, "correct its header")

    def read(first: int, count: int) -> Samples:
        return unscaled(first, count) * gain

    stated = float(header_rate_hz), float(header_hz)
    rate_hz, tuned_hz = rate_and_tuning(path, stated, (sample_rate_hz, frequency_hz))
    start_ns = start_ms * 10**6 if start_ms in _MILLISECONDS else None
    return StoredRecording(path, path.stem, rate_hz, (Capture(read, count, tuned_hz),), start_ns)
