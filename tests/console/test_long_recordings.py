"""`measure` on files that are longer than a window, and on tunings in turn."""

import os
import pty
import subprocess

import numpy as np
import pytest

from soop_console.measuring import Measuring
from soop_estimation.measuring.measure import SignalSearch
from soop_formats import overlap as overlap_module
from soop_formats.overlap import Overlap
from soop_formats.recordings import open_recording
from soop_protocol.wire.sample_codec import encode_samples
from support.processes import json_lines, run, running

RATE_HZ, TUNING_HZ = 250e3, 100e6
FLAGS = "--sample-rate", RATE_HZ, "--max-skew", 5, "--max-delay", 0.005


def save_pair(folder, levels, delays):
    """Two cu8 files in parts of 0.1 s, each with its signal's level and its delay in samples."""
    rng, count = np.random.default_rng(1), round(0.1 * RATE_HZ)

    def noise(level):
        return level * rng.standard_normal(2 * count, np.float32).view(np.complex64)

    paths = folder / "a.cu8", folder / "b.cu8"
    with paths[0].open("wb") as first, paths[1].open("wb") as second:
        for level, delay in zip(levels, delays, strict=True):
            signal = noise(level)
            first.write(encode_samples(signal + noise(0.05), "cu8"))
            second.write(encode_samples(np.roll(signal, delay) + noise(0.05), "cu8"))
    return paths


@pytest.fixture
def measuring(monkeypatch):
    """With windows of 0.26 s. Each read's size, and each share of progress, is kept."""
    monkeypatch.setattr(overlap_module, "MAX_OVERLAP_SAMPLES", 1 << 16)

    def of(paths):
        stored = [open_recording(each, None, RATE_HZ, TUNING_HZ) for each in paths]
        search = SignalSearch(None, None, max_delay_s=0.005, max_skew_ppm=5)
        return Measuring(Overlap.of(*stored, None), search, of.shares.append)

    of.shares = []
    return of


def test_a_short_signal_late_in_a_long_recording_is_found(tmp_path, measuring):
    found = measuring(save_pair(tmp_path, 0.15 * (np.arange(50) == 37), [100] * 50)).once()
    assert found.tdoa_s == pytest.approx(100 / RATE_HZ, abs=5e-8)
    assert found.at_s == pytest.approx(3.75, abs=0.01)
    assert "--every" in found.warnings[0]
    assert measuring.shares[-1] == 1


def test_a_series_follows_the_delay_beyond_the_largest_and_marks_the_gaps(tmp_path, measuring):
    levels, delays = [0.15] * 4 + [0] + [0.15] * 3, 600 * np.arange(8)
    series = [*measuring(save_pair(tmp_path, levels, delays)).series(0.1)]
    assert [each.detected for each in series] == [bool(each) for each in levels]
    assert [each.at_s for each in series] == pytest.approx(0.05 + 0.1 * np.arange(8), abs=0.02)
    found = [each.tdoa_s * RATE_HZ for each in series if each.detected]
    assert found == pytest.approx(np.delete(delays, 4), abs=0.02)


def test_an_interval_longer_than_a_window_is_measured_where_its_signal_is(tmp_path, measuring):
    levels = 0.15 * np.isin(np.arange(20), [8, 13])
    series = [*measuring(save_pair(tmp_path, levels, [50] * 20)).series(1.0)]
    assert [each.at_s for each in series] == pytest.approx([0.85, 1.35], abs=0.01)


def test_tunings_in_turn_give_a_line_each(tmp_path):
    paths = save_pair(tmp_path, [0.15] * 3, [120, 131, 120])
    result = run("measure", *paths, *FLAGS, "--tunings", "227.36MHz, 98.7e6,227.36 MHz", "--json")
    lines = json_lines(result.stdout)
    assert [each["tuning_hz"] for each in lines] == [227.36e6, 98.7e6, 227.36e6]
    assert [each["tdoa_s"] * RATE_HZ for each in lines] == pytest.approx([120, 131, 120], abs=0.02)
    assert result.returncode == 0


@pytest.mark.slow
def test_a_series_is_a_table_with_a_progress_bar_on_a_terminal(tmp_path):
    paths, (ours, theirs) = save_pair(tmp_path, [0.15, 0, 0.15], [25] * 3), pty.openpty()
    arguments = "measure", *paths, *FLAGS, "--frequency", TUNING_HZ, "--every", "100ms"
    with running(*arguments, stderr=theirs, env={"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = subprocess.run(["cat"], stdin=ours, capture_output=True, check=False).stdout
        _, *rows = process.communicate()[0].splitlines()
    os.close(ours)
    assert b"Measuring" in shown
    assert ["not detected" in row for row in rows] == [False, True, False]
    assert float(rows[0].split()[3]) == pytest.approx(100, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--every", "0"), "--every: give"),
        (("--every", "soon"), "--every: cannot read"),
        (("--tunings", "100e6,,100e6"), "--tunings: cannot read"),
        (("--tunings", "200e6,210e6"), "outside"),
    ],
)
def test_bad_flags_are_refused(tmp_path, flags, words):
    result = run("measure", *save_pair(tmp_path, [0.1], [0]), *FLAGS, "--frequency", 1e8, *flags)
    assert (result.returncode, words in result.stderr) == (2, True)
