"""Reads Ofcom's table of TV transmitters: a row for each mast, with columns for each multiplex."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from soop_formats import quantities
from soop_formats.checking import quote
from soop_formats.columns import Column
from soop_formats.tables import Row
from soop_formats.transmitters import datums, records
from soop_formats.transmitters.listing import Listing, slug
from soop_formats.transmitters.records import number_of, optional, quantity_of, text_of
from soop_protocol import InputError

_NATIONAL = ("psb1", "psb2", "psb3", "com4", "com5", "com6")
_OTHERS = ("ltvmux", "com7", "com8", "nimux", "gimux")
"""Those of the workbook's second sheet, each with an antenna height of its own."""
_FIRST_CHANNEL, _LAST_CHANNEL, _LAST_BEFORE_CLEARANCE = 21, 48, 69
_OFFSETS_HZ = {"": 0, "0": 0, "+": 167e3, "-": -167e3}
_COARSE_STEP_M = 100.0
_BETWEEN_NAMES = re.compile(r"\b(?:with|and|from)\b|[,;&().:/]")


def _columns_of(multiplex: str) -> Iterator[Column]:
    yield optional(f"{multiplex}_channel")
    yield Column(f"{multiplex}_offset", required=False)  # a lenient one would take "-" for empty
    yield optional(f"{multiplex}_erp", f"{multiplex}erpkw", f"{multiplex.removesuffix('mux')}erpkw")
    if multiplex in _OTHERS:
        yield optional(f"{multiplex}_height", f"{multiplex}antennaheightmagl")


_MAST = (
    Column("site_name"),
    Column("gbngr", ("ngr",)),
    Column("site_height", ("siteheightmaod",), quantities.LENGTH),
    optional("irish_gr"),
    optional("notes"),
)
_AVERAGE_HEIGHT = Column("antenna_height", ("averageantennaheight",), quantities.LENGTH)


class _Carrier(NamedTuple):
    row: Row
    multiplex: str
    channel: int


def read_ofcom_tv(text: str, source: str) -> Listing:
    listing = Listing("Ofcom", "TV", source)
    named = set(re.findall(r"([a-z]+\d?)[\W_]*channel", text.lower()))
    multiplexes = [each for each in (*_NATIONAL, *_OTHERS) if each in named]
    columns = [*_MAST, *(column for each in multiplexes for column in _columns_of(each))]
    if named.intersection(_NATIONAL):
        columns.append(_AVERAGE_HEIGHT)
    carriers = []
    for row in records.read_rows(text, source, columns):
        for multiplex in multiplexes:
            with listing.record():
                if channel := _channel(row, multiplex, listing):
                    carriers.append(_Carrier(row, multiplex, channel))
    for carrier, network in zip(carriers, _networks(carriers), strict=True):
        with listing.record():
            _add(listing, carrier, network)
    return listing


def _channel(row: Row, multiplex: str, listing: Listing) -> int | None:
    """Return the multiplex's channel, if it is on the air from this mast."""
    channel = number_of(row, f"{multiplex}_channel")
    if not channel:
        return None
    if channel not in range(_FIRST_CHANNEL, _LAST_BEFORE_CLEARANCE + 1):
        raise InputError(f"{row.where}: {multiplex.upper()} is on {channel:g}, no UHF channel")
    if channel > _LAST_CHANNEL:
        listing.skipped["in the 700 MHz band, which TV has left"] += 1
    elif re.search(r"not (currently )?on.air", text_of(row, "notes"), re.IGNORECASE):
        listing.skipped["not on the air"] += 1
    else:
        return int(channel)
    return None


def _add(listing: Listing, carrier: _Carrier, network: str | None) -> None:
    row, multiplex, channel = carrier
    offset = text_of(row, f"{multiplex}_offset")
    offset_hz = _OFFSETS_HZ.get(quantities.plain(offset).lstrip("'"))
    if offset_hz is None:
        raise InputError(f"{row.where}: the offset {quote(offset)} is neither + nor -")
    ground_m = quantity_of(row, "site_height")
    antenna_m = number_of(row, f"{multiplex}_height") or quantity_of(row, "antenna_height")
    listing.add(
        row.where,
        name=f"{_mast_name(row)} {'local' if multiplex == 'ltvmux' else multiplex}",
        service="dvbt",
        frequency_hz=306e6 + 8e6 * channel + offset_hz,
        power_w=records.watts_of(row, f"{multiplex}_erp"),
        ground_m=ground_m,
        alt_m=ground_m + antenna_m,
        network=network,
        **_position(row)._asdict(),
    )


def _mast_name(row: Row) -> str:
    return text_of(row, "site_name").partition("(")[0]


def _position(row: Row) -> datums.Position:
    """Convert the reference, which has eight figures even where only six are known.

    Six are then padded with zeros. In Northern Ireland they are the Irish reference's six.
    """
    reference = "".join(text_of(row, "gbngr").split())
    is_coarse = "irish_gr" in row.cells or re.fullmatch(r"\D+\d{3}0\d{3}0", reference)
    return datums.from_grid(reference, row.where, _COARSE_STEP_M if is_coarse else 1.0)


def _networks(carriers: list[_Carrier]) -> list[str | None]:
    """Name the single-frequency network of each carrier that is in one.

    Two masts with one multiplex on one channel are in a network if a note such as "SFN with Dover"
    joins them, or if both carry one town's local service, which the note names.
    """
    alike: dict[tuple[str, int], list[int]] = defaultdict(list)
    for index, each in enumerate(carriers):
        alike[each.multiplex, each.channel].append(index)
    masts = [slug(_mast_name(each.row)) for each in carriers]
    networks = DisjointSet(range(len(carriers)))
    towns: dict[tuple[str, int], int] = {}
    for index, (row, multiplex, channel) in enumerate(carriers):
        note = text_of(row, "notes").lower()
        if town := re.match(r"(.+?) l.dtps", note):
            networks.merge(index, towns.setdefault((town[1], channel), index))
        elif "sfn" in note:
            named = set(map(slug, _BETWEEN_NAMES.split(note))) - {""}
            for other in alike[multiplex, channel]:
                if masts[other] in named:
                    networks.merge(index, other)
    names: list[str | None] = [None] * len(carriers)
    for members in (each for each in networks.subsets() if len(each) > 1):
        first = min(masts[index] for index in members)
        for index in members:
            names[index] = f"{first}-{carriers[index].multiplex}-sfn"
    return names
