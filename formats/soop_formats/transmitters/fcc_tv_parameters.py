"""Reads the FCC's table of the TV stations' parameters after the incentive auction."""

from soop_formats import quantities
from soop_formats.checking import quote
from soop_formats.columns import Column
from soop_formats.tables import Row
from soop_formats.transmitters import datums, records
from soop_formats.transmitters.fcc_query import Datum, ground_m, network_of, tv_carrier_hz
from soop_formats.transmitters.listing import Listing
from soop_formats.transmitters.records import number_of, optional, quantity_of, text_of
from soop_protocol import InputError

_COLUMNS = (
    Column("facid"),
    optional("site"),
    Column("call"),
    Column("ch"),  # the channel after the auction; PC is the one before
    Column("lat", (), quantities.NUMBER),
    Column("lon", (), quantities.NUMBER),
    Column("rcamsl", (), quantities.LENGTH),
    Column("haat", (), quantities.LENGTH, required=False, lenient=True),
    Column("erp", ("erpkw",), quantities.NUMBER),
)


def read_fcc_tv_parameters(text: str, source: str, datum: Datum | None) -> Listing:
    listing = Listing("FCC", "TV parameters", source)
    for row in records.read_rows(text, source, _COLUMNS):
        with listing.record():
            position = _position(row)
            alt_m, channel = quantity_of(row, "rcamsl"), number_of(row, "ch")
            try:
                carrier_hz = tv_carrier_hz(channel)
            except InputError as error:
                raise InputError(f"{row.where}: {error}") from error
            listing.add(
                row.where,
                name=f"{text_of(row, 'call')} {text_of(row, 'site')}",
                service="atsc",
                frequency_hz=carrier_hz,
                power_w=1e3 * quantity_of(row, "erp"),
                alt_m=alt_m,
                ground_m=ground_m(alt_m, quantity_of(row, "haat") if "haat" in row.cells else None),
                network=network_of(text_of(row, "facid"), text_of(row, "call")),
                is_secondary=True,
                **(datums.from_nad27(position) if datum == "nad27" else position)._asdict(),
            )
    return listing


def _position(row: Row) -> datums.Position:
    sigma_m = datums.rounding_sigma_m(datums.ARC_SECOND_M)
    return datums.Position(_degrees(row, "lat"), -_degrees(row, "lon"), sigma_m)


def _degrees(row: Row, field: str) -> float:
    """Parse DDDMMSS, in which west is positive.

    The sign belongs to the degrees alone: Guam's -1451014 is -145° + 10'14", or 144°49'46" east.
    """
    packed = quantity_of(row, field)
    degrees, rest = divmod(abs(packed), 10_000)
    minutes, seconds = divmod(rest, 100)
    if not (degrees >= 1 and minutes < 60 and seconds <= 60):
        raise InputError(
            f"{row.where}: cannot read the {field} {quote(text_of(row, field))}; "
            "write degrees, minutes and seconds together, like 404247"
        )
    return (degrees if packed > 0 else -degrees) + minutes / 60 + seconds / 3600
