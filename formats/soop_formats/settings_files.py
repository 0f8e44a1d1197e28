"""Reads a TOML file of settings into any model, with units and any spelling of the keys.

A field's name gives its unit, so `dwell_s` may be typed as `dwell_s = 0.064`, `Dwell = "64 ms"` or
`dwell-ms = 64`. A new field needs nothing here.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel

from soop_formats import quantities
from soop_formats.checking import M, check, nested_types, quote, suggest
from soop_formats.columns import ALT, FREQUENCY, LAT, LON, POWER, Column, Heading, recognise
from soop_formats.quantities import Quantity
from soop_formats.toml_file import read_toml
from soop_protocol import InputError

_KNOWN = {"lat_deg": LAT, "lon_deg": LON, "alt_m": ALT, "frequency_hz": FREQUENCY, "power_w": POWER}
_RATES = {"sps": "1", "ksps": "1e3", "msps": "1e6", "s/s": "1", "ks/s": "1e3", "ms/s": "1e6"}
_BY_SUFFIX = {
    "rate_hz": Quantity({**quantities.FREQUENCY.units, **_RATES}, "2.048e6 or 2.048 MS/s"),
    "hz": quantities.FREQUENCY,
    "s": quantities.DURATION,
    "m": quantities.LENGTH,
    "bytes": quantities.SIZE,
    "db": Quantity({"db": "1"}, "10 or 10 dB"),
    "dbfs": Quantity({"dbfs": "1", "db": "1"}, "-12 or -12 dBFS"),
    "ppm": Quantity({"ppm": "1", "ppb": "1e-3"}, "20 or 20 ppm"),
    "deg": Quantity(dict.fromkeys(("deg", "degrees", "°"), "1"), "90 or 90 deg"),
    "mps": quantities.SPEED,
    "mps2": Quantity(dict.fromkeys(("mps2", "m/s2", "m/s^2"), "1"), "0.5 or 0.5 m/s2"),
}


class _Field(NamedTuple):
    key: str
    """The key as the docs spell it."""
    name: str
    annotation: object
    column: Column


def read_settings(model: type[M], path: Path) -> M:
    return settings_from(model, read_toml(path), str(path))


def settings_from(model: type[M], table: dict[str, Any], source: str) -> M:
    return check(model, _table(table, model, source), source)


def _table(table: dict[str, Any], model: type[BaseModel], where: str) -> dict[str, Any]:
    """Convert a table to the model's own keys and plain numbers. The model validates the rest."""
    fields = {
        name: _Field(info.alias or name, name, info.annotation, _column(name, info.alias))
        for name, info in model.model_fields.items()
    }
    tidy: dict[str, Any] = {}
    for typed, value in table.items():
        field, heading = _match(typed, list(fields.values()))
        if field is None or heading is None:
            raise InputError(f"{where}: unknown key {quote(typed)}; {suggest(typed, model)}")
        if field.key in tidy:
            raise InputError(f"{where}: {quote(typed)} gives {field.key} a second time; remove one")
        tidy[field.key] = _value(value, field.annotation, heading, where)
    return tidy


def _column(name: str, alias: str | None) -> Column:
    suffix = next((unit for unit in _BY_SUFFIX if name.endswith(f"_{unit}")), None)
    quantity = _BY_SUFFIX[suffix] if suffix and "_per_" not in name else None
    synonyms: tuple[str, ...] = (_normalised(name.rpartition("_")[0] if quantity else name),)
    if known := _KNOWN.get(name):
        quantity, synonyms = known.quantity, known.names
    return Column(alias or name, synonyms, quantity)


def _match(typed: str, fields: list[_Field]) -> tuple[_Field | None, Heading | None]:
    """Find the field that a key names. An exact name wins over one with a unit added or removed."""
    for field in fields:
        if _normalised(typed) in (_normalised(field.key), _normalised(field.name)):
            return field, Heading(field.column, None, 0)
    heading = recognise(typed, [field.column for field in fields])
    return next((f for f in fields if heading and f.column is heading.column), None), heading


def _value(value: Any, annotation: object, heading: Heading, where: str) -> Any:
    kinds, key = list(nested_types(annotation)), heading.column.field
    if isinstance(value, list):
        return [
            _value(item, annotation, _numbered(heading, item, number), where)
            for number, item in enumerate(value, 1)
        ]
    if isinstance(value, dict):
        for kind in kinds:
            if get_origin(kind) in (dict, Mapping):  # its keys are the user's own names
                return {k: _value(v, get_args(kind)[1], heading, where) for k, v in value.items()}
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                return _table(value, kind, f"{where}: {key}")
        return value
    if isinstance(value, str):
        if "\0" in value:  # no path or host name can hold one
            raise InputError(f"{where}: {key} holds a zero character; remove it")
        choices = (c for kind in kinds if get_origin(kind) is Literal for c in get_args(kind))
        for choice in choices:
            if isinstance(choice, str) and choice.lower() == quantities.plain(value):
                return choice
    return _number(value, heading, where)


def _number(value: Any, heading: Heading, where: str) -> Any:
    quantity, is_text = heading.column.quantity, isinstance(value, str)
    if quantity is None or not (is_text or (heading.unit and type(value) in (int, float))):
        return value
    try:
        # A TOML number has a decimal point for certain; text could have either mark.
        return quantity.parse(str(value), heading.unit, "" if is_text else ".")
    except InputError as error:
        raise InputError(f"{where}: {heading.column.field}: {error}") from error


def _numbered(heading: Heading, item: object, number: int) -> Heading:
    """Name a table in a list as `check` does: `beacon 3 ('north')`."""
    if not isinstance(item, dict):
        return heading
    name = f"{heading.column.field.removesuffix('s')} {number}"
    name += f" ({quote(item['id'])})" if "id" in item else ""
    return heading._replace(column=Column(name))


def _normalised(key: str) -> str:
    return re.sub(r"[\s_-]+", "", key.lower())
