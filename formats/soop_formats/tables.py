"""Reads delimited tables, and detects the separator, the header and the decimal mark."""

import csv
import functools
import io
import itertools
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from soop_formats.checking import closest, quote
from soop_formats.columns import Cell, Column, Heading, recognise
from soop_formats.quantities import plain
from soop_protocol import InputError

log = logging.getLogger(__name__)

_SEPARATORS = ",;\t| "
_MAX_TITLE_LINES = 50
_MAX_COLUMNS = 500
_NO_VALUE = {"", "-", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"}
_HEMISPHERE_TITLE = re.compile(r"^(n/?s|e/?w)$|^hemi|^(lat|lon).*(hemi|dir|ref)", re.IGNORECASE)

RowRepair = Callable[[list[str]], list[str]]


class Row(NamedTuple):
    where: str
    """The file and the row's number as an editor or a spreadsheet shows it."""
    cells: dict[str, Cell]
    """The cells by field. Empty ones are left out."""
    titles: Sequence[str] = ()
    texts: Sequence[str] = ()
    """The whole header and the whole row, for columns that only their position tells apart."""

    def values(self) -> dict[str, str | float]:
        return {field: cell.value(self.where) for field, cell in self.cells.items()}


class _Header(NamedTuple):
    line: int
    separator: str
    titles: list[str]
    headings: dict[int, Heading]


def read_table(
    text: str,
    source: str,
    columns: Sequence[Column],
    max_rows: int,
    repair: RowRepair | None = None,
) -> list[Row]:
    """Return the rows under the header. Other columns, empty rows and `#` comments are skipped.

    `repair` fixes each row's cells. It is for a published list, whose flaws are not its user's,
    and a row that lacks a value is then left for the caller to judge.
    """
    header = _find_header(text, source, columns)
    headings = _choose_headings(header, source, columns)
    records = list(itertools.islice(_records(text, source, header, repair), max_rows + 2))
    if records and (with_units := _with_units(headings, records[0][1])):
        headings, records = with_units, records[1:]
    if not records:
        raise InputError(f"{source}: there are no rows under the header")
    if len(records) > max_rows:
        raise InputError(f"{source}: more than the limit of {max_rows:,} rows; split or thin it")
    marks = _decimal_marks(headings, [cells for _, cells in records])
    return [
        Row(where, _cells(where, texts, headings, marks, repair is None), header.titles, texts)
        for where, texts in records
    ]


def _find_header(text: str, source: str, columns: Sequence[Column]) -> _Header:
    """Find the header: the early line and the separator that give the most known column names."""
    best, best_count = None, 1
    heading_of = functools.cache(lambda title: recognise(title, columns))
    for number, line in enumerate(text.split("\n", _MAX_TITLE_LINES)[:_MAX_TITLE_LINES]):
        for separator in _SEPARATORS:
            titles = _tidy(next(_reader(line[:20_000], separator), []))[:_MAX_COLUMNS]
            if separator == " " and titles[:1] == ["#"]:
                del titles[0]
            headings = {i: h for i, title in enumerate(titles) if (h := heading_of(title))}
            count = len({h.column.field for h in headings.values() if not h.column.lenient})
            # A title in prose may name every column too, so spaces lose a tie.
            if count > best_count or (count == best_count and best and best.separator == " "):
                best, best_count = _Header(number, separator, titles, headings), count
    if best is None:
        raise InputError(f"{source}: found no header row; it needs the columns {_needed(columns)}")
    return best


def _choose_headings(header: _Header, source: str, columns: Sequence[Column]) -> dict[int, Heading]:
    """Choose one heading for each field, and return them by position."""
    chosen = {}
    unknown_titles = [title for i, title in enumerate(header.titles) if i not in header.headings]
    if hemisphere := next(filter(_HEMISPHERE_TITLE.search, unknown_titles), None):
        raise InputError(
            f"{source}: the column {quote(hemisphere)} is not read, so signs would be lost; "
            "remove it, and put the letter or a sign in the coordinate"
        )
    for column in columns:
        matches = sorted((h.rank, i) for i, h in header.headings.items() if h.column is column)
        if len(matches) > 1 and (column.quantity or matches[0][0] == matches[1][0]):
            first, second = (quote(header.titles[i]) for _, i in matches[:2])
            fault = (
                f"{source}: the columns {first} and {second} both give {column.field}; "
                "remove or rename one"
            )
            if not column.lenient:
                raise InputError(fault)
            log.warning("%s. Both are ignored", fault)
        elif matches:
            chosen[matches[0][1]] = header.headings[matches[0][1]]
        if matches or column.lenient:
            continue
        lookalike = next((title for title in unknown_titles if _resembles(title, column)), None)
        if lookalike:
            raise InputError(
                f"{source}, row {header.line + 1}: unknown column {quote(lookalike)}; "
                f"did you mean {column.field!r}?{_units_of(column)}"
            )
        if column.required:
            raise InputError(
                f"{source}, row {header.line + 1}: no {column.field} column; "
                f"the table needs {_needed(columns)}"
            )
    return chosen


def _with_units(headings: dict[int, Heading], cells: list[str]) -> dict[int, Heading] | None:
    """Return the headings with the units from the row under them, or None if it holds values."""
    changed = dict(headings)
    for index, heading in headings.items():
        unit = plain(_cell(cells, index)).strip("()[]")
        if heading.column.quantity and unit not in _NO_VALUE:
            if unit in heading.column.quantity.units:
                changed[index] = heading._replace(unit=unit)
            elif heading.column.lenient:
                del changed[index]  # its values are in some other unit
            else:
                return None
    return changed if any(changed[index] is not headings[index] for index in changed) else None


def _decimal_marks(headings: dict[int, Heading], rows: list[list[str]]) -> dict[int, str]:
    """Return the decimal marks seen in each column, or else those seen in the whole table."""
    seen = {
        index: {quantity.decimal_mark(_cell(cells, index)) for cells in rows} - {""}
        for index, heading in headings.items()
        if (quantity := heading.column.quantity)
    }
    anywhere: set[str] = set().union(*(seen[i] for i in seen if not headings[i].column.lenient))
    return {index: "".join(seen.get(index) or anywhere) for index in headings}


def _cell(cells: list[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _resembles(title: str, column: Column) -> bool:
    name = re.sub(r"[\W_]+", "", re.sub(r"[(\[].*", "", title))
    return closest(name, column.names, likeness=0.75) is not None


def _units_of(column: Column) -> str:
    return f" Its unit may be {', '.join(column.quantity.units)}" if column.quantity else ""


def _needed(columns: Sequence[Column]) -> str:
    return ", ".join(column.field for column in columns if column.required)


def _records(
    text: str, source: str, header: _Header, repair: RowRepair | None
) -> Iterator[tuple[str, list[str]]]:
    body = "".join(text.split("\n", header.line + 1)[header.line + 1 :])
    reader = _reader(body, header.separator)
    lines_read = 0
    try:
        for raw in reader:
            if not any(raw):
                lines_read += 1
                continue
            where = f"{source}, row {header.line + 2 + lines_read}"
            lines_read += 1 + sum(cell.count("\n") for cell in raw)
            cells = _tidy(raw)
            if _is_filler(cells) or cells == header.titles:
                continue
            cells = repair(cells) if repair else cells
            if len(cells) > len(header.titles):
                raise InputError(
                    f"{where}: {len(cells)} values under {len(header.titles)} headings; "
                    f"put quotes around a value that holds {header.separator!r}"
                )
            yield where, cells
    except csv.Error as error:
        raise InputError(
            f"{source}, row {header.line + 2 + lines_read}: {error}; look for an unclosed quote"
        ) from error


def _is_filler(cells: list[str]) -> bool:
    """Return whether a row is empty, a ruled line or a comment. A name like `#1` is no comment."""
    if all(re.fullmatch(r"[-=:]*", cell) for cell in cells):
        return True
    return bool(re.match(r"#(\s|$)" if len(cells) > 1 else "#", cells[0]))


def _reader(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _tidy(cells: list[str]) -> list[str]:
    """Strip the space around the cells, and drop the empty ones at the end."""
    cells = [cell.replace("\u200b", "").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _cells(
    where: str, texts: list[str], headings: dict[int, Heading], marks: dict[int, str], strict: bool
) -> dict[str, Cell]:
    cells = {}
    for index, heading in headings.items():
        text, column = _cell(texts, index), heading.column
        if text and not ((column.quantity or column.lenient) and text.lower() in _NO_VALUE):
            cells[column.field] = Cell(text, heading, marks[index])
        elif column.required and strict:
            raise InputError(f"{where}: {column.field} has no value; fill it in or remove the row")
    return cells
