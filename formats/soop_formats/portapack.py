"""Reads the text file in which a PortaPack keeps a capture's rate and tuning."""

import re
from pathlib import Path

from soop_formats import quantities
from soop_formats.files import with_extension
from soop_formats.text import read_text
from soop_protocol import InputError

EXTENSIONS = (".c16", ".c8")


def stated_rate_and_tuning(capture: Path) -> tuple[float | None, float | None]:
    """Read `sample_rate=` and `center_frequency=` from the .TXT beside a capture, if it has one."""
    path = with_extension(capture, ".txt")
    if capture.suffix.lower() not in EXTENSIONS or not path.is_file():
        return None, None
    text = quantities.plain(read_text(path))

    def value(key: str) -> float | None:
        found = re.search(rf"^[ \t]*{key}[ \t]*=(.*)", text, re.MULTILINE)
        try:
            return quantities.FREQUENCY.parse(found[1]) if found else None
        except InputError as error:
            raise InputError(f"{path}: {key}: {error}") from error

    return value("sample_rate"), value("center_frequency")
