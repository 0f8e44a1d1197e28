import numpy as np
import pytest

from soop_formats.overlap import MAX_OVERLAP_SAMPLES, Overlap
from soop_formats.recordings import load_round, open_recording
from soop_protocol import InputError
from tests.formats.makers import WEEK_S, noise, save_kiwi, save_sigmf

NOON = "2026-03-01T12:00"


def read_overlap(first, second, frequency_hz, max_delay_s):
    overlap = Overlap.of(first, second, frequency_hz)
    return overlap.read(overlap.begin_s, max_delay_s)


def opened(*paths, frequency_hz=None):
    return [open_recording(path, None, None, frequency_hz) for path in paths]


def test_only_the_start_of_a_long_overlap_is_read(tmp_path):
    early = save_sigmf(tmp_path / "a", b"", [{"datetime": f"{NOON}:00Z"}], datatype="ci8")
    late = save_sigmf(tmp_path / "b", b"", [{"datetime": f"{NOON}:30Z"}], datatype="ci8")
    for meta in (early, late):
        with meta.with_suffix(".sigmf-data").open("wb") as file:
            file.truncate(2 * 100_000_000)
    overlap = read_overlap(*opened(early, late), None, 0.05)
    assert len(overlap.first.samples) == len(overlap.second.samples) == MAX_OVERLAP_SAMPLES
    assert (overlap.first.start_s, overlap.second.start_s) == pytest.approx((29.95, 30), abs=2e-6)
    assert "read 4,194,304 of 100,000,000 samples" in overlap.notes[0]


def test_the_carrier_picks_the_first_capture_that_holds_it(tmp_path):
    samples = noise(300)
    tunings = [{"sample_start": 100 * n, "frequency": f} for n, f in enumerate((1e8, 2e8, 2e8))]
    pair = opened(*[save_sigmf(tmp_path / "a", samples, tunings)] * 2)
    np.testing.assert_array_equal(read_overlap(*pair, None, 1).first.samples, samples[:100])
    np.testing.assert_array_equal(read_overlap(*pair, 2.004e8, 1).first.samples, samples[100:200])
    with pytest.raises(InputError, match=r"300 MHz is outside its band.*100, 200 MHz"):
        read_overlap(*pair, 3e8, 1)


def test_when_one_file_has_no_time_both_start_at_zero(tmp_path, caplog):
    timed = save_sigmf(tmp_path / "a", noise(99), [{"datetime": f"{NOON}:00Z"}])
    pair = opened(timed, save_sigmf(tmp_path / "b", noise(99)))
    overlap = read_overlap(*pair, None, 0.05)
    assert (overlap.first.start_s, overlap.second.start_s) == (0, 0)
    assert "b.sigmf-meta has no time" in overlap.notes[0]
    assert [recording.start_ns for recording in load_round(*pair)] == [0, 0]
    assert "b.sigmf-meta has no time" in caplog.text


def test_a_renamed_kiwisdr_file_is_timed_within_the_other_ones_week(tmp_path):
    samples = noise(512 * 40)
    dated = save_kiwi(tmp_path / "20260228T235941Z_77500_X_iq.wav", samples, WEEK_S - 0.25)
    pair = opened(dated, save_kiwi(tmp_path / "renamed.wav", samples, 0.25), frequency_hz=77_500)
    overlap = read_overlap(*pair, None, 0.05)
    assert overlap.second.start_s == pytest.approx(0.5, abs=1e-8)
    skipped = round(overlap.first.start_s * overlap.first.sample_rate_hz)
    assert skipped == int(0.45 * 12_001.15)
    np.testing.assert_array_equal(overlap.first.samples, samples[skipped:])
    first, second = load_round(*pair)
    assert second.start_ns - first.start_ns == pytest.approx(5e8, abs=5)
