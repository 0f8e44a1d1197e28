"""Reads SDRangel's transmitters.csv, a digest of Ofcom's radio lists and Arcom's."""

import re

from soop_formats import quantities
from soop_formats.checking import quote
from soop_formats.columns import ALT, LAT, LON, Column
from soop_formats.transmitters import records
from soop_formats.transmitters.listing import Listing, Service, slug
from soop_formats.transmitters.records import optional, quantity_of, text_of
from soop_protocol import InputError

_COLUMNS = (
    Column("type"),
    Column("name"),
    Column("carrier", ("frequency", "freq"), quantities.FREQUENCY),
    LAT,
    LON,
    ALT,
    Column("power", ("powerkw",), quantities.NUMBER),
    optional("tii_main"),
    optional("tii_sub"),
)
_SERVICES: dict[str, Service] = {"am": "am", "fm": "fm", "dab": "dab"}
_HERTZ = re.compile(r"\d[\d.,'\s]{5,}(hz)?|[\d.,]+e\+?\d+|0", re.IGNORECASE)
_POSITION_SIGMA_M = 15.0
"""It does not say how precise its source was. Most rows are from 10 m squares, some from 100 m."""


def read_sdrangel(text: str, source: str) -> Listing:
    listing = Listing("SDRangel", "radio", source)
    listing.notes.append(
        "SDRangel's list gives the height of the ground or of the aerial, not their sum, so "
        "beacons may be hundreds of metres too low; add the regulator's own list"
    )
    for row in records.read_rows(text, source, _COLUMNS, _rejoin_id):
        with listing.record():
            service = _SERVICES.get(quantities.plain(text_of(row, "type")).rstrip("."))
            if not service:
                raise InputError(
                    f"{row.where}: its type is {quote(text_of(row, 'type'))}, not AM, FM or DAB"
                )
            power_kw = quantity_of(row, "power") if "power" in row.cells else 0
            listing.add(
                row.where,
                name=text_of(row, "name"),
                service=service,
                frequency_hz=records.carrier_hz(quantity_of(row, "carrier"), service, row.where),
                lat_deg=quantity_of(row, "lat"),
                lon_deg=quantity_of(row, "lon"),
                alt_m=quantity_of(row, "alt"),
                position_sigma_m=_POSITION_SIGMA_M,
                power_w=1e3 * power_kw or None,  # zero stands for unknown
                network=(slug(text_of(row, "name")) or None) if service == "dab" else None,
                tii=records.tii_of(row, base=16) if service == "dab" else None,
                is_secondary=True,
            )
    return listing


def _rejoin_id(cells: list[str]) -> list[str]:
    """Rejoin an Id that holds a comma, since SDRangel quotes nothing."""
    carrier = next((i for i, cell in enumerate(cells) if _HERTZ.fullmatch(cell)), 0)
    if cells[0].lower() in _SERVICES and carrier > 3:
        return [cells[0], ", ".join(cells[1 : carrier - 1]), *cells[carrier - 1 :]]
    return cells
