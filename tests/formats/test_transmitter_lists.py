import csv
import io
import zipfile

import openpyxl
import pymap3d
import pytest

from soop_formats import workbooks
from soop_formats.text import MAX_TEXT_BYTES
from soop_formats.transmitters import datums
from soop_formats.transmitters.lists import read_list
from soop_protocol import InputError

BEARINGS = ",".join(map(str, range(0, 360, 10)))
NORTH, SOUTH = ",".join(["0"] * 18 + ["20"] * 18), ",".join(["20"] * 18 + ["0"] * 18)
OMNI = "," * 35

FM = f"""Station,Site,Frequency,NGR,Site Ht,In-Use Aerial Ht,In-UseERP/HP,In-Use ERP/VP,\
{BEARINGS},{BEARINGS},Licensed ERP/HP,{BEARINGS},{BEARINGS}
Mixed,Hill,89.1,TQ33947122,100,50,"0.100,000","1.000,000",{SOUTH},{NORTH},9,{OMNI},{OMNI}
Upright,Dale,90.1,TQ339712,100,50,"0.000,000","1.000,000",{NORTH},{OMNI},9,{SOUTH},{SOUTH}
"""
DAB = f"""Ensemble,EID,Site,Freq.,TII Main Id (Hex),TII Sub Id (Hex),NGR,Site Height,In-Use Ae Ht,\
In-Use ERP Total,{BEARINGS},Lat,Long,
City,C19A,Hill,220.352,3E,"10",TQ33947122,325,230,"2.000,000",{NORTH},51.4,-0.1,
City,C19A,Dale,220.352,,,TQ33947122,20,30,,{OMNI},51.5,-0.1,
"""
AM = """Station,Site,Frequency,NGR,Site Ht,In-Use Aerial Ht,In-Use EMRP (kW),Lat,Long
Talk,Marsh,1287,SK503538,173,10,"0.001,000",53.07,-1.25
"""
TV = """Site Name,GBNGR,IrishGR,Site Height (m),Average Antenna Height (m),PSB1 Channel,\
PSB1 Offset,PSB1 ERP (kW),COM4 Channel,COM4 Offset,COM4 ERP (kW),Notes
High Hill,TQ33947122,,110,200,23,-,200,25,+,100,SFN (PSB multiplexes) with Low Dale from 2018.
Low Dale,TQ25605210,,230,50,23,-,2,21,,2,
Dale,TQ11112222,,10,20,23,,0.002,,,,
"""
LOCAL_TV = """Site Name,GBNGR,Site Height (m AOD),LTVMux Antenna Height (m AGL),LTVMux Channel,\
LTVMux Offset,LTV ERP (kW),COM7 Antenna Height (m AGL),COM7 Channel,COM7 Offset,COM7 ERP (kW),Notes
High Hill (north petal),TQ33947122,110,115,35,,30,,,,,Town L-DTPS
Low Dale,TQ25605210,230,40,35,,4,,,,,Town L-DTPS
Dale,TQ11112222,10,15,36,,1,,,,,Not currently on-air
High Hill,TQ33947122,110,,,,,214,55,,43.1,
"""
ARCOM = (
    "Identifiant Multiplex;Fréquence (MHz);Commune d'implantation de l'émetteur;MainId (décimal);"
    "SubId (décimal);Statut;Longitude;Latitude;PAR de l'émetteur (dBW);Hauteur de l'antenne;"
    f"Altitude;{';'.join(f'ANGLE_{each:03}' for each in range(0, 360, 10))}\n"
    f"Île_étendu_1;195,936;Évry;23;10;agréé et en vigueur;005E2442;43N2316;40;66;530"
    f"{';-1,5' * 36}\n"
    f"Île_étendu_1;195,936;Ré;23;02;agréé et en vigueur;46N1139;001W0650;33,01;5;9{';0' * 36}\n"
    "Île_local_1;;Dury;30;10;à l'étude;002E1656;49N5135\n"
)
TV_PARAMETERS = """FacID,Site,Call,Ch,PC,City,St,Lat,Lon,RCAMSL,HAAT,ERP,DA,AntID,Az
7,1,KAAA,25,50,TOWN,HI,211912,1574043,424.9,373,7.34,DA,1,0
7,2,KAAA,25,50,TOWN,HI,212411,1580551,840,687,29.5,DA,1,55
8,,KBBB,7,7,TOWN,GU,132922,-1451014,242,177.8,54.7,ND,,
"""


def tv_query(call="WAAA", service="DTV", channel=5, minutes=45, filed="0000178220"):
    return (
        f"|{call} |- |{service}|{channel} |DA |- |- |- |LIC |TOWN |NY |US | {filed}|.5  kW |- "
        f"|200. |- |{len(call)} |N |40 |{minutes} |8.1 |W |73 |58 |2.1 |TV | 0.00 km | 0.00 mi "
        f"| 0.00 deg |274.9  m|   |- |0. |1 |265.5 |178220 |45 |{'a' * 32} |{'b' * 32} |\n"
    )


def fm_query(call="WAAA", keys=f"{'a' * 32} |{'b' * 32} |"):
    return (
        f"|{call} |88.1  MHz |FM |201 |DA | |A |- |LIC |TOWN |NY |US |BMLED-20121106AAZ |-  kW "
        f"|0.91  kW |0.0 |116.2 |1 |N |42 |5 |55.3 |W |73 |43 |48.4 |{'RADIO':200}| 0.00 km "
        f"| 0.00 mi | 0.00 deg |0.0  m|260.7  m|- |0. |- |  m|201211061 |{keys}\n"
    )


def workbook(*tables, separator=","):
    def typed(cell):
        try:
            return float(cell) if "E" not in cell else cell
        except ValueError:
            return cell or None

    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["About: the type, frequency and power of each transmitter"])
    for table in tables:
        sheet = book.create_sheet()
        for row in csv.reader(table.splitlines(), delimiter=separator):
            sheet.append(list(map(typed, row)))
    book.save(file)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def run(content, datum=None):
        (tmp_path / "list").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_list(tmp_path / "list", datum)

    return run


def distance_m(place, lat_deg, lon_deg):
    return pymap3d.geodetic2aer(place.lat_deg, place.lon_deg, 0, lat_deg, lon_deg, 0)[2]


def test_each_bearing_of_an_fm_pattern_has_the_stronger_polarisation_in_use(read):
    mixed, upright = read(FM).transmitters
    assert (mixed.power_w, mixed.pattern_db) == (1000, (0,) * 18 + (10,) * 18)
    assert (upright.power_w, upright.pattern_db) == (1000, None)


def test_a_damaged_pattern_is_dropped_with_a_note_and_not_taken_from_the_next(read):
    listing = read(FM.replace(",340,", ",,", 1))
    assert listing.transmitters[0].pattern_db is None
    assert "omnidirectional" in listing.notes[0]


def test_the_figures_of_a_grid_reference_give_the_error_of_the_place(read):
    assert [round(each.position_sigma_m) for each in read(FM).transmitters] == [8, 58]
    assert [round(each.position_sigma_m) for each in read(TV).transmitters] == [8, 8, 58, 58, 8]


def test_a_british_reference_converts_to_within_five_metres():
    place = datums.from_grid("TG 51409 13177", "")  # Caister water tower
    assert distance_m(place, 52.658007833, 1.716073972) < 5


def test_an_irish_reference_may_have_one_letter_or_two():
    place = datums.from_grid("J287750", "")
    assert place == datums.from_grid("ij 287 750", "")
    assert distance_m(place, *datums.from_grid("NW41193098", "")[:2]) < 100


@pytest.mark.parametrize("reference", ["TQ3394712", "CI92732727", "533940", ""])
def test_a_bad_grid_reference_is_refused(reference):
    with pytest.raises(InputError, match="row 3: cannot read the grid reference"):
        datums.from_grid(reference, "row 3")


def test_ofcom_s_dab_has_hexadecimal_tii_and_a_network_for_each_ensemble(read):
    hill, dale = read(DAB).transmitters
    assert (hill.tii, hill.alt_m, hill.power_w, hill.pattern_db[18]) == ((62, 16), 555, 2000, 20)
    assert (dale.tii, dale.power_w, dale.pattern_db) == (None, None, None)
    assert hill.network == dale.network == "c19a-city"


def test_ofcom_s_am_is_in_kilohertz(read):
    (talk,) = read(AM).transmitters
    assert (talk.service, talk.frequency_hz, talk.power_w) == ("am", 1287e3, 1)


def test_tv_channels_have_offsets_and_the_notes_give_networks(read):
    found = [(each.frequency_hz / 1e6, each.network) for each in read(TV).transmitters]
    sfn = "high-hill-psb1-sfn"
    assert found == [(489.833, sfn), (506.167, None), (489.833, sfn), (474, None), (490, None)]


def test_the_tv_workbook_s_second_sheet_adds_the_local_multiplexes_on_the_air(read):
    listing = read(workbook(TV, LOCAL_TV))
    high, low = listing.transmitters[5:]
    assert (high.frequency_hz, high.alt_m, high.power_w) == (586e6, 225, 30e3)
    assert high.network == low.network == "high-hill-ltvmux-sfn"
    assert list(listing.skipped.values()) == [1, 1]


def test_arcom_s_list_reads_as_published_with_swapped_columns_and_no_warning(read, caplog):
    listing = read(ARCOM.encode("cp1252"))
    evry, re = listing.transmitters
    assert (evry.frequency_hz, evry.power_w, evry.alt_m, evry.tii) == (195936e3, 1e4, 596, (23, 10))
    assert (evry.pattern_db, re.pattern_db) == ((1.5,) * 36, None)
    assert distance_m(evry, 43.387778, 5.411667) < 0.1
    assert distance_m(re, 46.194167, -1.113889) < 0.1
    assert evry.network == re.network == "ile-etendu-1"
    assert (listing.skipped.total(), caplog.text) == (1, "")


def test_tv_parameters_give_the_channel_after_the_auction_and_guam_is_east(read):
    first, second, guam = read(TV_PARAMETERS).transmitters
    assert (first.frequency_hz, first.power_w, guam.frequency_hz) == (539e6, 7340, 177e6)
    assert distance_m(first, 21.32, -157.678611) < 0.1
    assert distance_m(guam, 13.489444, 144.829444) < 0.1
    assert first.network == second.network != guam.network


def test_a_tv_query_keeps_every_site_of_a_distributed_station(read):
    text = tv_query(service="DTS") + tv_query(service="DTS", minutes=50)
    text += tv_query(filed="BLCDT-20090612AAA") + tv_query("WB", "DTX") + tv_query("WC", channel=40)
    listing = read(text)
    first, second = listing.transmitters
    assert (first.service, first.frequency_hz, first.power_w) == ("atsc", 79e6, 500)
    assert (first.alt_m, first.network) == (274.9, second.network)
    assert distance_m(first, 40.75225, -73.96725) < 0.1
    assert list(listing.skipped.values()) == [1, 1, 1]


@pytest.mark.parametrize(
    ("text", "datum", "shift_m"),
    [(fm_query(), None, 0), (fm_query(keys=""), None, 35), (fm_query(), "nad27", 35)],
    ids=["current", "old", "told"],
)
def test_the_format_tells_an_fcc_list_s_datum_whatever_its_dates(read, text, datum, shift_m):
    (station,) = read(text, datum).transmitters
    assert distance_m(station, 42.098694, -73.730111) == pytest.approx(shift_m, abs=5)


@pytest.mark.parametrize(
    ("text", "separator"),
    [(FM, ","), (DAB, ","), (TV, ","), (TV_PARAMETERS, ","), (ARCOM, ";"), (tv_query(), "|")],
    ids=["fm", "dab", "tv", "parameters", "arcom", "query"],
)
def test_a_list_saved_as_a_workbook_reads_the_same(read, text, separator):
    assert read(workbook(text, separator=separator)).transmitters == read(text).transmitters


def test_a_sheet_that_cannot_be_read_is_reported_and_the_others_serve(read):
    listing = read(workbook(TV, LOCAL_TV.replace("Site Height", "Ground")))
    assert len(listing.transmitters) == 5
    assert any("sheet 'Sheet2'" in each and "site_height" in each for each in listing.faults)


@pytest.mark.parametrize("limit", ["MAX_UNPACKED_BYTES", "MAX_CELLS", "MAX_CHARACTERS"])
def test_a_huge_workbook_is_refused(read, monkeypatch, limit):
    monkeypatch.setattr(workbooks, limit, 100)
    with pytest.raises(InputError, match=r"list: this workbook is over the limit.*save it as CSV"):
        read(workbook(FM))


def test_a_broken_workbook_or_another_archive_is_refused(read):
    with pytest.raises(InputError, match="download it again"):
        read(workbook(TV)[:-200])
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("list.csv", TV)
    with pytest.raises(InputError, match="unpack it"):
        read(file.getvalue())


@pytest.mark.slow
def test_a_national_fm_query_is_within_the_limits(read):
    text = "".join(fm_query(f"W{number}") for number in range(40_000))
    assert len(text) > MAX_TEXT_BYTES
    assert len(read(text).transmitters) == 40_000


@pytest.mark.parametrize("name", ["TxParamsVHF.csv", "TxParamsDAB.csv", "TxParamsAM.csv"])
def test_grid_references_convert_as_ofcom_converts_them(real_data, name):
    with (real_data / "transmitters" / name).open(errors="replace") as file:
        rows = [row for row in csv.DictReader(file) if row["NGR"][:1] not in ("", "C")]
    assert {row["NGR"][0] for row in rows} >= set("INST")
    for row in rows:
        assert (
            distance_m(datums.from_grid(row["NGR"], ""), *map(float, (row["Lat"], row["Long"]))) < 4
        )


@pytest.mark.slow
def test_sdrangel_s_tii_agree_with_the_regulators(real_data):
    def ids(name):
        listed = read_list(real_data / "transmitters" / name).transmitters
        return {
            (t.frequency_hz, round(t.lat_deg, 4), round(t.lon_deg, 4)): t.tii
            for t in listed
            if t.tii
        }

    digest = ids("transmitters.csv")
    for name, least in ("sites-DAB-TII-v0.10.csv", 100), ("TxParamsDAB.csv", 1000):
        pairs = [(tii, digest[key]) for key, tii in ids(name).items() if key in digest]
        assert len(pairs) > least
        assert [pair for pair in pairs if pair[0] != pair[1]] == []
