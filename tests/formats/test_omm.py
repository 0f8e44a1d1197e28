"""An orbit as an OMM, in each form, gives the same site as its TLE."""

import json

import pytest
from sgp4.api import Satrec

from soop_formats import read_site, write_site
from soop_protocol import InputError

TLE = (
    "1 91234U 26001A   26060.50000000  .00000000  00000-0  12345-3 0  9999",
    "2 91234  86.3970 215.1234 0002345  91.2345 268.9012 14.34217654    19",
)
FIELDS = {
    "OBJECT_NAME": "TESTSAT 7 [+]",
    "OBJECT_ID": "2026-001A",
    "EPOCH": "2026-03-01T12:00:00.000000",
    "MEAN_MOTION": 14.34217654,
    "ECCENTRICITY": 0.0002345,
    "INCLINATION": 86.397,
    "RA_OF_ASC_NODE": 215.1234,
    "ARG_OF_PERICENTER": 91.2345,
    "MEAN_ANOMALY": 268.9012,
    "NORAD_CAT_ID": 412_345_678,
    "BSTAR": 0.12345e-3,
    "MEAN_MOTION_DOT": 0,
}
OTHER = FIELDS | {"OBJECT_NAME": "OTHER", "NORAD_CAT_ID": 7, "MEAN_ANOMALY": 10}


def table(orbits, separator=",", mark="."):
    def cell(value):
        return str(value).replace(".", mark) if isinstance(value, float) else str(value)

    rows = [orbits[0].keys(), *(each.values() for each in orbits)]
    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def xml(orbits):
    bodies = ("".join(f"<{k}>{v}</{k}>" for k, v in each.items()) for each in orbits)
    omms = "".join(f"<omm><body><segment>{body}</segment></body></omm>\n" for body in bodies)
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm xmlns="urn:ccsds:schema:ndmxml">{omms}</ndm>'
    )


def kvn(orbits):
    lines = (
        f"{k:<18} = {v}{' [deg]' * (k == 'INCLINATION')}" for o in orbits for k, v in o.items()
    )
    return "CCSDS_OMM_VERS = 2.0\nCOMMENT made up\n" + "\n".join(lines)


FORMS = {
    "json": json.dumps,
    "json of strings": lambda orbits: json.dumps(
        [{k: str(v) for k, v in o.items()} for o in orbits]
    ),
    "csv": table,
    "german csv": lambda orbits: table(orbits, ";", ","),
    "xml": xml,
    "kvn": kvn,
}


def site(folder, text, name="testsat-7", key="omm", encoding="utf-8"):
    (folder / "orbits").write_text(text, encoding, newline="\r\n")
    beacon = f'[[beacon]]\nid = "{name}"\n{key} = "orbits"\nfrequency = 1626e6\nbandwidth = 35e3\n'
    (folder / "site.toml").write_text(beacon)
    return read_site(folder / "site.toml")


def place_km(lines):
    return Satrec.twoline2rv(*lines).sgp4(2461101.5, 0.3)[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_tles_orbit_and_is_written_back(tmp_path, form, encoding):
    read = site(tmp_path, FORMS[form]([OTHER, FIELDS]), encoding=encoding)
    assert place_km(read.beacons[0].tle) == pytest.approx(place_km(TLE), abs=1e-6)
    write_site(tmp_path / "again.toml", read)
    assert read_site(tmp_path / "again.toml") == read


def test_a_long_catalogue_number_chooses_an_orbit_under_either_key(tmp_path):
    read = site(tmp_path, table([OTHER, FIELDS]), name="412345678", key="tle")
    assert place_km(read.beacons[0].tle) == pytest.approx(place_km(TLE), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (json.dumps(FIELDS | {"MEAN_ELEMENT_THEORY": "SGP4-XP"}), "MEAN_ELEMENT_THEORY"),
        (json.dumps(FIELDS | {"ECCENTRICITY": "1.2"}), "ECCENTRICITY cannot be '1.2'"),
        (json.dumps(FIELDS | {"INCLINATION": None}), "has no INCLINATION"),
        (json.dumps(FIELDS | {"MEAN_MOTION": 19}), "decayed"),
        (json.dumps(FIELDS)[:-9], "not valid JSON"),
        (table([FIELDS | {"EPOCH": "2026-03-01 12:00"}]), "lost its seconds"),
        (table([OTHER, OTHER]), "0 of its 2 orbits"),
        ("<!DOCTYPE x>" + xml([FIELDS]), "DOCTYPE"),
    ],
    ids=range(8),
)
def test_a_bad_orbit_is_explained(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        site(tmp_path, text)
