"""Decodes text files in any usual encoding and with any line ending."""

import codecs
import io
import json
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from soop_formats.files import reading
from soop_protocol import InputError

MAX_TEXT_BYTES = 16 << 20

log = logging.getLogger(__name__)

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DOS_END_OF_FILE = "\x1a"
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)


def read_text(path: Path) -> str:
    """Return a file's text, with no byte-order mark and with line feeds as line ends."""
    with reading(path) as file:
        return decode_text(file.read(MAX_TEXT_BYTES + 1), path)


def read_json(path: Path) -> object:
    return parse_json(read_text(path), path)


def parse_json(text: str, where: Path | str) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where}: truncated or not valid JSON: {error}") from error


def decode_text(
    raw: bytes, path: Path, max_bytes: int = MAX_TEXT_BYTES, expect_1252: bool = False
) -> str:
    """Decode a file's bytes. With `expect_1252`, Windows-1252 is read with no warning."""
    if raw.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(f"{path}: this is a workbook or an archive; save it as CSV or plain text")
    if len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes >> 20} MiB for text")
    text = _decode(raw, path, expect_1252).replace("\ufeff", "").rstrip("\0" + _DOS_END_OF_FILE)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _CODE_FENCE.sub("", text)


def read_lines(path: Path) -> Iterator[str]:
    """Yield the lines of a file of any length. Damage spoils only its own line."""
    with reading(path) as file:
        buffered = cast(io.BufferedReader, file)
        head = buffered.peek(1024)
        # A run of zeros is a hole left by a crash, not UTF-16 without its mark.
        marked = _marked_encoding(head.partition(b"\0" * 4)[0])
        errors = "replace" if marked else "surrogateescape"
        with io.TextIOWrapper(buffered, marked or "utf-8", errors) as text:
            while line := text.readline(MAX_TEXT_BYTES):
                yield _STRAY_BYTES.sub(_as_windows_1252, line).replace("\ufeff", "")


def _decode(raw: bytes, path: Path, expect_1252: bool) -> str:
    if marked := _marked_encoding(raw):
        try:
            return raw.decode(marked)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{path}: broken {marked} at byte {error.start}; save it again as UTF-8"
            ) from error
    if (zero := raw.rstrip(b"\0").find(b"\0")) >= 0:
        line = raw.count(b"\n", 0, zero) + 1
        raise InputError(f"{path}: line {line} holds a zero byte, so this is not a text file")
    text = raw.decode("utf-8", errors="surrogateescape")
    text, strays = _STRAY_BYTES.subn(_as_windows_1252, text)
    if strays and not expect_1252:
        # Code pages agree on digits and separators, so a wrong guess only misspells names.
        log.warning("%s is not UTF-8, so its names may be misspelt; read as Windows-1252", path)
    return text


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", errors="surrogateescape").decode("cp1252", errors="replace")


def _marked_encoding(raw: bytes) -> str | None:
    """Detect the encoding from a byte-order mark, or from the zero bytes of unmarked UTF-16."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:1024]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
