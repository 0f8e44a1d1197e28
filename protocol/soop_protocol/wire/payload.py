"""A recording encoded for transfer: a header for each snippet, and their bytes end to end."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

from soop_protocol.values.errors import InputError
from soop_protocol.values.gnss import GnssFix
from soop_protocol.values.recording import Recording, Snippet
from soop_protocol.wire import limits
from soop_protocol.wire.messages import SnippetHeader
from soop_protocol.wire.sample_codec import decode_samples, encode_samples, narrowest_datatype
from soop_protocol.wire.tiles import TILES, decode_tiles, encode_tiles


@dataclass(frozen=True)
class Payload:
    agent: str
    start_ns: int
    headers: tuple[SnippetHeader, ...]
    data: bytes = field(repr=False)
    replayed_offset_ns: int | None = None
    """The offset that a replayed recording declared when it was made. None if it is live."""
    gnss: GnssFix | None = None


def pack(recording: Recording, *, replayed: bool = False) -> Payload:
    """Encode each snippet as its tiles, if it has any, or else in the narrowest lossless type."""
    if not recording.snippets or not all(len(each.samples) for each in recording.snippets):
        raise InputError("a dwell gave no samples")
    headers, bodies = zip(*map(_pack_snippet, recording.snippets), strict=True)
    if sum(map(len, bodies)) > limits.MAX_PAYLOAD_BYTES:
        raise InputError(
            f"the snippets take over {limits.MAX_PAYLOAD_BYTES >> 20} MiB; shorten the dwell"
        )
    offset_ns = recording.declared_offset_ns if replayed else None
    return Payload(
        recording.agent, recording.start_ns, headers, b"".join(bodies), offset_ns, recording.gnss
    )


def _pack_snippet(snippet: Snippet) -> tuple[SnippetHeader, bytes]:
    if snippet.tilings is None:
        encoding, count = narrowest_datatype(snippet.samples), None
        body = encode_samples(snippet.samples, encoding)
    else:
        encoding, count = TILES, len(snippet.samples)
        body = encode_tiles(snippet.samples, snippet.tilings)
    header = SnippetHeader(
        frequency_hz=snippet.frequency_hz,
        sample_rate_hz=snippet.sample_rate_hz,
        start_s=snippet.start_s,
        encoding=encoding,
        size_bytes=len(body),
        crc32=zlib.crc32(body),
        samples=count,
    )
    return header, body


def unpack(
    payload: Payload,
    declared_offset_ns: int = 0,
    reduce: Callable[[Snippet], Snippet] = lambda snippet: snippet,
) -> Recording:
    """Verify and decode a payload's snippets. Each is reduced before the next is decoded."""
    snippets, at = [], 0
    for header in payload.headers:
        body = payload.data[at : at + header.size_bytes]
        at += header.size_bytes
        if zlib.crc32(body) != header.crc32:
            raise InputError(
                f"{payload.agent}'s snippet at {header.frequency_hz / 1e6:g} MHz fails its checksum"
            )
        if header.samples:
            samples, tilings = decode_tiles(body, header.samples)
        else:
            samples, tilings = decode_samples(body, header.encoding), None
        rate_hz, tuning_hz = header.sample_rate_hz, header.frequency_hz
        snippets.append(reduce(Snippet(samples, rate_hz, tuning_hz, header.start_s, tilings)))
    if payload.replayed_offset_ns is not None:
        declared_offset_ns = payload.replayed_offset_ns
    return Recording(
        payload.agent, tuple(snippets), payload.start_ns, declared_offset_ns, payload.gnss
    )
