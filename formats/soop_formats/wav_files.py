"""Reads two-channel IQ WAV and RF64 files, as SDR#, HDSDR, SDRuno and others write them."""

import logging
import re
import struct
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from soop_formats.file_names import rate_and_tuning
from soop_formats.files import reading, size_of
from soop_formats.kiwisdr import open_kiwisdr
from soop_formats.sample_check import checked_samples
from soop_formats.stored import Capture, SampleReader, StoredRecording, read_bytes
from soop_protocol import InputError
from soop_protocol.values.recording import Samples
from soop_protocol.wire.sample_codec import decode_samples

SIGNATURES = (b"RIFF", b"RF64", b"BW64")

log = logging.getLogger(__name__)

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {
    (_PCM, 2): "cu8",
    (_PCM, 4): "ci16_le",
    (_PCM, 6): "ci24_le",
    (_PCM, 8): "ci32_le",
    (_FLOAT, 8): "cf32_le",
    (_FLOAT, 16): "cf64_le",
}
"""Each datatype by its WAV encoding and the bytes in one pair of I and Q."""
_SIZE_IS_ELSEWHERE = 0xFFFF_FFFF
_MAX_CHUNKS = 256
_MAX_HEADER_BYTES = 1 << 16
_PREVIEW_SAMPLES = 1 << 14
_RAW_REMEDY = "its header is wrong, so cut that off and give --format {name}"
_SOUND_NAME = re.compile(r"hz_af(?![a-z])|^audio_\d+hz|^gqrx_\d{8}_\d{6}_\d+\.wav")
"""As SDR# and HDSDR, SDR++ and gqrx name what they have demodulated."""
_HIGHEST_SOUND_RATE_HZ = 96_000
_SOUND_CORRELATION = 0.5
"""Left and right are alike. I and Q are uncorrelated, unless a carrier's phase stands still."""


@dataclass
class _Chunks:
    headers: dict[bytes, bytes]
    data_offset: int = 0
    data_bytes: int = 0
    declared_bytes: int = 0


def open_wav(
    path: Path, sample_rate_hz: float | None, frequency_hz: float | None
) -> StoredRecording:
    """Open a WAV recording, with no time: the one in `auxi` is a desktop's, and often local."""
    chunks = _index(path)
    if b"kiwi" in chunks.headers:
        return open_kiwisdr(path, frequency_hz)
    datatype, pair_bytes, header_rate_hz = _layout(chunks.headers.get(b"fmt ", b""), path)
    count = chunks.data_bytes // pair_bytes
    if not count:
        raise InputError(f"{path}: truncated or empty: it holds no samples")
    if chunks.data_bytes != chunks.declared_bytes:
        log.warning(
            "%s: its header's size is wrong, as after a crash; reading the %s samples it holds",
            *(path, f"{count:,}"),
        )
    read: SampleReader = partial(_read_24_bits, path, chunks.data_offset)
    if datatype != "ci24_le":
        read = checked_samples(path, datatype, chunks.data_offset, count, _RAW_REMEDY)
    preview = read(count // 2, min(count - count // 2, _PREVIEW_SAMPLES))
    _refuse_sound(path, preview, header_rate_hz)
    stated = header_rate_hz, _auxi_tuning_hz(chunks.headers.get(b"auxi", b""))
    rate_hz, tuned_hz = rate_and_tuning(path, stated, (sample_rate_hz, frequency_hz))
    return StoredRecording(path, path.stem, rate_hz, (Capture(read, count, tuned_hz),))


def _index(path: Path) -> _Chunks:
    size, chunks, position = size_of(path), _Chunks({}), 12
    with reading(path) as file:
        head = file.read(12)
        if not (head.startswith(SIGNATURES) and head.endswith(b"WAVE")):
            raise InputError(
                f"{path}: not a WAV file; name raw samples by their format, as in .cs16"
            )
        for _ in range(_MAX_CHUNKS):
            if position + 8 > size or b"kiwi" in chunks.headers:
                break
            file.seek(position)
            name, length = struct.unpack("<4sI", file.read(8))
            position += 8
            if name == b"data" and not chunks.data_offset:
                if length == _SIZE_IS_ELSEWHERE:
                    length = int.from_bytes(chunks.headers.get(b"ds64", b"")[8:16], "little")
                chunks.data_offset, chunks.declared_bytes = position, length
                if not _is_chunk_boundary(file, position + length, size):
                    length = size - position
                chunks.data_bytes = length
            else:
                chunks.headers[name] = file.read(min(length, _MAX_HEADER_BYTES))
            position += length + length % 2
    return chunks


def _is_chunk_boundary(file: BinaryIO, position: int, size: int) -> bool:
    """Return whether whole chunks, not more samples, fill the file from here to its end."""
    for _ in range(_MAX_CHUNKS):
        if position + 8 > size:
            break
        file.seek(position + position % 2)
        name, length = struct.unpack("<4sI", file.read(8).ljust(8, b"\0"))
        if not re.fullmatch(rb"[\w ]{4}", name):
            return False
        position += position % 2 + 8 + length
    return position <= size < position + 8


def _layout(fmt: bytes, path: Path) -> tuple[str, int, float]:
    if len(fmt) < 16:
        raise InputError(f"{path}: truncated or damaged: it has no format chunk")
    encoding, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", fmt)
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(fmt[24:26], "little")  # the start of the subformat's GUID
    if channels == 1:
        raise InputError(f"{path}: one channel of real-valued audio; record baseband (IQ) instead")
    if channels != 2:
        raise InputError(f"{path}: it has {channels} channels; save one tuner's I and Q to a file")
    pair_bytes = 2 * ((bits + 7) // 8)
    if (encoding, pair_bytes) not in _DATATYPES:
        raise InputError(
            f"{path}: cannot read WAV encoding {encoding} with {bits} bits; "
            "record uncompressed, as PCM or float"
        )
    return _DATATYPES[encoding, pair_bytes], pair_bytes, float(rate_hz)


def _refuse_sound(path: Path, preview: Samples, rate_hz: float) -> None:
    if np.array_equal(preview.real, preview.imag) and (preview != preview[0]).any():
        sign = "its two channels are the same"
    elif _SOUND_NAME.search(path.name.lower()):
        sign = "its name says"
    elif rate_hz <= _HIGHEST_SOUND_RATE_HZ and _correlation(preview) > _SOUND_CORRELATION:
        sign = "its two channels are alike, as left and right are"
    else:
        return
    raise InputError(
        f"{path}: demodulated sound (real-valued audio), as {sign}; record baseband (IQ) instead"
    )


def _correlation(samples: Samples) -> float:
    if len(samples) < _PREVIEW_SAMPLES // 16:
        return 0.0
    with np.errstate(all="ignore"):  # silence gives NaN, which is no sign of sound
        return float(np.corrcoef(samples.real, samples.imag)[0, 1])


def _auxi_tuning_hz(auxi: bytes) -> float | None:
    """Read the centre frequency: after two Windows SYSTEMTIMEs, or from SDR Console's XML."""
    if found := re.search(rb'RadioCenterFreq="(\d{1,13})"', auxi.replace(b"\0", b"")):
        return float(found[1])
    if len(auxi) < 36:
        return None
    year, month = struct.unpack_from("<HH", auxi)
    is_binary = year < 2200 and month <= 12
    return float(int.from_bytes(auxi[32:36], "little")) if is_binary else None


def _read_24_bits(path: Path, offset_bytes: int, first: int, count: int) -> Samples:
    raw = read_bytes(path, offset_bytes + 6 * first, 6 * count)
    widened = np.zeros((2 * count, 4), np.uint8)
    widened[:, 1:] = np.frombuffer(raw, np.uint8).reshape(-1, 3)
    return decode_samples(widened, "ci32_le")
