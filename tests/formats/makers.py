"""Recordings written by hand, so that the readers are not tested against our own writer."""

import json
import struct

import numpy as np

WEEK_S = 7 * 86_400


def noise(count, seed=0):
    """Complex noise that every integer datatype of 8 bits and more holds exactly."""
    parts = np.random.default_rng(seed).normal(0, 24, 2 * count).round().clip(-127, 127) / 128
    return parts.astype(np.float32).view(np.complex64)


def save_sigmf(stem, data, captures=({},), **header):
    """Keys are given without `core:`; a value of None leaves the key out."""

    def core(fields):
        return {k if ":" in k else f"core:{k}": v for k, v in fields.items() if v is not None}

    metadata = {
        "global": core({"datatype": "cf32_le", "sample_rate": 1e6, "version": "1.2.0"} | header),
        "captures": [core({"sample_start": 0, "frequency": 100e6} | c) for c in captures],
        "annotations": [],
    }
    stem.parent.mkdir(exist_ok=True)
    stem.with_name(f"{stem.name}.sigmf-data").write_bytes(bytes(data))
    meta = stem.with_name(f"{stem.name}.sigmf-meta")
    meta.write_text(json.dumps(metadata))
    return meta


def save_kiwi(path, samples, start_s, rate_hz=12_001.15, stamps=None, lost=(), channels=2):
    """`start_s` is the GPS second of the week, and `stamps` replaces those of some blocks."""
    body = b"WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, channels, round(rate_hz), 48_004, 4, 16)
    for block, part in enumerate(samples.reshape(-1, 512)):
        stamp_s = (stamps or {}).get(block, (start_s + block * 512 / rate_hz) % WEEK_S)
        if block not in lost:
            body += b"kiwi" + struct.pack("<IBBII", 10, 0, 0, *divmod(round(stamp_s * 1e9), 10**9))
            body += b"data" + struct.pack("<I", 2048)
            body += (part.view(np.float32) * 32768).astype("<i2").tobytes()
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    return path
