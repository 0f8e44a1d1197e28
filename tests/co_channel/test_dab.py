"""DAB's frames and ids, read from one radio's samples."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from soop_beacon_emu.offline import emulate_round
from soop_console.cli.app import app
from soop_estimation.measuring.identify import heard_paths
from soop_estimation.measuring.standards.tii import read_tii
from soop_formats import write_recording, write_site
from soop_protocol import InputError, Settings, Snippet
from soop_protocol.values import dab
from tests.beacon_emu.worlds import CARRIER_HZ, beacon, world

RAW = "--format", "cf32", "--sample-rate", "2.048e6"
MASTS = {"near": ((5, 1), 0.0, 0), "middle": ((5, 23), 41.3e-6, -6), "far": ((69, 7), 180e-6, -12)}
"""Each one's id, send delay and gain."""


def null_symbol(ids, seed=0):
    carriers = np.random.default_rng(seed).normal(size=(len(dab.CARRIERS), 2)) @ [1, 1j]
    for each in ids:
        lower = dab.tii_pairs()[each]
        carriers[np.r_[lower, lower + 1]] += 6 * dab.phase_reference()[np.r_[lower, lower]]
    return carriers


def network(skew_ppm=0.0, **settings):
    """The masts stand in one place, so that only their send delays part them."""
    keys = {"waveform": "dab", "bandwidth": dab.BANDWIDTH_HZ, "network": "net"}
    beacons = [
        beacon(name, tii=tii, send_delay_s=delay_s, gain_db=gain_db, **keys)
        for name, (tii, delay_s, gain_db) in MASTS.items()
    ]
    return emulate_round(world(beacons, {"clock": {"skew_ppm": skew_ppm}}, snr_db=25, **settings))


def identify(*arguments):
    return CliRunner().invoke(app, ["identify", *map(str, arguments)], catch_exceptions=False)


def paths_with_ids(*arguments):
    done = identify(*arguments, "--json")
    assert done.exit_code == 0
    return [each for each in json.loads(done.stdout)["paths"] if each["tii"]]


@pytest.fixture(scope="module")
def emulated():
    return network()


@given(st.dictionaries(st.integers(0, 23), st.integers(0, 69), max_size=8))
def test_the_ids_in_a_null_symbol_are_read_and_no_others(mains):
    ids = {(main, sub) for sub, main in mains.items()}
    assert {each.id for each in read_tii(null_symbol(ids))} == ids


def test_two_patterns_on_one_comb_give_no_id():
    assert read_tii(null_symbol([(3, 9), (60, 9)])) == ()


def test_a_late_transmitters_last_symbol_gives_no_false_id():
    symbols = np.random.default_rng(0).normal(size=(400, dab.SYMBOL_SAMPLES, 2)) @ [1, 1j]
    symbols[:, 150:] *= 0.01
    assert not any(read_tii(each[dab.CARRIERS]) for each in np.fft.fft(symbols))


@pytest.mark.parametrize(("skew_ppm", "rate_hz"), [(0, 2.048e6), (-45, 2.048e6), (20, 2.4e6)])
def test_each_id_is_tied_to_its_own_path(skew_ppm, rate_hz):
    snippet = network(skew_ppm, sample_rate_hz=rate_hz).recordings[0].snippets[0]
    paths = [each for each in heard_paths(snippet, CARRIER_HZ, Settings()) if each.tii]
    ids, delays_s, levels_db = zip(*MASTS.values(), strict=True)
    assert tuple(each.tii for each in paths) == ids
    assert [each.delay_s for each in paths] == pytest.approx(delays_s, abs=0.05e-6)
    assert [each.level_db for each in paths] == pytest.approx(levels_db, abs=1)


def test_a_dc_spike_and_a_spur_as_strong_as_the_signal_change_nothing(emulated):
    clean = emulated.recordings[0].snippets[0]
    tones = 1 + np.exp(2j * np.pi * 0.12345 * np.arange(len(clean.samples)))
    spoilt = replace(clean, samples=clean.samples + clean.samples.std() * tones)
    before, after = (
        {each.tii: each.delay_s for each in heard_paths(snippet, CARRIER_HZ, Settings())}
        for snippet in (clean, spoilt)
    )
    assert after == pytest.approx(before, abs=0.02e-6)


@pytest.mark.parametrize(("count", "scale"), [(300_000, 1), (300_000, 0), (100, 1)])
def test_noise_silence_and_a_scrap_hold_no_frame(count, scale):
    samples = np.random.default_rng(0).normal(0, scale, (count, 2)) @ [1, 1j]
    snippet = Snippet(samples.astype(np.complex64), 2.048e6, CARRIER_HZ)
    assert heard_paths(snippet, CARRIER_HZ, Settings()) == []


def test_the_command_names_the_listed_masts(emulated, tmp_path):
    write_recording(tmp_path / "a", emulated.recordings[0])
    write_site(tmp_path / "site.toml", emulated.site)
    paths = paths_with_ids(tmp_path / "a", "--site", tmp_path / "site.toml")
    assert [each["beacon"] for each in paths] == list(MASTS)
    shown = identify(tmp_path / "a").stdout
    assert "3 transmitters identified" in shown
    assert all(each in shown for each in ("5, 23", "05, 17", "41.3"))


def test_a_raw_file_needs_no_frequency(emulated, tmp_path):
    emulated.recordings[0].snippets[0].samples.tofile(tmp_path / "air.bin")
    paths = paths_with_ids(tmp_path / "air.bin", *RAW)
    assert [(each["frequency"], *each["tii"]) for each in paths] == [
        (None, *tii) for tii, _, _ in MASTS.values()
    ]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--sample-rate", "1e6"], "1 MS/s cannot hold DAB"),
        ([], "does not state its sample rate"),
    ],
)
def test_a_rate_that_is_too_low_or_missing_is_refused(tmp_path, flags, cause):
    np.ones(4096, np.complex64).tofile(tmp_path / "air.cf32")
    with pytest.raises(InputError, match=cause):
        identify(tmp_path / "air.cf32", *flags)


@pytest.mark.parametrize(("count", "cause"), [(1000, "too short"), (500_000, "no DAB frame")])
def test_a_file_with_no_id_says_why(tmp_path, count, cause):
    np.ones(count, np.complex64).tofile(tmp_path / "air.bin")
    done = identify(tmp_path / "air.bin", *RAW)
    assert done.exit_code == 3
    assert cause in done.stdout


def test_a_real_capture_shows_two_transmitters(real_data):
    first, second = paths_with_ids(real_data / "dab" / "DAB_real_2.048MHz_IQ_float.dat", *RAW)
    assert (first["tii"], second["tii"]) == ([61, 12], [51, 7])
    assert second["delay_s"] - first["delay_s"] == pytest.approx(29.1e-6, abs=0.05e-6)
    assert second["level_db"] == pytest.approx(-11, abs=1)


def test_another_programs_dab_has_a_frame_but_no_id(real_data):
    done = identify(real_data / "dab" / "DAB_synt_2.048MHz_IQ_float.dat", *RAW)
    assert done.exit_code == 3
    assert "no transmitter id was read" in done.stdout
