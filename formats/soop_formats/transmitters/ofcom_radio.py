"""Reads Ofcom's technical parameters of FM, DAB and AM transmitters."""

import math
from typing import Any, Literal

from soop_formats import quantities
from soop_formats.columns import Column
from soop_formats.tables import Row
from soop_formats.transmitters import datums, records
from soop_formats.transmitters.listing import Listing, slug
from soop_formats.transmitters.records import optional, quantity_of, text_of
from soop_protocol import InputError

RadioService = Literal["fm", "dab", "am"]

_COMMON = (
    Column("site"),
    # A field named "frequency" would refuse Ofcom's bare megahertz.
    Column("carrier", ("frequency", "freq"), quantities.FREQUENCY),
    optional("ngr"),
    Column("lat", ("latitude",), quantities.LATITUDE, required=False, lenient=True),
    Column("lon", ("longitude", "long", "lng"), quantities.LONGITUDE, required=False, lenient=True),
    Column("site_ht", ("siteheight",), quantities.LENGTH),
    Column("aerial_ht", ("inuseaerialht", "inuseaerialheight", "inuseaeht"), quantities.LENGTH),
)
_COLUMNS: dict[RadioService, tuple[Column, ...]] = {
    "fm": (Column("station"), Column("erp_hp", ("inuseerphp",)), Column("erp_vp", ("inuseerpvp",))),
    "am": (Column("station"), Column("erp", ("inuseemrpkw", "inuseemrp"))),
    "dab": (
        Column("station", ("ensemble",)),
        Column("erp", ("inuseerptotal",)),
        optional("eid"),
        optional("tii_main", "tiimainidhex"),
        optional("tii_sub", "tiisubidhex"),
    ),
}
_STEP_WITH_NO_REFERENCE_M = 100.0


def read_ofcom_radio(service: RadioService, text: str, source: str) -> Listing:
    listing = Listing("Ofcom", service.upper(), source)
    rows = records.read_rows(text, source, (*_COMMON, *_COLUMNS[service]))
    # The patterns in use come before the licensed ones, in the order of the powers.
    powers = ("erp_hp", "erp_vp") if service == "fm" else ("erp",)
    columns = records.pattern_columns(rows[0].titles, listing, len(powers))
    patterns = dict(zip(powers, columns, strict=True))
    for row in rows:
        with listing.record():
            values = _mast(row) | _radiation(row, patterns)
            if service == "dab":
                values["tii"] = records.tii_of(row, base=16)
                values["network"] = slug(f"{text_of(row, 'eid')} {text_of(row, 'station')}") or None
            carrier_hz = records.carrier_hz(quantity_of(row, "carrier"), service, row.where)
            listing.add(row.where, service=service, frequency_hz=carrier_hz, **values)
    return listing


def _mast(row: Row) -> dict[str, Any]:
    ground_m = quantity_of(row, "site_ht")
    return _position(row)._asdict() | {
        "name": f"{text_of(row, 'site').split(' - ')[0]} {text_of(row, 'station')}",
        "ground_m": ground_m,
        "alt_m": ground_m + (quantity_of(row, "aerial_ht") if "aerial_ht" in row.cells else 0),
    }


def _position(row: Row) -> datums.Position:
    """Return the listed latitude and longitude, which are as precise as the grid reference."""
    reference = text_of(row, "ngr")
    if "lat" in row.cells and "lon" in row.cells:
        step_m = datums.grid_step_m(reference) or _STEP_WITH_NO_REFERENCE_M
        sigma_m = datums.grid_sigma_m(step_m)
        return datums.Position(quantity_of(row, "lat"), quantity_of(row, "lon"), sigma_m)
    if not reference:
        raise InputError(f"{row.where}: it has no place; give lat and long, or an NGR")
    return datums.from_grid(reference, row.where)


def _radiation(row: Row, patterns: dict[str, tuple[int, ...]]) -> dict[str, Any]:
    """Return the power and pattern in use. Of two polarisations, a bearing has the stronger's."""
    powers_w = {field: records.watts_of(row, field) for field in patterns}
    peak_w = max((each for each in powers_w.values() if each is not None), default=None)
    by_polarisation = []
    for field, power_w in powers_w.items():
        if peak_w and power_w and power_w > 0:
            below_db = 10 * math.log10(peak_w / power_w)
            listed_db = records.attenuations_db(row, patterns[field])
            by_polarisation.append([each + below_db for each in listed_db])
    pattern_db = records.as_pattern(list(map(min, zip(*by_polarisation, strict=True))))
    return {"power_w": peak_w, "pattern_db": pattern_db}
