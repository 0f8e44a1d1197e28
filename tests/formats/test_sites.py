import pytest
from hypothesis import given
from hypothesis import strategies as st

from soop_formats import read_site, write_site
from soop_protocol import Anchor, Beacon, InputError, Settings, Site

SITE = Site(
    beacons=(
        Beacon(id="Süd", lat=51.5125, lon=-0.12, alt=1210, frequency=222.064e6, bandwidth=1.536e6),
        Beacon(id="#2", lat=-33.9, lon=151.25, alt=95.5, frequency=98.7e6, bandwidth=200e3),
    )
)
CSV = """\
id,lat,lon,alt,frequency,bandwidth
Süd,51.5125,-0.12,1210,222064000,1536000
#2,-33.9,151.25,95.5,98.7e6,200000
"""
TOML = """\
[[beacon]]
id = "Süd"
lat = 51.5125
lon = -0.12
alt = 1210
frequency = 222.064e6
bandwidth = 1.536e6

[[beacon]]
id = "#2"
lat = -33.9
lon = 151.25
alt = 95.5
frequency = 98.7e6
bandwidth = 200e3
"""
GERMAN = """\
sep=;
Name;Latitude;Longitude;Altitude (m);Frequency (MHz);Bandwidth [kHz];Notes;;
Süd;51,5125;-0,12;1.210;222,064;1.536;a, b;;
;;;;;;;;
#2;\u221233,9;151,25;95,5;98,7;200
"""
TYPED = """\
Beacons by name lat lon and alt

CALLSIGN\tLat (N/S)\tLong\tHeight\tFreq\tBW
Süd\t51°30'45"N\t0° 7.2\u2032 W\t1,210 m\t222.064 MHz\t1536kHz
# the second mast
#2\tS33 54 00\t151d15m0s\t0.0955 km\t98.7\xa0mhz\t0.2 MHz
"""
UNITS_ROW = """\
| id | lat | lon | alt | FrequencyMHz | bandwidth |
| --- | --- | --- | --- | --- | --- |
| | deg | deg | m | | (kHz) |
| Süd | 51.5125 | -0.12 | 1210 | 222.064 | 1536 |
| #2 | -33.9 | 151.25 | 95.5 | 98.7 | 200 |
"""
LOOSE_TOML = (
    TOML.replace("lat =", "Latitude =\xa0")
    .replace("98.7e6", '"98.7 MHz"')
    .replace("bandwidth = 200e3", "bandwidth_khz = 200")
    .replace("-0.12", '"0:07:12 W"')
    .replace("[[beacon]]", "[[Beacons]]")
)


def read(tmp_path, text, encoding="utf-8", name="site.txt"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_site(tmp_path / name)


@pytest.mark.parametrize("text", [CSV, TOML], ids=["csv", "toml"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_site(tmp_path, text, newline, encoding):
    assert read(tmp_path, text.replace("\n", newline), encoding) == SITE


@pytest.mark.parametrize(
    "text",
    [GERMAN, TYPED, UNITS_ROW, LOOSE_TOML, "# " + CSV.replace(",", "   "), f"```csv\n{CSV}```\n"],
    ids=["german", "typed", "units-row", "loose-toml", "spaces", "pasted"],
)
def test_every_way_of_writing_gives_the_same_site(tmp_path, text):
    assert read(tmp_path, text) == SITE


def test_a_stray_byte_spoils_no_other_name_and_is_reported(tmp_path, caplog):
    (tmp_path / "site.csv").write_bytes(b"\xa9 2026\n" + CSV.encode())
    assert read_site(tmp_path / "site.csv") == SITE
    assert "not UTF-8" in caplog.text


def test_settings_may_carry_units(tmp_path):
    site = read(tmp_path, f'Agent_Alt = [40, "100 ft"]\nmax_delay = "20 ms"\n{TOML}')
    assert (site.agent_alt_m, site.max_delay_s) == ((40, 30.48), 0.02)


BAD_SITES = [
    (CSV.replace("98.7e6", "98.7"), r"row 3: frequency 98.7 has no unit.*98.7 MHz"),
    (CSV.replace("200000", "200"), r"row 3: bandwidth 200 has no unit.*200 kHz"),
    (CSV.replace("-33.9", "200"), r"row 3: lat is 200.0: .*90"),
    (CSV.replace("-33.9", "33 61 00 S"), "row 3: lat: cannot read"),
    (CSV.replace("-33.9", "33D54M00S"), "row 3: lat: cannot read"),
    (CSV.replace("-33.9", "33.9E"), "row 3: lat: cannot read"),
    (CSV.replace("-33.9", "-33.9 S"), "row 3: lat: cannot read"),
    (CSV.replace("-33.9", "-33,9"), "row 3: 7 values under 6 headings"),
    (CSV.replace("95.5", ""), "row 3: alt has no value"),
    (CSV.replace("95.5", "95.5 MHz"), "row 3: alt: cannot read"),
    (CSV.replace("lon", "lon (W)"), "row 2: lon: .*either way"),
    (CSV.replace("#2", "Süd"), "2 beacons have the id 'Süd'"),
    (CSV.replace("frequency", "frequncy"), "'frequncy'; did you mean 'frequency'"),
    (CSV.replace("bandwidth", "bandwidth,Height"), "'alt' and 'Height' both give alt"),
    (CSV.replace("bandwidth", "bandwidth,N/S"), "signs would be lost"),
    (CSV.replace("bandwidth", "power"), "no bandwidth column"),
    (GERMAN.replace("151,25", "151.25").replace("95,5", "95"), "row 3: alt: .*thousands"),
    (CSV + "x,0,0,0,1e8,2e5\n" * 300, "limit of 256 rows"),
    (CSV.splitlines()[0], "no rows"),
    ("hello", "no header"),
    (" \n", "empty"),
    ("PK\x03\x04", "workbook"),
    (TOML.replace("98.7e6", "98.7"), r"beacon 2 \('#2'\): frequency 98.7 has no unit"),
    (TOML.replace("98.7e6", "98.7 MHz"), "line 14.*go in quotes"),
    (TOML.replace("-33.9", "nan"), r"beacon 2 .*lat"),
    (TOML.replace("-33.9", "true"), r"beacon 2 .*lat"),
    (TOML.replace("alt = 95.5", ""), r"beacon 2 .*alt is missing"),
    (TOML.replace("lon = 151", "lonn = 151"), r"beacon 2 .*'lonn'; did you mean 'lon'"),
    ("agent_atl = 4\n" + TOML, "'agent_atl'; did you mean 'agent_alt'"),
    ('oscillator = "quartz"\n' + TOML, "oscillator is 'quartz'.*'crystal'"),
    (TOML + "agent_alt = 4", "move it above"),
    ("agent_alt = 4", "no beacons"),
]


@pytest.mark.parametrize(("text", "cause"), BAD_SITES, ids=[cause for _, cause in BAD_SITES])
def test_a_doubtful_site_is_refused_with_its_place_and_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"site.txt.*{cause}"):
        read(tmp_path, text)


def test_every_setting_survives_writing(tmp_path):
    site = Site(
        beacons=SITE.beacons,
        agent_alt_m=(40, 55.5),
        static=True,
        anchor=Anchor(id="a", lat=-33.9, lon=151.2, alt=12),
        refractive_index=1.0,
        oscillator="gpsdo",
        acceleration_mps2=0,
        max_error_m=50,
        max_delay_s=1e-5,
        max_skew_ppm=20,
        environment="suburb",
    )
    defaults = [name for name, field in Settings.model_fields.items() if field.default is None]
    assert all(getattr(site, name) is not None for name in defaults), "set the new field here"
    write_site(tmp_path / "site.toml", site)
    assert read_site(tmp_path / "site.toml") == site


beacons = st.builds(
    Beacon,
    id=st.text(min_size=1, max_size=20),
    lat=st.floats(-90, 90),
    lon=st.floats(-180, 180),
    alt=st.floats(-1000, 1e7),
    frequency=st.floats(1e-3, 1e17),
    bandwidth=st.floats(1e-3, 1e9),
)


@given(st.lists(beacons, min_size=1, max_size=3, unique_by=lambda beacon: beacon.id))
def test_any_beacons_survive_writing(tmp_path_factory, beacons):
    path, site = tmp_path_factory.getbasetemp() / "any.toml", Site(beacons=beacons)
    write_site(path, site)
    assert read_site(path) == site


@pytest.mark.parametrize("bandwidth_hz", [5000, 12500, 25000])
@pytest.mark.parametrize("name", ["site.csv", "site.toml"])
def test_a_narrow_channel_needs_no_unit_at_any_carrier(tmp_path, name, bandwidth_hz):
    text = CSV.replace("200000", "200e3") if name.endswith("csv") else TOML
    text = text.replace("200e3", str(bandwidth_hz)).replace("98.7e6", "1626e6")
    (tmp_path / name).write_text(text, "utf-8")
    assert read_site(tmp_path / name).beacons[1].bandwidth_hz == bandwidth_hz


def test_a_television_channel_in_kilohertz_is_not_taken_for_a_narrow_one(tmp_path):
    text = TOML.replace("200e3", '7600\nkind = "dvbt"').replace("98.7e6", "698e6")
    (tmp_path / "site.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=r"7600.* kHz"):
        read_site(tmp_path / "site.toml")
