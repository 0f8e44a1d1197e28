import json

import pymap3d
import pytest
from typer.testing import CliRunner

from soop_console.cli.app import app
from soop_formats import read_site
from soop_protocol import InputError

OFCOM = """Date,Station,Site,Frequency,Site Ht,In-Use Aerial Ht,In-UseERP/HP,In-Use ERP/VP,Lat,Long,
,MônFM,Nebo - Farm,96.8,100,45,"0.025,000","0.500,000",51.01,0,
,Loud,Hill,89.1,219,150,"124.999,996","124.999,996",51.1,0.1,
,Quiet,Hill,91,219,100,"1.000,000","0.000,000",51.1005,0.1,
,Quiet,Hill,91,219,100,"1.000,000","0.000,000",51.1005,0.1,
,Relay,Dale,89.1,10,10,"0.010,000","0.000,000",50.9,0,
,Twin,East,100,10,10,"1.000,000","0.000,000",51,0.1,
,Twin,West,100,10,10,"1.000,000","0.000,000",51,-0.1,
,Drowned,Moor,105,10,10,"0.001,000","0.000,000",51.15,0,
,Giant,Far,105,500,200,"250.000,000","0.000,000",51.5,0,
,Unbuilt,Town,106.1,40,,"0.000,000","0.000,000",51,0.05,
,Lost,Town,107,40,5,"1.000,000","0.000,000",,,
"""
SDRANGEL = """Type,Id,Name,Frequency (Hz),Latitude,Longitude,Altitude (m),Power,TII Main,TII Sub
AM,Long Wave,Talk,720000,51.05,0,110,0.24,,
FM,Drive-In Town, NI Church,107FM,104200000,51.02,0.02,33,5e-05,,
DAB,City 0B01,City,222064000,51.01,0,110,6.1,0B,01
DAB,City 0B02,City,222064000,51.15,0,80,1,0B,02
DAB,Planned 0810,Planned,0,51,0.1,,0,08,0a
"""


def fcc(call, mhz, service="FM", status="LIC", filed="19860523KB", minutes=7):
    return (
        f"|{call}  |{mhz}  MHz |{service} |201 |ND |- |C1 |- |{status} |TOWN |FL |US "
        f"|BLED   -{filed} |0.  kW |9.5  kW |0.0 |121.0 |1 |N |27 |{minutes} |54.00 |W |82 |23 "
        "|39.00 |RADIO, INC. | 0.00 km | 0.00 mi | 0.00 deg |0.0  m|125.  m|- |- |- |120. m|8 |\n"
    )


def soopnav(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def importing(tmp_path):
    def run(text, *flags, near="51,0", encoding="utf-8"):
        (tmp_path / "list").write_text(text, encoding)
        return soopnav("site", "import", tmp_path / "list", "--near", near, "--radius", 20, *flags)

    return run


def report_of(done):
    report = json.loads(done.stdout)
    return report, {beacon["id"]: beacon for beacon in report["site"]["beacons"]}


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_ofcom_heights_add_site_aerial_and_geoid(importing, encoding):
    flags = "--json", "--geoid", 46, "--agent-alt", 20, "--shared", "clear"
    report, beacons = report_of(importing(OFCOM, *flags, encoding=encoding))
    assert {name: (b["alt"], b["frequency"]) for name, b in beacons.items()} == {
        "nebo-monfm-96.8": (191, 96.8e6),
        "hill-loud-89.1": (415, 89.1e6),
        "hill-quiet-91": (365, 91e6),
    }
    assert report["site"]["agent_alt"] == [66, 66]
    assert report["skipped"] == {"with no power": 1, "unreadable": 1}
    assert (report["towers"], report["left_out"]["listed twice"]) == (2, 1)
    assert "row 12" in report["warnings"][0]
    assert "only 2" in report["warnings"][1]


@pytest.mark.parametrize(
    ("policy", "kept"), [("clear", [1, 0, 0]), ("none", [0, 0, 0]), ("all", [2, 2, 1])]
)
def test_shared_frequencies_are_flagged_even_from_beyond_the_radius(importing, policy, kept):
    report, beacons = report_of(importing(OFCOM, "--json", "--shared", policy))
    shared = report["shared_frequencies"]
    assert [each["frequency"] for each in shared] == [89.1e6, 100e6, 105e6]
    assert [len(each["kept"]) for each in shared] == kept
    assert len(beacons) == 2 + sum(kept)


def test_by_default_whole_frequencies_are_kept_unless_they_are_drowned(importing):
    report, beacons = report_of(importing(OFCOM.replace('"0.001,000"', '"0.100,000"'), "--json"))
    assert {"east-twin-100", "west-twin-100", "hill-loud-89.1"} <= set(beacons)
    assert report["left_out"]["drowned by a transmitter beyond --radius"] == 1
    assert report["in_range"] == report["beacons"] + sum(report["left_out"].values())
    assert beacons["east-twin-100"]["network"] != beacons["west-twin-100"]["network"]
    assert report["site"]["centre"] == {"lat": 51, "lon": 0}


def test_several_lists_make_one_site_and_the_datum_is_for_the_fcc_s(importing, tmp_path):
    (tmp_path / "fcc").write_text(fcc("W", 88.1))
    (tmp_path / "ofcom").write_text(OFCOM)
    others = tmp_path / "fcc", tmp_path / "ofcom"
    done = importing(SDRANGEL, *others, "--json", "--datum", "nad83", near="27.1,-82.4")
    report, beacons = report_of(done)
    assert [each["listed"] for each in report["lists"]] == [4, 1, 9]
    assert (report["kind"], report["listed"]) == ("SDRangel and FCC and Ofcom", 14)
    assert beacons["w-88.1"]["lat"] == 27.131667


@pytest.mark.parametrize(
    ("name", "flags", "rest"),
    [
        ("all.toml", (), "a=51,0,ALT --at LAT,LON --write site.toml"),
        (
            "site.toml",
            ("--agent-alt", 20, "--geoid", 46),
            "a=51,0,66 --at LAT,LON --write planned.toml",
        ),
    ],
)
def test_the_last_line_is_the_next_command(importing, tmp_path, name, flags, rest):
    last = importing(OFCOM, "-o", tmp_path / name, *flags).stdout.splitlines()[-1]
    assert last.strip() == f"soopnav plan --site {tmp_path / name} --anchor {rest}"


def test_every_tower_is_served_before_any_twice(importing):
    report, _ = report_of(importing(OFCOM, "--json", "--shared", "all", "--max", 6))
    assert (report["beacons"], report["towers"]) == (6, 6)
    assert not any("towers:" in warning for warning in report["warnings"])


@pytest.mark.parametrize("hertz", ["104200000", "1.042E+08", "104 200 000"])
def test_sdrangel_rows_survive_a_stray_comma_and_am_is_asked_for(importing, hertz):
    text = SDRANGEL.replace("104200000", hertz)
    _, beacons = report_of(importing(text, "--json", "--shared", "clear"))
    assert {name: (b["lat"], b["bandwidth"]) for name, b in beacons.items()} == {
        "city-222.064": (51.01, 1536e3),
        "107fm-104.2": (51.02, 200e3),
    }
    assert "talk-0.72" in report_of(importing(SDRANGEL, "--json", "--am"))[1]


def test_only_the_latest_licence_of_a_main_fcc_transmitter_counts(importing):
    text = fcc("WAAA", 88.1, filed="20100101AA", minutes=9) + fcc("WAAA", 88.1)
    text += fcc("WAAA", 88.1, "FS") + fcc("WBBB", 90.1, status="CP") + fcc("W204CD", 88.7, "FX")
    report, beacons = report_of(importing(text, "--json", "--datum", "NAD83", near="27.1,-82.4"))
    assert set(beacons) == {"waaa-88.1", "w204cd-88.7"}
    assert [beacons["waaa-88.1"][k] for k in ("lat", "lon", "alt")] == [27.165, -82.394167, 125]
    assert sorted(report["skipped"].values()) == [1, 1, 1]


@pytest.mark.parametrize(("filed", "shift_m"), [("19860523KB", (18, 36)), ("0000123456", (0, 0))])
def test_an_old_fcc_list_is_moved_from_nad27(importing, filed, shift_m):
    # In west Florida NAD83 lies about 1.15" north and 0.65" east of NAD27.
    _, beacons = report_of(importing(fcc("W", 88.1, filed=filed), "--json", near="27.1,-82.4"))
    place = beacons["w-88.1"]["lat"], beacons["w-88.1"]["lon"], 0
    east_north_m = pymap3d.geodetic2enu(*place, 27.131667, -82.394167, 0)[:2]
    assert east_north_m == pytest.approx(shift_m, abs=10)


def test_the_site_is_printed_or_saved_and_never_replaces_a_file_unasked(importing, tmp_path):
    site = tmp_path / "site.toml"
    assert (
        "7 beacons on 6 distinct towers" in importing(OFCOM, "-o", site, "--shared", "all").stdout
    )
    assert importing(OFCOM, "--shared", "all").stdout == site.read_text()
    with pytest.raises(InputError, match="--force"):
        importing(SDRANGEL, "-o", site)
    assert importing(SDRANGEL, "-o", site, "--force", near="0,51").exit_code == 3
    assert len(read_site(site).beacons) == 7
    importing(SDRANGEL, "-o", site, "--force")
    assert read_site(site).beacons[0].tii == (11, 1)


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("name,lat,lon\na,1,2\n", (), "not a list that is known"),
        (fcc("W", 88.1, status="CP"), (), "1 not licensed"),
        (fcc("W", 88.1)[:80], (), "row 1: cut short"),
        (OFCOM.replace("Lat,", "North,"), (), "row 2: it has no place"),
        (OFCOM.replace("Site Ht", "Ground"), (), "no site_ht column"),
        (OFCOM, ("--datum", "nad27"), "is Ofcom's; omit it"),
        (OFCOM, ("--near", "51"), "LAT,LON"),
        (OFCOM, ("--near", "91,0"), "lat is 91"),
        (OFCOM, ("--radius", "30000"), "2000 km"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_bad_input_is_refused_with_its_cause(importing, text, flags, cause):
    with pytest.raises(InputError, match=cause):
        importing(text, *flags)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "lat", "lon", "radius_km", "listed"),
    [
        (["TxParamsVHF.csv", "TxParamsDAB.csv", "700-plan-clearance.xlsx"], 51.5, -0.12, 50, 7098),
        (["transmitters.csv"], 51.5, -0.12, 40, 3660),
        (["sites-DAB-TII-v0.10.csv"], 43.3, 5.4, 50, 166),
        (["fcc-fm-query.txt", "fcc_tv_post_auction_parameters.csv"], 28.5, -81.4, 80, 2328),
    ],
)
def test_real_lists_give_sites_that_read_back(
    real_data, tmp_path, caplog, names, lat, lon, radius_km, listed
):
    site, lists = tmp_path / "site.toml", [real_data / "transmitters" / name for name in names]
    flags = "--near", f"{lat},{lon}", "--radius", radius_km, "--agent-alt", 30, "-o", site, "--json"
    report, beacons = report_of(soopnav("site", "import", *lists, *flags))
    assert report["listed"] == listed
    assert report["towers"] >= 6
    assert all(each["network"] and each["position_sigma_m"] for each in beacons.values())
    assert read_site(site).model_dump(mode="json") == report["site"]
    assert "UTF-8" not in caplog.text
