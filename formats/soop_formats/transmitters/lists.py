"""Reads lists of transmitters, and tells each one's kind from its content."""

import re
from collections.abc import Sequence
from pathlib import Path

from soop_formats import workbooks
from soop_formats.files import reading
from soop_formats.text import decode_text
from soop_formats.transmitters.arcom import read_arcom
from soop_formats.transmitters.fcc_query import Datum, read_fcc_query
from soop_formats.transmitters.fcc_tv_parameters import read_fcc_tv_parameters
from soop_formats.transmitters.listing import Listing
from soop_formats.transmitters.ofcom_radio import read_ofcom_radio
from soop_formats.transmitters.ofcom_tv import read_ofcom_tv
from soop_formats.transmitters.sdrangel import read_sdrangel
from soop_protocol import InputError

MAX_LIST_BYTES = 64 << 20
"""Twice a national FM Query with every filing."""

_HEAD_CHARACTERS = 50_000


def read_lists(paths: Sequence[Path], datum: Datum | None = None) -> list[Listing]:
    """Read several lists. `datum` is that of the FCC's among them."""
    listings = [read_list(path, datum) for path in paths]
    if datum and all(each.publisher != "FCC" for each in listings):
        first = listings[0]
        raise InputError(
            f"--datum is for an FCC list, and {first.source} is {first.publisher}'s; omit it"
        )
    return listings


def read_list(path: Path, datum: Datum | None = None) -> Listing:
    """Read the stations in a list. A record that cannot be used is counted and skipped."""
    sheets, refusals = [], []
    for source, text in _sheets(path).items():
        try:
            sheets.append(_read_sheet(text, source, datum))
        except InputError as error:  # a workbook's other sheets may still serve
            refusals.append(str(error))
    known = [each for each in sheets if each.transmitters or each.skipped or each.faults]
    if refusals and not known:
        raise InputError(refusals[0])
    if not known:
        raise InputError(
            f"{path}: not a list that is known; give one of Ofcom's (FM, DAB, AM or TV), Arcom's "
            "(DAB), the FCC's (the text of an FM or TV Query, or the TV parameters) or SDRangel's. "
            "A table of your own is already a site"
        )
    listing = _joined(known, str(path))
    listing.faults[:0] = refusals
    if listing.contents == "DAB" and not any(each.tii for each in listing.transmitters):
        listing.notes.append(f"{path} gives no TII, so its transmitters are harder to tell apart")
    if listing.transmitters:
        return listing
    if listing.faults:
        raise InputError(listing.faults[0])
    counts = ", ".join(f"{count} {cause}" for cause, count in listing.skipped.items())
    raise InputError(f"{path}: no station on the air among its records: {counts}")


def _sheets(path: Path) -> dict[str, str]:
    """Return the text of each table in a file, by its name for messages."""
    with reading(path) as file:
        raw = file.read(MAX_LIST_BYTES + 1)
    if not raw.startswith(workbooks.SIGNATURE):
        return {str(path): decode_text(raw, path, MAX_LIST_BYTES, expect_1252=True)}
    if len(raw) > MAX_LIST_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_LIST_BYTES >> 20} MiB for a list")
    sheets = workbooks.read_sheets(raw, path)
    return {f"{path}, sheet {name.strip()!r}": text for name, text in sheets.items()}


def _read_sheet(text: str, source: str, datum: Datum | None) -> Listing:
    """Choose the reader by the titles in an early line. Only the FCC's queries have none."""
    lines = [re.sub(r"[\W_]+", "", line) for line in text[:_HEAD_CHARACTERS].lower().split("\n")]

    def has(*titles: str) -> bool:
        return any(all(re.search(title, line) for title in titles) for line in lines)

    if has("gbngr", "channel"):
        return read_ofcom_tv(text, source)
    if has("inuseerptotal") or has("site(ht|height)", "ensemble"):
        return read_ofcom_radio("dab", text, source)
    if has("inuseemrp"):
        return read_ofcom_radio("am", text, source)
    if has("inuseerp[hv]p") or has("site(ht|height)", "aerial"):
        return read_ofcom_radio("fm", text, source)
    if has("identifiantmultiplex", "latitude"):
        return read_arcom(text, source)
    if has("facid", "rcamsl"):
        return read_fcc_tv_parameters(text, source, datum)
    if has("type", "freq", "power"):
        return read_sdrangel(text, source)
    return read_fcc_query(text, source, datum)


def _joined(sheets: list[Listing], source: str) -> Listing:
    contents = " and ".join(dict.fromkeys(each.contents for each in sheets))
    whole = Listing(sheets[0].publisher, contents, source)
    for each in sheets:
        whole.transmitters += each.transmitters
        whole.skipped += each.skipped
        whole.faults += each.faults
        whole.notes += each.notes
    return whole
