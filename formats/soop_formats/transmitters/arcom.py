"""Reads Arcom's list of French DAB transmitters and their TII."""

import re

from soop_formats import quantities
from soop_formats.checking import quote
from soop_formats.columns import Column
from soop_formats.tables import Row
from soop_formats.transmitters import datums, records
from soop_formats.transmitters.listing import Listing, slug
from soop_formats.transmitters.records import number_of, optional, quantity_of, text_of
from soop_protocol import InputError

_COLUMNS = (
    Column("multiplex", ("identifiantmultiplex",)),
    Column("carrier_mhz", ("fréquencemhz", "frequencemhz")),
    optional("town", "communedimplantationdelémetteur", "communedimplantationdelemetteur"),
    optional("tii_main", "mainiddécimal", "mainiddecimal"),
    optional("tii_sub", "subiddécimal", "subiddecimal"),
    Column("statut"),
    Column("longitude"),
    Column("latitude"),
    Column("erp_dbw", ("pardelémetteurdbw", "pardelemetteurdbw")),
    Column("antenna_height", ("hauteurdelantenne",), quantities.LENGTH),
    Column("altitude", (), quantities.LENGTH),
)
_ON_AIR = re.compile(r"\ben\s+(vigueur|diffusion)", re.IGNORECASE)
_ANGLE = re.compile(r"(\d{1,3})([NSEW])([0-5]\d)([0-5]\d)")
_MAX_DBW = 300.0
"""Far over any limit, and short of an overflow."""


def read_arcom(text: str, source: str) -> Listing:
    listing = Listing("Arcom", "DAB", source)
    rows = records.read_rows(text, source, _COLUMNS)
    (pattern,) = records.pattern_columns(rows[0].titles, listing)
    for row in rows:
        if not _ON_AIR.search(text_of(row, "statut")):
            listing.skipped["not on the air (planned, standby or withdrawn)"] += 1
            continue
        with listing.record():
            ground_m, erp_dbw = quantity_of(row, "altitude"), number_of(row, "erp_dbw")
            listing.add(
                row.where,
                name=f"{text_of(row, 'town')[:16]} {text_of(row, 'multiplex')}",
                service="dab",
                frequency_hz=records.carrier_hz(number_of(row, "carrier_mhz"), "dab", row.where),
                power_w=None if erp_dbw is None else 10 ** (min(erp_dbw, _MAX_DBW) / 10),
                pattern_db=records.as_pattern(records.attenuations_db(row, pattern)),
                ground_m=ground_m,
                alt_m=ground_m + quantity_of(row, "antenna_height"),
                network=slug(text_of(row, "multiplex")) or None,
                tii=records.tii_of(row, base=10),
                **_position(row)._asdict(),
            )
    return listing


def _position(row: Row) -> datums.Position:
    """Parse angles such as 005E2442. Some rows swap the two columns, so the letters decide."""
    degrees = {}
    for field in "latitude", "longitude":
        match = _ANGLE.fullmatch(text_of(row, field).upper())
        if not match:
            raise InputError(
                f"{row.where}: cannot read the {field} {quote(text_of(row, field))}; write it like "
                "43N2316 or 005E2442, and keep a spreadsheet from taking it for a number"
            )
        size_deg = int(match[1]) + int(match[3]) / 60 + int(match[4]) / 3600
        degrees["lat" if match[2] in "NS" else "lon"] = -size_deg if match[2] in "SW" else size_deg
    if len(degrees) < 2:
        raise InputError(f"{row.where}: it needs one angle with N or S, and one with E or W")
    sigma_m = datums.rounding_sigma_m(datums.ARC_SECOND_M)
    return datums.Position(degrees["lat"], degrees["lon"], sigma_m)
