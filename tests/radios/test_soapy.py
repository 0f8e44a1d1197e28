"""What is asked of each SoapySDR driver. They are stand-ins, with the real ones' ranges."""

import sys
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from soop_agent.radios.device import RadioError
from soop_agent.radios.soapy import Soapy
from soop_agent.radios.streaming import StreamingRadio
from soop_console.nodes.radio_url import parse_radio_url
from soop_protocol.wire.sample_codec import decode_samples

RATES_MHZ = {
    "Airspy": [(10, 10), (2.5, 2.5)],
    "HackRF": [(n, n) for n in range(1, 21)],
    "PlutoSDR": [(2.083334, 61.44)],
    "SDRplay": [(0.25, 0.25), (2, 10.66)],
    "Narrow": [(0.192, 0.192), (0.912, 0.912)],
}
FILTERS_HZ = {"SDRplay": 1.536e6, "PlutoSDR": 18e6}
STAGES = {"SDRplay": {"IFGR": (20, 59), "RFGR": (0, 9)}, "HackRF": {"LNA": (0, 40), "VGA": (0, 62)}}


def span(low, high):
    return SimpleNamespace(minimum=lambda: low, maximum=lambda: high)


@pytest.fixture
def opened(monkeypatch):
    def opened(driver, query=""):
        stages, sdr = STAGES.get(driver, {"ALL": (0, 45)}), Mock()
        ranges = stages | {None: (0, sum(high - low for low, high in stages.values()))}
        sdr.getDriverKey.return_value, sdr.activateStream.return_value = driver, 0
        sdr.getSampleRateRange.return_value = [span(a * 1e6, b * 1e6) for a, b in RATES_MHZ[driver]]
        sdr.getBandwidth.return_value = FILTERS_HZ.get(driver, 0.0)
        sdr.getSampleRate = lambda *_: sdr.setSampleRate.call_args.args[2]
        sdr.getFrequency = lambda *_: sdr.setFrequency.call_args.args[2]
        sdr.listGains.return_value, sdr.hasGainMode.return_value = [*stages], driver != "HackRF"
        sdr.getGainRange = lambda _, __, name=None: span(*ranges[name])
        monkeypatch.setitem(sys.modules, "SoapySDR", Mock(Device=lambda _: sdr))
        url = parse_radio_url(f"soapy:driver={driver}{query}")
        (device := Soapy(url.arguments, url.rate_hz)).open()
        return device, sdr

    return opened


@pytest.mark.parametrize(
    ("driver", "mhz"),
    [("Airspy", 2.5), ("HackRF", 3), ("PlutoSDR", 2.083334), ("SDRplay", 2.048), ("Narrow", 0.912)],
)
def test_with_no_rate_the_driver_gives_the_lowest_that_is_enough(opened, driver, mhz):
    assert opened(driver)[0].rate_hz == pytest.approx(mhz * 1e6)


@pytest.mark.parametrize(
    ("driver", "mhz", "drops"),
    [("SDRplay", 1.92, False), ("PlutoSDR", 2.083334, False), ("Airspy", 2.5, True)],
)
def test_rounds_are_planned_inside_the_filter_and_for_dropped_blocks(opened, driver, mhz, drops):
    device, _ = opened(driver)
    assert StreamingRadio(device).planning_rate_hz == pytest.approx(mhz * 1e6)
    assert device.drops_at_retune == drops


def test_a_rate_that_was_asked_for_is_never_replaced(opened):
    with pytest.raises(RadioError, match=r"one of 10M, 2\.5M"):
        opened("Airspy", "?rate=2.048M")


def test_full_scale_is_the_drivers(opened):
    def read_stream(_, buffers, *__, **___):
        buffers[0][:2] = [[0.5, -1.0], [1.0, 1 / 2048]]
        return SimpleNamespace(ret=2)

    device, sdr = opened("PlutoSDR")
    sdr.readStream = read_stream
    assert sdr.setupStream.call_args.args[1] == "CF32"
    samples = decode_samples(device.read(), device.datatype)
    assert samples == pytest.approx([0.5 - 1j, 1 + 1j / 2048], abs=4e-5)


@pytest.mark.parametrize(
    ("driver", "gain_db", "settings"),
    [
        ("SDRplay", 0, [("IFGR", 59), ("RFGR", 9)]),
        ("SDRplay", 32, [("IFGR", 33), ("RFGR", 3)]),
        ("SDRplay", 90, [("IFGR", 20), ("RFGR", 0)]),
        ("SDRplay", None, []),
        ("HackRF", None, [(51,)]),
        ("Airspy", 20, [(20,)]),
    ],
)
def test_more_gain_is_louder_and_no_gain_is_automatic_or_middling(
    opened, driver, gain_db, settings
):
    device, sdr = opened(driver)
    device.tune(100e6, gain_db)
    assert [call.args[2:] for call in sdr.setGain.call_args_list] == settings
