"""Opens a recording in any supported format: SigMF, WAV, NumPy, MATLAB, SDRangel or raw."""

import logging
import math
from dataclasses import replace
from pathlib import Path

from soop_formats import mat_files, npy_files, portapack, sdriq_files, wav_files
from soop_formats.checking import quote
from soop_formats.coarse_stamps import coarse_stamps
from soop_formats.file_names import rate_and_tuning, read_name
from soop_formats.files import exists, size_of
from soop_formats.overlap import one_sided_time, second_start_ns
from soop_formats.sample_check import checked_samples
from soop_formats.sigmf_archives import open_archive
from soop_formats.sigmf_files import DATA, META, open_sigmf, pair_of
from soop_formats.stored import (
    MAX_RECORDING_SAMPLES,
    Capture,
    StoredRecording,
    count_samples,
    read_bytes,
)
from soop_protocol import InputError, Recording
from soop_protocol.wire.sample_codec import DATATYPES

log = logging.getLogger(__name__)

_FORMATS = (
    {name: name for name in DATATYPES}
    | {"complex16u": "cu8", "complex32u": "cu16_le", "cf64": "cf64_le"}
    | dict.fromkeys(("cs8", "sc8", "c8", "complex16s"), "ci8")
    | dict.fromkeys(("cs16", "sc16", "ci16", "c16", "complex32s"), "ci16_le")
    | dict.fromkeys(("cf32", "fc32", "cfile", "complex"), "cf32_le")
    | dict.fromkeys(("kiwi", "kiwisdr", "wav", "rf64"), "wav")
    | {"sigmf": "archive", "npy": "npy", "mat": "mat", "sdriq": "sdriq"}
)
"""Each format by its name in `--format`, which is also the usual extension."""
_CHOICES = "cu8 (rtl_sdr), cs8 (HackRF), cs16, cf32 (GNU Radio), sigmf, wav, npy, mat or sdriq"
_OPENERS = {
    "sigmf": open_sigmf,
    "archive": open_archive,
    "wav": wav_files.open_wav,
    "npy": npy_files.open_npy,
    "mat": mat_files.open_mat,
    "sdriq": sdriq_files.open_sdriq,
}
"""The readers of files that describe their own samples."""
_COMPRESSED = (".gz", ".xz", ".bz2", ".zst", ".zip", ".npz", ".7z", ".coco")
_SOUND = (".mp3", ".ogg", ".opus", ".m4a", ".aac")


def read_recording(
    path: Path | str,
    *,
    format: str | None = None,
    sample_rate_hz: float | None = None,
    frequency_hz: float | None = None,
) -> Recording:
    """Read a whole recording. The keywords supply what the file itself does not state."""
    stored = open_recording(Path(path), format, sample_rate_hz, frequency_hz)
    if fault := coarse_stamps([stored]):
        log.warning("%s", fault)
    return _load(stored)


def open_recording(
    path: Path, format: str | None, sample_rate_hz: float | None, frequency_hz: float | None
) -> StoredRecording:
    """Checks a recording and indexes it, without loading its samples."""
    kind = _kind_of(path, format)
    if kind in _OPENERS:
        stored = _OPENERS[kind](path, sample_rate_hz, frequency_hz)
    else:
        count = count_samples(path, size_of(path), kind)
        read = checked_samples(path, kind, 0, count, "give --format {name}")
        stated = portapack.stated_rate_and_tuning(path)
        rate_hz, tuned_hz = rate_and_tuning(path, stated, (sample_rate_hz, frequency_hz))
        stored = StoredRecording(path, path.stem, rate_hz, (Capture(read, count, tuned_hz),))
    if sample_rate_hz and not math.isclose(sample_rate_hz, stored.sample_rate_hz, rel_tol=1e-9):
        log.warning("%s: using its own sample rate, %.10g Hz", path, stored.sample_rate_hz)
    return stored


def load_round(first: StoredRecording, second: StoredRecording) -> tuple[Recording, Recording]:
    """Load two agents' recordings, with comparable clocks and distinct ids."""
    one, other = _load(first), _load(second)
    if note := one_sided_time(first, second):
        log.warning("%s", note)
    if first.start_ns is None or second.start_ns is None:
        one, other = (replace(r, start_ns=0, declared_offset_ns=0) for r in (one, other))
    else:
        other = replace(other, start_ns=one.start_ns + second_start_ns(first, second)[0])
    if one.agent == other.agent:
        ids = f"{one.agent}-1", f"{one.agent}-2"
        log.warning("both recordings have the id %s; calling them %s and %s", one.agent, *ids)
        one, other = replace(one, agent=ids[0]), replace(other, agent=ids[1])
    return one, other


def _load(stored: StoredRecording) -> Recording:
    count = sum(capture.count for capture in stored.captures)
    if count > MAX_RECORDING_SAMPLES:
        raise InputError(
            f"{stored.path}: {count:,} samples are over the limit of {MAX_RECORDING_SAMPLES:,} "
            "for one round; cut it shorter"
        )
    snippets = tuple(stored.snippet(capture, 0, capture.count) for capture in stored.captures)
    return Recording(stored.agent, snippets, stored.start_ns or 0, stored.declared_offset_ns)


def _kind_of(path: Path, format: str | None) -> str:
    """Detect a file's format. Its own header overrides `format`, which may be for its partner."""
    given = _FORMATS.get(format.strip().lower()) if format else None
    if format and not given:
        raise InputError(f"unknown format {quote(format)}; use {_CHOICES}")
    has_metadata, extension = exists(pair_of(path)[0]), path.suffix.lower()
    if extension == META or (has_metadata and (extension == DATA or not path.is_file())):
        return "sigmf"
    by_extension = _FORMATS.get(extension.removeprefix("."))
    if kind := _kind_by_content(path) or (by_extension if by_extension in _OPENERS else None):
        return kind
    if kind := given or by_extension:
        return "sigmf" if kind == "archive" else kind
    if extension == DATA:
        raise InputError(f"{path}: {pair_of(path)[0].name} is missing; restore it or give --format")
    if extension in _SOUND:
        raise InputError(f"{path}: this is demodulated sound; record baseband (IQ) instead")
    if extension in _COMPRESSED:
        raise InputError(f"{path}: it is compressed; unpack it first")
    if named := read_name(path).format:
        log.info("%s: took the format %s from its name", path, named)
        return _FORMATS[named]
    raise InputError(f"{path}: its name does not tell its format; give --format {_CHOICES}")


def _kind_by_content(path: Path) -> str | None:
    head = read_bytes(path, 0, min(size_of(path), 512))
    if head.startswith(wav_files.SIGNATURES) and head[8:12] == b"WAVE":
        return "wav"
    if head.startswith(npy_files.SIGNATURE):
        return "npy"
    if head.startswith(mat_files.SIGNATURE):
        return "mat"
    if sdriq_files.is_sdriq(head):
        return "sdriq"
    if head[257:262] == b"ustar":
        return "archive"
    if b"rx_rate" in head and b"rx_time" in head:
        raise InputError(
            f"{path}: GNU Radio's File Meta Sink put headers among its samples; "
            "record with a File Sink, or with a detached header"
        )
    return None
