import numpy as np
import pytest
from scipy import fft

from soop_beacon_emu.waveforms.catalogue import SYNTHETIC, build_waveform
from soop_beacon_emu.waveforms.replay import Replay
from soop_formats import write_recording
from soop_protocol.values.errors import InputError
from soop_protocol.values.recording import Recording, Snippet


def usual(kind, seed=0):
    return build_waveform(kind, seed, SYNTHETIC[kind].usual_bandwidth_hz)


def one_period(waveform, rate_hz):
    count = round(waveform.period_s * rate_hz)
    return waveform.at(np.arange(count) / count)


def likeness(samples):
    """The circular autocorrelation's magnitude, by lag."""
    values = np.abs(fft.ifft(np.abs(fft.fft(samples)) ** 2))
    return values / values[0]


@pytest.mark.parametrize("kind", SYNTHETIC)
def test_a_waveform_has_unit_power_and_the_spectrum_it_states(kind):
    waveform = usual(kind)
    rate_hz = 2e6 if waveform.bandwidth_hz < 2e6 else 8e6
    samples = one_period(waveform, rate_hz)
    power = np.abs(fft.fft(samples, norm="forward")).astype(float) ** 2
    frequency_hz = fft.fftfreq(len(samples), 1 / rate_hz)
    inside = np.abs(frequency_hz) <= waveform.bandwidth_hz / 2 + 1
    assert power.sum() == pytest.approx(1, abs=1e-3)
    assert power[~inside].sum() < 1e-6
    stated = waveform.spectrum.share @ waveform.spectrum.frequency_hz**2
    assert stated == pytest.approx(power[inside] @ frequency_hz[inside] ** 2, rel=0.01)
    searched = slice(round(100e-6 * rate_hz), round(0.12 * rate_hz))
    assert likeness(samples)[searched].max() < 0.3, "it repeats within the search range"


@pytest.mark.parametrize("kind", SYNTHETIC)
def test_the_seed_settles_the_waveform_even_at_the_least_bandwidth(kind):
    build, bandwidth_hz = build_waveform.__wrapped__, SYNTHETIC[kind].least_bandwidth_hz
    one, again, other = (one_period(build(kind, s, bandwidth_hz), 1e4) for s in (1, 1, 2))
    assert np.array_equal(one, again)
    assert abs(np.corrcoef(one, other)[0, 1]) < 0.7


def test_fm_carries_a_stereo_pilot_within_its_deviation():
    samples = one_period(usual("fm"), 1e6)
    deviation_hz = np.angle(samples * np.roll(samples, 1).conj()) * 1e6 / (2 * np.pi)
    pilot_hz = 2 * abs(fft.rfft(deviation_hz, norm="forward")[round(19e3 * 0.27)])
    assert pilot_hz == pytest.approx(0.09 * 75e3, rel=0.03)
    assert 55e3 < np.abs(deviation_hz).max() < 85e3
    assert np.abs(samples).std() < 0.02


def test_atsc_has_its_pilot_at_the_lower_edge_with_the_standards_power():
    samples = one_period(usual("atsc"), 8e6)
    power = np.abs(fft.fft(samples, norm="forward")) ** 2
    assert fft.fftfreq(len(samples), 1 / 8e6)[power.argmax()] == pytest.approx(-2.69e6, rel=0.01)
    assert 10 * np.log10(power.max() / (1 - power.max())) == pytest.approx(-11.3, abs=0.2)


def test_gmsk_turns_a_quarter_cycle_a_bit():
    samples = one_period(usual("gmsk"), 1e6)
    lines = np.abs(fft.fft(samples**2))
    line_hz = fft.fftfreq(len(samples), 1e-6)[lines.argmax()]
    assert abs(line_hz) == pytest.approx(270_833 / 2, abs=10)


def test_dab_has_its_cyclic_prefix_null_symbol_and_phase_reference():
    samples = one_period(usual("dab"), 2_048_000)
    frames = samples.reshape(3, -1)
    assert likeness(samples)[2048] == pytest.approx(504 / 2552, abs=0.01)
    assert np.mean(np.abs(frames[:, :2600]) ** 2) < 1e-3
    assert abs(np.corrcoef(frames[:2, 2656 : 2656 + 2552])[0, 1]) > 0.99


def test_lte_has_its_cyclic_prefix_and_signals_that_repeat_every_frame():
    by_lag = likeness(one_period(usual("lte"), 1_920_000))
    assert by_lag[128] == pytest.approx(64 / 960, abs=0.01)
    assert by_lag[19_200] == pytest.approx((480 + 248) / (140 * 72), abs=0.01)


def test_a_replay_is_looped_centred_cut_to_its_band_and_freed_of_dc(tmp_path):
    t = np.arange(10_000) / 1e6
    samples = 0.2 + 0.1 * np.exp(2j * np.pi * 60e3 * t) + 0.3 * np.exp(2j * np.pi * 300e3 * t)
    write_recording(tmp_path / "x", Recording("x", (Snippet(samples, 1e6, 100e6),)))
    waveform = Replay(path=tmp_path / "x.sigmf-meta", centre_hz=50e3).waveform(200e3)
    t = np.linspace(-0.02, 0.05, 999)
    assert waveform.at(t / 0.01) == pytest.approx(np.exp(2j * np.pi * 10e3 * t), abs=1e-3)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [(np.full(999, 0.5), "silent"), (np.arange(5), "too few"), (np.full(999, np.nan), "NaN")],
)
def test_a_recording_with_nothing_to_replay_is_refused(tmp_path, samples, cause):
    samples.astype(np.complex64).tofile(tmp_path / "x.cf32")
    with pytest.raises(InputError, match=rf"x\.cf32.*{cause}"):
        Replay(path=tmp_path / "x.cf32", sample_rate_hz=1e6).waveform(800e3)
