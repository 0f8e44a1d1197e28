import pytest

from soop_formats import read_observations
from soop_protocol import InputError, Observation

HEADER = "time_s,beacon,lat,lon,alt,tdoa_s,tdoa_sigma_s,frequency,fdoa_hz,fdoa_sigma_hz\n"
ROW = "1772366400.25,x,47.5,9.25,9144,-0.004667861562,1.5e-07,98700000,-12.5,0.1\n"
EXPECTED = Observation(
    time_s=1772366400.25,
    beacon="x",
    lat=47.5,
    lon=9.25,
    alt=9144,
    tdoa_s=-0.004667861562,
    tdoa_sigma_s=1.5e-7,
    frequency=98.7e6,
    fdoa_hz=-12.5,
    fdoa_sigma_hz=0.1,
)
SPREADSHEET = """\
Flight trial
Time;Name;Latitude;Longitude;Altitude (ft);TDOA (µs);TDOA sigma (ns);Freq in MHz;FDOA;FDOA std
2026-03-01T12:00:00.25Z;x;47,5;9,25;30.000;-4667,861562;1,50E+02;98,7;-12,5;0,1
"""


def read(tmp_path, text):
    (tmp_path / "seen.csv").write_text(text, encoding="utf-8")
    return read_observations(tmp_path / "seen.csv")


@pytest.mark.parametrize("text", [HEADER + ROW, SPREADSHEET], ids=["clean", "spreadsheet"])
def test_units_and_dates_give_the_same_observation(tmp_path, text):
    assert read(tmp_path, text) == (EXPECTED,)


def test_a_row_may_leave_out_its_fdoa(tmp_path):
    rows = read(tmp_path, HEADER + ROW + ROW.replace("-12.5,0.1", "NaN,"))
    assert [row.fdoa_hz for row in rows] == [-12.5, None]


def test_two_thousand_rows_are_the_limit(tmp_path):
    assert len(read(tmp_path, HEADER + ROW * 2000)) == 2000
    with pytest.raises(InputError, match="limit of 2,000 rows"):
        read(tmp_path, HEADER + ROW * 2001)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1.5e-07", "0", "row 2: tdoa_sigma_s is 0.0: should be greater than 0"),
        ("-0.004667861562", "1e999", "row 2: tdoa_s is inf"),
        (",0.1", ",", "row 2: fdoa_hz needs"),
        ("fdoa_hz", "fdao_hz", "row 1: unknown column 'fdao_hz'; did you mean 'fdoa_hz'"),
    ],
)
def test_a_bad_row_is_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=f"seen.csv, {cause}"):
        read(tmp_path, (HEADER + ROW).replace(old, new))
