"""Reads the sheets of an .xlsx workbook as CSV text, for the table reader."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from soop_protocol import InputError

SIGNATURE = b"PK\x03\x04"
MAX_UNPACKED_BYTES = 128 << 20
MAX_CELLS = 4_000_000
"""In the whole workbook. An empty row counts as one."""
MAX_CHARACTERS = 64 << 20
"""A workbook stores a repeated text once, so its size does not bound its sheets'."""


def read_sheets(raw: bytes, path: Path) -> dict[str, str]:
    """Return each sheet by its name, a line for a row. A formula gives its last saved value."""
    import openpyxl

    try:
        _check_archive(raw, path)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            lines: dict[str, list[list[str]]] = {}
            for name, cells in _within_limits(_rows(book), path):
                lines.setdefault(name, []).append(cells)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever the zip and XML readers raise
        raise InputError(
            f"{path}: this workbook cannot be read ({type(error).__name__}); "
            "download it again, or save it as CSV"
        ) from error
    return {name: _as_csv(rows) for name, rows in lines.items()}


def _check_archive(raw: bytes, path: Path) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = archive.infolist()
    if not any(each.filename.startswith("xl/") for each in members):
        raise InputError(f"{path}: an archive, but no .xlsx workbook; unpack it, or save it as CSV")
    if sum(each.file_size for each in members) > MAX_UNPACKED_BYTES:
        raise _too_large(path, f"{MAX_UNPACKED_BYTES >> 20} MiB unpacked")


def _rows(book: Any) -> Iterator[tuple[str, list[str]]]:
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the stated ones may be wrong, or span a million empty rows
        for row in sheet.iter_rows(values_only=True):
            yield sheet.title, ["" if value is None else str(value) for value in row]


def _within_limits(
    rows: Iterable[tuple[str, list[str]]], path: Path
) -> Iterator[tuple[str, list[str]]]:
    cell_count = characters = 0
    for name, cells in rows:
        cell_count += len(cells) or 1
        characters += sum(map(len, cells))
        if cell_count > MAX_CELLS:
            raise _too_large(path, f"{MAX_CELLS:,} cells")
        if characters > MAX_CHARACTERS:
            raise _too_large(path, f"{MAX_CHARACTERS >> 20} MiB of text")
        yield name, cells


def _too_large(path: Path, limit: str) -> InputError:
    return InputError(f"{path}: this workbook is over the limit of {limit}; save it as CSV")


def _as_csv(rows: list[list[str]]) -> str:
    """Join the cells. A row with one cell is a line of text that was pasted in, and stays so."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells = [" ".join(cell.splitlines()) for cell in row]
        if any(cells[1:]):
            writer.writerow(cells)
        else:
            text.write("".join(cells) + "\n")
    return text.getvalue()
