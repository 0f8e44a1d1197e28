import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from soop_formats import read_recording, write_recording
from soop_formats.stored import MAX_RECORDING_SAMPLES
from soop_protocol import InputError, Recording, Snippet
from tests.formats.makers import WEEK_S, noise, save_kiwi, save_sigmf

NOON = "2026-03-01T12:00:00"
NOON_NS = 1_772_366_400 * 10**9
SAMPLES = noise(300)


@pytest.mark.parametrize(
    ("datatype", "component", "scale", "zero"),
    [
        ("cu8", "u1", 128, 127.5),
        ("ci8", "i1", 128, 0),
        ("ci16_le", "<i2", 2**15, 0),
        ("ci16_be", ">i2", 2**15, 0),
        ("cu16_le", "<u2", 2**15, 2**15 - 0.5),
        ("ci32_be", ">i4", 2**31, 0),
        ("cu32_le", "<u4", 2**31, 2**31 - 0.5),
        ("cf32_be", ">f4", 1, 0),
        ("cf64_le", "<f8", 1, 0),
    ],
)
def test_complex_datatypes_come_out_at_one_scale(tmp_path, datatype, component, scale, zero):
    data = (SAMPLES.view(np.float32).astype(float) * scale + zero).astype(component)
    [snippet] = read_recording(save_sigmf(tmp_path / "a", data, datatype=datatype)).snippets
    np.testing.assert_allclose(snippet.samples, SAMPLES, atol=0.71 / scale if zero else 0)


@pytest.mark.parametrize("name", ["x.1", "x.1.sigmf-meta", "x.1.sigmf-data"])
def test_a_pair_is_named_by_either_file_or_its_stem(tmp_path, name):
    save_sigmf(tmp_path / "x.1", SAMPLES)
    assert read_recording(tmp_path / name).agent == "x.1"


@pytest.mark.parametrize(
    ("first", "second", "start_ns", "second_s"),
    [
        ({}, {}, 0, 100e-6),
        ({"datetime": f"{NOON}.123456789Z"}, {}, NOON_NS + 123_456_789, 100e-6),
        ({"datetime": "2026-03-01T13:00:00+01:00"}, {}, NOON_NS, 100e-6),
        ({"datetime": f"{NOON}Z"}, {"datetime": f"{NOON}.250000001Z"}, NOON_NS, 0.250000001),
        ({"global_index": 7000}, {"global_index": 9000}, 0, 0.002),
        ({"datetime": NOON}, {"global_index": 500, "datetime": f"{NOON}.9Z"}, NOON_NS, 0.0005),
        ({}, {"datetime": NOON}, NOON_NS - 100_000, 100e-6),
    ],
)
def test_segments_are_timed_by_index_then_by_clock_then_in_turn(
    tmp_path, first, second, start_ns, second_s
):
    meta = save_sigmf(tmp_path / "a", SAMPLES, [first, {"sample_start": 100} | second])
    recording = read_recording(meta)
    assert recording.start_ns == start_ns
    assert [s.start_s for s in recording.snippets] == pytest.approx([0, second_s], abs=1e-12)
    np.testing.assert_array_equal(recording.snippets[1].samples, SAMPLES[100:])


def test_headers_and_trailers_in_the_data_file_are_skipped(tmp_path):
    data = b"abc" + bytes(SAMPLES[:100]) + b"defgh" + bytes(SAMPLES[100:]) + b"!"
    captures = [{"header_bytes": 3}, {"sample_start": 100, "header_bytes": 5}]
    snippets = read_recording(save_sigmf(tmp_path / "a", data, captures, trailing_bytes=1)).snippets
    np.testing.assert_array_equal(np.concatenate([s.samples for s in snippets]), SAMPLES)


@pytest.mark.parametrize(
    ("samples", "start_ns", "second_s"),
    [(SAMPLES, NOON_NS + 1, 0.072), (SAMPLES / 3, NOON_NS, 0.072000123), (SAMPLES, 0, 0.0720001)],
)
def test_what_is_written_is_valid_and_reads_back_the_same(tmp_path, samples, start_ns, second_s):
    snippets = Snippet(samples[:100], 2.048e6, 95e6), Snippet(samples[100:], 2.048e6, 6e8, second_s)
    write_recording(tmp_path / "round" / "x", Recording("agent/1", snippets, start_ns, -123))

    back = read_recording(tmp_path / "round" / "x")
    assert (back.agent, back.start_ns, back.declared_offset_ns) == ("agent/1", start_ns, -123)
    for written, read in zip(snippets, back.snippets, strict=True):
        np.testing.assert_array_equal(read.samples, written.samples)
        assert (read.frequency_hz, read.sample_rate_hz) == (written.frequency_hz, 2.048e6)
        assert read.start_s == pytest.approx(written.start_s, abs=1e-12)
    data, meta = sorted((tmp_path / "round").iterdir())
    assert (data.name, meta.name) == ("x.sigmf-data", "x.sigmf-meta")
    validator = Path(sys.executable).with_name("sigmf_validate")
    verdict = subprocess.run([validator, meta], capture_output=True, text=True)
    assert (verdict.returncode, verdict.stderr) == (0, "")


def test_our_own_recording_is_refused_when_its_last_dwell_is_cut_short(tmp_path):
    write_recording(tmp_path / "a", Recording("a", (Snippet(SAMPLES, 1e6, 1e8),)))
    data = tmp_path / "a.sigmf-data"
    data.write_bytes(data.read_bytes()[:-8])
    with pytest.raises(InputError, match="truncated or changed"):
        read_recording(data)


@pytest.mark.parametrize(
    ("data", "captures", "header", "cause"),
    [
        (b"", [{}], {}, "is empty"),
        (bytes(SAMPLES)[:-3], [{}], {}, "truncated"),
        (SAMPLES, [{}, {"sample_start": 400}], {}, "truncated.*300 samples"),
        (SAMPLES, [{"sample_start": 9}, {"sample_start": 4}], {}, "must rise"),
        (SAMPLES, [{}], {"datatype": "rf32_le"}, "real-valued"),
        (SAMPLES, [{}], {"datatype": "ci12"}, "unknown core:datatype"),
        (SAMPLES, [{}], {"datatype": None}, "core:datatype is missing"),
        (SAMPLES, [{}], {"num_channels": 2}, "core:num_channels is 2"),
        (SAMPLES, [{}], {"sample_rate": None}, "--sample-rate"),
        (SAMPLES, [{}], {"sample_rate": -1}, "core:sample_rate is -1"),
        (SAMPLES, [{"frequency": None}], {}, "--frequency"),
        (SAMPLES, [{"datetime": "noon"}], {}, "capture 1, core:datetime"),
        (np.insert(SAMPLES, 7, np.nan), [{}], {}, "sample 7 .*NaN"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_sigmf_is_refused_with_its_file_and_cause(tmp_path, data, captures, header, cause):
    with pytest.raises(InputError, match=f"bad.sigmf-.*{cause}"):
        read_recording(save_sigmf(tmp_path / "bad", data, captures, **header))


def test_a_missing_part_of_a_pair_is_named(tmp_path):
    save_sigmf(tmp_path / "a", SAMPLES).unlink()
    save_sigmf(tmp_path / "b", SAMPLES).with_suffix(".sigmf-data").unlink()
    (tmp_path / "c.sigmf-meta").write_text('{"global": {')
    causes = {"a.sigmf-data": "meta is missing", "b": "metadata only", "c": "JSON", "d": "no such"}
    for name, cause in (causes | {"": "folder"}).items():
        with pytest.raises(InputError, match=cause):
            read_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "format", "data"),
    [
        ("x.cu8", None, bytes([192, 64])),
        ("x.CS8", None, bytes([64, 192])),
        ("x.cs16", None, np.array([16384, -16384], "<i2")),
        ("x.cfile", None, np.array([0.5, -0.5], "<f4")),
        ("x.bin", "cs8", bytes([64, 192])),
        ("x.cu8", "cs8", bytes([64, 192])),
    ],
)
def test_raw_samples_are_read_by_format_or_extension(tmp_path, name, format, data):
    (tmp_path / name).write_bytes(bytes(data))
    recording = read_recording(tmp_path / name, format=format, sample_rate_hz=1e6, frequency_hz=1e8)
    assert recording.snippets[0].samples == pytest.approx([0.5 - 0.5j], abs=0.006)


def test_a_raw_file_names_each_flag_that_it_lacks(tmp_path):
    (tmp_path / "x.bin").write_bytes(bytes(SAMPLES))
    given = {}
    for flag, keyword in [
        ("--format", {"format": "cf32"}),
        ("--sample-rate", {"sample_rate_hz": 1e6}),
        ("--frequency", {}),
    ]:
        with pytest.raises(InputError, match=flag):
            read_recording(tmp_path / "x.bin", **given)
        given |= keyword


def test_a_recording_too_long_for_a_round_is_refused(tmp_path):
    with (tmp_path / "x.cu8").open("wb") as file:
        file.truncate(2 * MAX_RECORDING_SAMPLES + 2)
    with pytest.raises(InputError, match="over the limit"):
        read_recording(tmp_path / "x.cu8", sample_rate_hz=1e6, frequency_hz=1e8)


@pytest.mark.parametrize(
    ("stamp", "start_s", "start_ns"),
    [
        # 1 March 2026 is a Sunday, and GPS time is 18 s ahead of UTC.
        ("20260301T120000Z", 43_218.25, NOON_NS + 250_000_000),
        ("20260228T235941Z", WEEK_S - 0.5, NOON_NS - 43_218_500_000_000),
        ("20260228T235941Z", 1.0, NOON_NS - 43_217_000_000_000),
    ],
)
def test_kiwisdr_stamps_give_the_true_rate_and_start(tmp_path, stamp, start_s, start_ns):
    samples = noise(512 * 40)
    bad_stamps = {0: 0, 1: (start_s - 900) % WEEK_S, 20: 77.7}
    path = save_kiwi(tmp_path / f"{stamp}_77500_X_iq.wav", samples, start_s, stamps=bad_stamps)
    recording = read_recording(path)
    [snippet] = recording.snippets
    assert abs(recording.start_ns - start_ns) <= 2
    assert snippet.sample_rate_hz == pytest.approx(12_001.15, abs=1e-4)
    assert snippet.frequency_hz == 77_500
    np.testing.assert_array_equal(snippet.samples, samples)


def test_lost_kiwisdr_blocks_leave_the_unbroken_stretch(tmp_path, caplog):
    samples = noise(512 * 40)
    path = save_kiwi(tmp_path / "20260301T120000Z_77500_X_iq.wav", samples, 43_218, lost={2})
    recording = read_recording(path)
    np.testing.assert_array_equal(recording.snippets[0].samples, samples[3 * 512 :])
    since_noon_s = (recording.start_ns - NOON_NS) / 1e9 + recording.snippets[0].start_s
    assert since_noon_s == pytest.approx(3 * 512 / 12_001.15, abs=1e-8)
    assert "stamps jump" in caplog.text


@pytest.mark.parametrize(
    ("options", "keep_bytes", "cause"),
    [
        ({}, 5000, "truncated"),
        ({}, 36 + 5 * 2074, "truncated"),
        ({}, 3, "not a WAV"),
        ({"channels": 1}, None, "real-valued"),
        ({"stamps": dict.fromkeys(range(8), 0)}, None, "GPS stamps"),
        ({"stamps": dict.fromkeys(range(8), 5.0)}, None, "GPS stamps"),
    ],
)
def test_a_bad_wav_file_is_refused(tmp_path, options, keep_bytes, cause):
    path = save_kiwi(tmp_path / "x.wav", noise(512 * 8), 100, **options)
    path.write_bytes(path.read_bytes()[:keep_bytes])
    with pytest.raises(InputError, match=cause):
        read_recording(path, frequency_hz=77_500)


def test_real_kiwisdr_files_start_within_seconds_of_their_names(real_data):
    recording = read_recording(real_data / "kiwisdr" / "20200813T065220Z_77500_HB9ODP_iq.wav")
    assert recording.start_ns / 1e9 == pytest.approx(1_597_301_540, abs=2)
    assert 12_001.02 < recording.snippets[0].sample_rate_hz < 12_001.21


def test_real_sigmf_is_read_or_refused_for_the_right_cause(real_data):
    [snippet] = read_recording(real_data / "sigmf" / "V16-beacon-NB-IoT-uplink").snippets
    assert (snippet.duration_s, snippet.frequency_hz) == (0.8, 832_344_126)
    for name, cause in {
        "sigmf_logo": "real-valued",
        "realistic_recording": "metadata only",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_recording(real_data / "sigmf" / name)
