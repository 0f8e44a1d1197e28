import sys
from pathlib import Path

import pytest

from soop_console.nodes.radio_url import ReplayUrl, RtlSdrUrl, RtlTcpUrl, SoapyUrl, parse_radio_url
from soop_console.nodes.radios import open_radio
from soop_protocol.values.errors import InputError


@pytest.mark.parametrize(
    ("text", "url"),
    [
        ("rtl_sdr:", RtlSdrUrl("0", 2.048e6, None)),
        ("RTL-SDR://00000002?rate=2.4M&gain=30", RtlSdrUrl("00000002", 2.4e6, 30)),
        ("rtl_tcp://pi.local", RtlTcpUrl("pi.local", 1234, 2.048e6, None)),
        ("rtl_tcp://[::1]:99/?rate=2.4M&gain=30", RtlTcpUrl("::1", 99, 2.4e6, 30)),
        ("RTL-TCP:pi:7?Rate=1024k&gain=auto", RtlTcpUrl("pi", 7, 1.024e6, None)),
        (
            "soapy:driver=hackrf,rate=8e6,serial=A1?gain=0",
            SoapyUrl("driver=hackrf,serial=A1", 8e6, 0),
        ),
        ("replay:run 1", ReplayUrl(Path("configs/run 1"))),
    ],
)
def test_one_url_chooses_the_radio(text, url):
    assert parse_radio_url(text, Path("configs")) == url


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("hackrf", "is not known"),
        ("rtl_sdr://127.0.0.1:1234", "rtl_tcp://HOST:PORT for a server"),
        ("rtl_tcp://", "cannot read the address"),
        ("rtl_tcp://127.0.0.1:99999", "cannot read the address"),
        ("rtl_tcp://127.0.0.1?rate=2.048", "write it like 2.048M"),
        ("rtl_tcp://127.0.0.1?rate=500k", "cannot sample at 500,000"),
        ("rtl_tcp://127.0.0.1?gain=496", "gain=496 is out of range"),
        ("rtl_tcp://127.0.0.1?gain=nan", "gain: cannot read"),
        ("rtl_tcp://127.0.0.1?ppm=3", "give rate= and gain="),
        ("soapy:hackrf", "driver=NAME"),
        ("replay:nowhere", "no rounds in"),
    ],
)
def test_a_bad_url_is_refused_with_its_remedy(text, said, tmp_path):
    with pytest.raises(InputError, match=said):
        open_radio(parse_radio_url(text, tmp_path))


def test_missing_soapy_bindings_say_how_to_get_them(monkeypatch):
    monkeypatch.setitem(sys.modules, "SoapySDR", None)
    with pytest.raises(InputError, match="apt install python3-soapysdr"):
        open_radio(SoapyUrl("driver=null"))
