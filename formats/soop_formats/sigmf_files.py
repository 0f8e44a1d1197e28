"""Reads and writes SigMF pairs of a metadata file and a data file.

The sigmf package validates what is written (in the tests), but is not the reader: it keeps
times to the microsecond, which is 300 m, and centres unsigned samples half a step off.
"""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from soop_formats.checking import check, quote
from soop_formats.files import exists, size_of, with_extension, write_atomically
from soop_formats.sample_check import checked_samples
from soop_formats.sigmf_segments import Core, Count, Segment, Timing
from soop_formats.stored import (
    Capture,
    StoredRecording,
    count_samples,
    packed_samples,
    read_bytes,
    stated_or_given,
)
from soop_formats.text import parse_json, read_text
from soop_formats.timestamps import format_time_ns
from soop_protocol import InputError, Recording
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.wire.sample_codec import (
    DATATYPES,
    encode_samples,
    narrowest_datatype,
    sample_bytes,
)

META, DATA = ".sigmf-meta", ".sigmf-data"
MAX_CAPTURES = 4096
_MAX_HASHED_BYTES = 64 << 20
_KNOWN_EXTENSIONS = (
    "soopnav",
    "antenna",
    "capture_details",
    "signal",
    "traceability",
    "adsb",
    "wifi",
)
"""Ours, and those of SigMF's own that only describe a recording."""


class Dataset(NamedTuple):
    """The location of the samples: a whole file, or part of an archive."""

    path: Path
    offset_bytes: int
    size_bytes: int


class _Global(Core):
    datatype: str
    sample_rate: Annotated[float, Field(gt=0)] | None = None
    num_channels: int = 1
    offset: Count = 0
    dataset: str | None = None
    trailing_bytes: Count = 0
    sha512: str | None = None
    extensions: object = None
    agent: str | None = Field(None, alias="soopnav:agent")
    declared_offset_ns: int = Field(
        0, alias="soopnav:declared_offset_ns", gt=-(1 << 63), lt=1 << 63
    )


class _Metadata(BaseModel):
    header: _Global = Field(alias="global")
    captures: Annotated[list[Segment], Field(max_length=MAX_CAPTURES)] = []


def pair_of(path: Path) -> tuple[Path, Path]:
    """Return the metadata and the data file's paths, from either of them or from their stem."""
    extension = path.suffix.lower()
    if extension not in (META, DATA):
        path, extension = Path(f"{path}{META}"), ""
    meta, data = (
        path if each == extension else with_extension(path, each) for each in (META, DATA)
    )
    return meta, data


def files_of(path: Path) -> tuple[Path, Path]:
    """Return the metadata file and the file with its samples, which `core:dataset` may name."""
    meta_path = pair_of(path)[0]
    dataset = _parse_metadata(read_text(meta_path), meta_path).header.dataset
    return meta_path, _data_file(meta_path, dataset)


def _data_file(meta_path: Path, dataset: str | None) -> Path:
    return meta_path.parent / Path(dataset).name if dataset else pair_of(meta_path)[1]


def open_sigmf(
    path: Path, sample_rate_hz: float | None, frequency_hz: float | None
) -> StoredRecording:
    meta_path = pair_of(path)[0]

    def find(dataset: str | None) -> Dataset:
        file = _data_file(meta_path, dataset)
        if not exists(file):
            raise InputError(
                f"{meta_path}: metadata only; its samples should be in {file.name[:255]}, "
                "which is missing"
            )
        return Dataset(file, 0, size_of(file))

    return open_dataset(meta_path, read_text(meta_path), find, sample_rate_hz, frequency_hz)


def open_dataset(
    meta_path: Path,
    text: str,
    find: Callable[[str | None], Dataset],
    sample_rate_hz: float | None,
    frequency_hz: float | None,
) -> StoredRecording:
    """Open the recording that this metadata describes. `find` locates its `core:dataset`."""
    metadata = _parse_metadata(text, meta_path)
    header, segments = metadata.header, metadata.captures or [Segment.model_validate({})]
    datatype = _complex_datatype(header, meta_path)
    _check_extensions(header.extensions, meta_path)
    data = find(header.dataset)
    rate_hz = stated_or_given(meta_path, header.sample_rate, sample_rate_hz, "--sample-rate")
    extents = _extents(header, segments, datatype, data)
    _verify(header.sha512, data)
    if not header.agent:  # what soopnav wrote is right, whatever it holds
        offset_bytes, count = max(extents, key=lambda each: each[1])
        remedy = "correct core:datatype"
        checked_samples(data.path, datatype, data.offset_bytes + offset_bytes, count, remedy)
    timing = Timing.of(segments, rate_hz, meta_path)
    captures = tuple(
        Capture(
            packed_samples(data.path, datatype, data.offset_bytes + offset_bytes),
            count,
            stated_or_given(meta_path, segment.frequency, frequency_hz, "--frequency"),
            start_s,
        )
        for segment, (offset_bytes, count), start_s in zip(
            segments, extents, timing.starts_s, strict=True
        )
    )
    agent = header.agent or meta_path.stem
    return StoredRecording(
        meta_path,
        agent,
        rate_hz,
        captures,
        timing.start_ns,
        header.declared_offset_ns,
        stamp_step_s=None if header.agent else timing.stamp_step_s,
        leap_ns=timing.leap_ns,
    )


def _parse_metadata(text: str, path: Path) -> _Metadata:
    return check(_Metadata, parse_json(text, path), str(path))


def _complex_datatype(header: _Global, path: Path) -> str:
    datatype = header.datatype.strip().lower()
    if datatype.startswith(("rf", "ri", "ru")):
        raise InputError(
            f"{path}: core:datatype {quote(datatype)} is real-valued; record complex (IQ) samples"
        )
    if header.num_channels != 1:
        raise InputError(
            f"{path}: core:num_channels is {header.num_channels}; save one channel to a file"
        )
    if datatype.startswith(("cu8_", "ci8_")):  # a byte order on single bytes is harmless
        datatype = datatype[:3]
    if datatype not in DATATYPES:
        raise InputError(
            f"{path}: unknown core:datatype {quote(datatype)}; use one of {', '.join(DATATYPES)}"
        )
    return datatype


def _check_extensions(extensions: object, path: Path) -> None:
    """Refuse an unknown extension that is not optional, since it may change what samples mean."""
    required: list[object] = []
    if isinstance(extensions, dict):  # before SigMF 1.0, each name had its version or "optional"
        required = [name for name, version in extensions.items() if version != "optional"]
    elif isinstance(extensions, list):
        listed = (each for each in extensions if isinstance(each, dict))
        required = [each.get("name") for each in listed if each.get("optional") is False]
    if unknown := [str(name) for name in required if name not in _KNOWN_EXTENSIONS]:
        raise InputError(
            f"{path}: it requires the SigMF extension {quote(unknown[0])}, which soopnav does not "
            'know; if the samples and times are plain without it, mark it "optional": true'
        )


def _extents(
    header: _Global, segments: list[Segment], datatype: str, data: Dataset
) -> list[tuple[int, int]]:
    """Return each segment's offset in bytes and its count of samples."""
    framing_bytes = header.trailing_bytes + sum(segment.header_bytes for segment in segments)
    path = data.path
    total = count_samples(path, data.size_bytes - framing_bytes, datatype)
    # Writers differ on whether core:offset is counted in the indices.
    origin = header.offset if segments[0].sample_start >= header.offset else 0
    starts = [segment.sample_start - origin for segment in segments]
    if starts != sorted(set(starts)):
        raise InputError(f"{path}: core:sample_start must rise from each capture to the next")
    if starts[-1] >= total:
        raise InputError(
            f"{path}: truncated: it holds {max(total, 0):,} samples, "
            f"but its last capture starts at sample {starts[-1]:,}"
        )
    extents, skipped = [], 0
    for segment, start, end in zip(segments, starts, [*starts[1:], total], strict=True):
        skipped += segment.header_bytes
        extents.append((skipped + start * sample_bytes(datatype), end - start))
    return extents


def _verify(sha512: str | None, data: Dataset) -> None:
    if sha512 and data.size_bytes <= _MAX_HASHED_BYTES:
        digest = hashlib.sha512(read_bytes(*data)).hexdigest()
        if digest != sha512.strip().lower():
            raise InputError(
                f"{data.path}: truncated or changed, as it does not match core:sha512; "
                "copy it again, or remove that field if you edited the samples"
            )


def write_recording(stem: Path | str, recording: Recording) -> None:
    """Write a SigMF pair in the smallest datatype that loses nothing. Each file is atomic."""
    stem = Path(stem)
    rates_hz = {snippet.sample_rate_hz for snippet in recording.snippets}
    if len(rates_hz) != 1 or not all(len(snippet.samples) for snippet in recording.snippets):
        raise InputError(f"{stem}: SigMF needs snippets that hold samples, all at one sample rate")
    samples = np.concatenate([snippet.samples for snippet in recording.snippets])
    datatype = narrowest_datatype(samples)
    data = encode_samples(samples, datatype)
    header = {
        "core:datatype": datatype,
        "core:sample_rate": float(rates_hz.pop()),
        "core:version": "1.2.0",
        "core:sha512": hashlib.sha512(data).hexdigest(),
        "core:recorder": "soopnav",
        "core:extensions": [{"name": "soopnav", "version": "1.0.0", "optional": True}],
        "soopnav:agent": recording.agent,
        "soopnav:declared_offset_ns": int(recording.declared_offset_ns),
    }
    metadata = {"global": header, "captures": _segments_of(recording), "annotations": []}
    meta_path, data_path = pair_of(stem)
    # The metadata goes last, so that whoever finds it finds its samples too.
    write_atomically(data_path, data)
    write_atomically(meta_path, (json.dumps(metadata, indent=1) + "\n").encode())


def _segments_of(recording: Recording) -> list[dict[str, Any]]:
    """Build the capture segments, timed by sample index, or by the clock if off that grid."""
    snippets = recording.snippets
    indices = [(s.start_s - snippets[0].start_s) * s.sample_rate_hz for s in snippets]
    on_grid = all(index >= 0 and abs(index - round(index)) < 1e-6 for index in indices)
    segments: list[dict[str, Any]] = []
    sample_start = 0
    for snippet, index in zip(snippets, indices, strict=True):
        segment: dict[str, Any] = {
            "core:sample_start": sample_start,
            "core:frequency": float(snippet.frequency_hz),
        }
        if on_grid:
            segment["core:global_index"] = round(index)
        stamp_ns = recording.start_ns + round(snippet.start_s * NS_PER_S)
        if not on_grid or (not segments and stamp_ns):
            segment["core:datetime"] = format_time_ns(stamp_ns)
        segments.append(segment)
        sample_start += len(snippet.samples)
    return segments
