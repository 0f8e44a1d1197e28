"""A beacon's kind, power, network and TII, as people write them."""

import pytest

from soop_formats import read_site, write_site
from soop_protocol import Beacon, InputError

PLACE = {"lat": 51.5, "lon": -0.12, "alt": 210, "frequency": 222.064e6, "bandwidth": 1.536e6}
PLAIN = Beacon(id="m0", **PLACE)
FULL = Beacon(id="m0", **PLACE, kind="dab", power=10e3, network="49537", tii=(12, 3))


def from_toml(tmp_path, keys):
    lines = ["[[beacon]]", 'id = "m0"', *(f"{key} = {value}" for key, value in PLACE.items()), keys]
    (tmp_path / "site.toml").write_text("\n".join(lines))
    return read_site(tmp_path / "site.toml").beacons[0]


def from_table(tmp_path, titles, *rows, units=None):
    lines = [f"id;lat;lon;alt;freq (MHz);bw (kHz);{titles}"]
    lines += [f";deg;deg;m;;;{units}"] if units else []
    lines += [f"m{n};51.5;-0.12;210;222.064;1536;{row}" for n, row in enumerate(rows)]
    (tmp_path / "site.csv").write_text("\n".join(lines), "utf-8")
    return read_site(tmp_path / "site.csv").beacons


@pytest.mark.parametrize(
    "keys",
    [
        'kind = "dab"\npower = 10000\nnetwork = "49537"\ntii = [12, 3]',
        'Kind = "DAB+"\npower = "10 kW"\nNetwork = 0xC181\nTII = "12/3"',
        'kind = " Dab "\npower_dbw = 40\nnetwork = 49537\ntii = [0x0C, 0x03]',
        'kind = "DAB"\nerp = "70 dBm"\nnetwork = 49537\ntii = ["12", "03"]',
    ],
)
def test_every_way_of_writing_toml_gives_the_same_beacon(tmp_path, keys):
    assert from_toml(tmp_path, keys) == FULL


@pytest.mark.parametrize(
    ("titles", "row"),
    [
        ("kind;power;network;tii", "dab;10000;49537;12 3"),
        ("Kind;ERP (kW);Network;TII", "DAB+;10;49537;12/3"),
        ("KIND;power_dbw;network;tii", "DAB;40;49537;[12, 3]"),
        ("Power;network;TII main;TII sub", "10 kW;49537;12.0;3.0"),
        ("ERP dBk;network;Sub Id;Main Id", "10;49537;03;12"),
        ("ERPkW;network;TII Main Id (Hex);TII Sub Id (Hex)", "10;49537;0C;03"),
    ],
)
def test_every_way_of_writing_a_table_gives_the_same_beacon(tmp_path, caplog, titles, row):
    assert from_table(tmp_path, titles, row) == (FULL,)
    assert not caplog.text


def test_kinds_are_known_by_their_usual_names(tmp_path):
    beacons = from_table(tmp_path, "kind", "DVB-T", "DVB\u2011T2", "ATSC 3.0", "FM", "Unknown")
    assert [each.kind for each in beacons] == ["dvbt", "dvbt", "atsc", "fm", "unknown"]


def test_a_cell_with_no_value_is_no_network(tmp_path, caplog):
    assert from_table(tmp_path, "kind;power;network;tii", "-;n/a;None;") == (PLAIN,)
    assert not caplog.text


def test_a_row_of_units_may_give_the_powers(tmp_path):
    assert from_table(tmp_path, "power", "2", units="(kW)")[0].power_w == 2e3
    assert from_table(tmp_path, "power", "2", units="% of licence") == (PLAIN,)


@pytest.mark.parametrize(
    ("titles", "row", "warning"),
    [
        ("kind", "relay", "row 2: kind: 'relay' is not known; use one of fm, am, dab"),
        ("power", "high", "row 2: power: cannot read 'high'; write it like 2000, 2 kW"),
        ("power", "-71", "row 2: power: '-71' is out of range"),
        ("Power (MW)", "2", "milliwatts or megawatts"),
        ("power;ERP", "1;2", "'power' and 'ERP' both give power"),
        ("network", "x" * 200, "row 2: network: give a number, or a name"),
        ("tii", "12-Mar", "made '12-Mar' a date"),
        ("tii", "03/12/2026", "a date"),
        ("tii", "2026-03-12 00:00:00", "a date"),
        ("tii", "46093", "a date"),
        ("tii", "12.3", "cannot read '12.3'"),
        ("tii", "3 45", "sub id under 24"),
        ("Main id", "12", "give the main id and the sub id"),
        ("tower;kinds;networks", "a;b;c", ""),
    ],
)
def test_a_column_that_holds_something_else_is_ignored(tmp_path, caplog, titles, row, warning):
    assert from_table(tmp_path, titles, row, row, row)[0] == PLAIN
    assert warning in caplog.text
    assert len(caplog.records) == bool(warning)


def test_a_powers_decimal_mark_does_not_unsettle_the_other_columns(tmp_path):
    (tmp_path / "site.csv").write_text(
        "id;lat;lon;alt;freq (MHz);bw (kHz);ERP (kW)\nm0;51.5;-0.12;210;222.064;1536;2,5"
    )
    assert read_site(tmp_path / "site.csv").beacons == (PLAIN.model_copy(update={"power_w": 2500}),)


def test_a_bad_tii_costs_only_its_row_unless_it_shows_that_all_are_hexadecimal(tmp_path, caplog):
    beacons = from_table(tmp_path, "kind;tii", "dab;45/3", "dab;12-Mar", "fm;1 2")
    assert [each.tii for each in beacons] == [(45, 3), None, None]
    assert [each.tii for each in from_table(tmp_path, "tii", "12 03", "0B 01")] == [None, None]
    assert "add (hex) to the heading" in caplog.text


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('kind = "relay"', "kind: 'relay' is not known; use one of fm, am, dab"),
        ('power = "high"', "power: cannot read 'high'; write it like 2000, 2 kW or 33 dBW"),
        ('power = "2 MW"', "power: .*give it in W or kW"),
        ("power = 0", "power is 0.0: should be greater than 0"),
        ("network = true", "network: give a number, or a name"),
        ("tii = [12, 3]", '.*add kind = "dab"'),
        ('kind = "dab"\ntii = 12', r"tii: cannot read 12; .*\[12, 3\]"),
        ('kind = "dab"\ntii = [70, 3]', "tii: .*main id under 70"),
        ('kind = "dab"\ntii = "0B 01"', "tii: .*hexadecimal; give the ids in decimal"),
    ],
)
def test_a_bad_key_in_toml_is_refused_with_its_place_and_remedy(tmp_path, keys, cause):
    with pytest.raises(InputError, match=rf"site.toml, beacon 1 \('m0'\): {cause}"):
        from_toml(tmp_path, keys)


def test_the_keys_survive_writing_and_are_written_only_if_used(tmp_path):
    from_table(tmp_path, "kind;power;network;tii", "dab;33 dBW;007;0 0", ";;;")
    site = read_site(tmp_path / "site.csv")
    write_site(tmp_path / "site.toml", site)
    assert read_site(tmp_path / "site.toml") == site
    text = (tmp_path / "site.toml").read_text()
    assert [text.count(key) for key in ("kind", "power", "network", "tii")] == [1] * 4


def test_a_pattern_a_level_a_places_sigma_and_a_centre_are_read_and_written(tmp_path):
    (tmp_path / "typed.toml").write_text(
        'centre = { Latitude = "51°30\'N", lon = -0.1 }\n[[beacon]]\nid = "x"\nlat = 1\nlon = 2\n'
        'alt = 3\nfrequency = 98e6\nbandwidth = 2e5\nSNR = "-3 dB"\nposition_sigma = "0.1 km"\n'
        "pattern = [0, 1.5, 20]\n"
    )
    (tmp_path / "typed.csv").write_text(
        "id;lat;lon;alt;freq (MHz);bw (kHz);SNR (dB);position sigma (ft)\nx;1;2;3;98;200;-3,5;10\n"
    )
    site, table = (read_site(tmp_path / name) for name in ("typed.toml", "typed.csv"))
    (tower,), (row,) = site.beacons, table.beacons
    assert (site.centre.lat_deg, tower.pattern_db) == (51.5, (0, 1.5, 20))
    assert [(b.snr_db, b.position_sigma_m) for b in (tower, row)] == [(-3, 100), (-3.5, 3.048)]
    write_site(tmp_path / "saved.toml", site)
    assert read_site(tmp_path / "saved.toml") == site
