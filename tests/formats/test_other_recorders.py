"""SDRangel's, MATLAB's, a PortaPack's and URH's files, sound, and SigMF's rarer forms."""

import struct
import zlib

import numpy as np
import pytest
from scipy import io

from soop_formats import read_recording
from soop_formats.coarse_stamps import coarse_stamps
from soop_formats.overlap import second_start_ns
from soop_formats.recordings import open_recording
from soop_protocol import InputError
from soop_protocol.wire.sample_codec import encode_samples
from tests.formats.makers import noise, save_sigmf
from tests.formats.test_recording_forms import GIVEN, wav

SAMPLES = noise(4096)
PARTS = SAMPLES.view(np.float32).astype(float)
START_MS = 1_772_366_400_250


def assert_read(path, rate_hz=2.4e6, tuning_hz=433.92e6, **given):
    recording = read_recording(path, **given)
    (snippet,) = recording.snippets
    assert (snippet.sample_rate_hz, snippet.frequency_hz) == pytest.approx((rate_hz, tuning_hz))
    np.testing.assert_allclose(snippet.samples, SAMPLES, atol=0.006)
    return recording


def sdriq(bits, start=START_MS):
    head = struct.pack("<IQQII", 2_400_000, 433_920_000, start, bits, 0)
    data = (PARTS * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    return head + struct.pack("<I", zlib.crc32(head)) + data.tobytes()


@pytest.mark.parametrize("name", ["a.sdriq", "A.SDRIQ", "renamed.bin"])
@pytest.mark.parametrize("bits", [16, 24])
def test_sdrangels_files(tmp_path, name, bits):
    (tmp_path / name).write_bytes(sdriq(bits))
    assert assert_read(tmp_path / name).start_ns == START_MS * 10**6


def test_an_old_sdrangel_files_whole_seconds_are_not_used(tmp_path):
    (tmp_path / "a.sdriq").write_bytes(sdriq(16, START_MS // 1000))
    assert assert_read(tmp_path / "a.sdriq").start_ns == 0


@pytest.mark.parametrize(
    ("data", "words"),
    [(b"\1" + sdriq(16)[1:], "checksum"), (sdriq(16)[:20], "truncated"), (sdriq(12), "12 bits")],
    ids=["damaged", "cut", "bits"],
)
def test_a_bad_sdrangel_file_is_explained(tmp_path, data, words):
    (tmp_path / "a.sdriq").write_bytes(data)
    with pytest.raises(InputError, match=words):
        read_recording(tmp_path / "a.sdriq")


@pytest.mark.parametrize(
    "variables",
    [
        {"rx": SAMPLES[:, None], "Fs": 2.4e6, "fc": 433.92e6, "note": "roof", "t": np.arange(4096)},
        {"x": SAMPLES.astype(complex), "sample_rate_Hz": 2_400_000, "CenterFrequency": 433.92e6},
        {"Y": SAMPLES, "XDelta": 1 / 2.4e6, "InputCenter": 433.92e6},
        {"I": SAMPLES.real, "Q": SAMPLES.imag, "fs": 2.4e6, "fc": 433.92e6},
        {"iq": (PARTS * 2**15).astype("<i2").reshape(-1, 2), "fs": 2.4e6, "fc": 433.92e6},
    ],
    ids=lambda each: next(iter(each)),
)
@pytest.mark.parametrize("compressed", [False, True])
def test_matlabs_files(tmp_path, variables, compressed):
    io.savemat(tmp_path / "a.MAT", variables, appendmat=False, do_compression=compressed)
    assert_read(tmp_path / "a.MAT")


@pytest.mark.parametrize(
    ("variables", "damage", "words"),
    [
        ({"a": SAMPLES, "b": SAMPLES}, bytes, "2 arrays, a, b"),
        ({"s": {"rx": SAMPLES}}, bytes, "no array.*struct"),
        ({"x": SAMPLES.real}, bytes, "real-valued"),
        ({"x": SAMPLES}, lambda data: data[:9000], "truncated"),
        ({"x": SAMPLES}, lambda data: data.replace(b"5.0", b"7.3", 1), "-v7"),
    ],
)
def test_a_bad_matlab_file_is_explained(tmp_path, variables, damage, words):
    io.savemat(path := tmp_path / "a.mat", variables)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=words):
        read_recording(path, **GIVEN)


@pytest.mark.parametrize(
    ("name", "beside", "encoding"),
    [("A.C16", "A.TXT", "ascii"), ("a.c8", "a.txt", "utf-16"), ("a.C8", "a.txt", "utf-8-sig")],
)
def test_a_portapacks_files(tmp_path, name, beside, encoding):
    (tmp_path / name).write_bytes(encode_samples(SAMPLES, "ci8" if "8" in name else "ci16_le"))
    text = "center_frequency=433920000\r\n Sample_Rate = 2400000 \r\nlatitude=0"
    (tmp_path / beside).write_bytes(text.encode(encoding))
    assert_read(tmp_path / name)


@pytest.mark.parametrize(
    ("extension", "datatype"),
    [
        ("complex", "cf32_le"),
        ("complex16u", "cu8"),
        ("COMPLEX16S", "ci8"),
        ("complex32s", "ci16_le"),
        ("complex32u", "cu16_le"),
    ],
)
def test_urhs_files(tmp_path, extension, datatype):
    path = tmp_path / f"HackRF-20260301_120000-433_92MHz-2_4MSps-1_75MHz.{extension}"
    path.write_bytes(encode_samples(SAMPLES, datatype))
    assert_read(path)


def test_sigmf_in_capitals(tmp_path):
    meta = save_sigmf(tmp_path / "a", SAMPLES)
    meta.rename(tmp_path / "a.SIGMF-META")
    meta.with_suffix(".sigmf-data").rename(tmp_path / "a.SIGMF-DATA")
    for name in ("a", "a.SIGMF-META", "a.SIGMF-DATA"):
        assert_read(tmp_path / name, 1e6, 1e8)


@pytest.mark.parametrize(
    ("name", "alike", "rate_hz"),
    [("audio_98700000Hz_12-00-00_01-03-2026.wav", 0, 10**6), ("music.wav", 0.8, 44_100)],
)
def test_stereo_sound_is_refused(tmp_path, name, alike, rate_hz):
    stereo = SAMPLES.real + 1j * (alike * SAMPLES.real + (1 - alike) * SAMPLES.imag)
    (tmp_path / name).write_bytes(wav(encode_samples(stereo, "ci16_le"), rate_hz=rate_hz))
    with pytest.raises(InputError, match="demodulated sound"):
        read_recording(tmp_path / name, frequency_hz=1e8)


def test_iq_at_a_sound_cards_rate_is_read(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav(encode_samples(SAMPLES, "ci16_le"), rate_hz=48_000))
    assert_read(tmp_path / "a.wav", 48e3, 1e8, frequency_hz=1e8)


def test_tunings_in_turn_cut_a_file_into_equal_parts(tmp_path):
    (tmp_path / "a.cf32").write_bytes(SAMPLES[:3000].tobytes())
    stored = open_recording(tmp_path / "a.cf32", None, 1e6, 1e8)
    parts = stored.in_turn([2e8, 1e8, 2e8])
    last = parts.snippet(parts.captures[2], 10, 5)
    assert (last.frequency_hz, last.start_s) == (2e8, pytest.approx(2010e-6))
    np.testing.assert_array_equal(last.samples, SAMPLES[2010:2015])
    with pytest.raises(InputError, match="do not make 7 equal parts"):
        stored.in_turn([1e8] * 7)


@pytest.mark.parametrize(
    "extensions",
    [[{"name": "x-packed", "version": "1.0.0", "optional": False}], {"x-packed": "v1.0.0"}],
)
def test_an_unknown_required_extension_is_named(tmp_path, extensions):
    with pytest.raises(InputError, match="requires the SigMF extension 'x-packed'"):
        read_recording(save_sigmf(tmp_path / "a", SAMPLES, extensions=extensions))


def test_optional_and_descriptive_extensions_are_ignored(tmp_path):
    extensions = [{"name": "x-notes", "optional": True}, {"name": "antenna", "optional": False}]
    assert_read(save_sigmf(tmp_path / "a", SAMPLES, extensions=extensions), 1e6, 1e8)


def stamped(stem, *stamps, **more):
    captures = [{"sample_start": 100 * n, "datetime": each} | more for n, each in enumerate(stamps)]
    return open_recording(save_sigmf(stem, SAMPLES, captures), None, None, None)


def test_a_leap_second_lasts_a_second_within_a_file_and_between_two(tmp_path):
    stamps = "2016-12-31T23:59:59.9Z", "2016-12-31T23:59:60.25Z", "2017-01-01T00:00:00.1Z"
    across = stamped(tmp_path / "a", *stamps)
    assert [each.start_s for each in across.captures] == pytest.approx([0, 0.35, 1.2])
    within, after = stamped(tmp_path / "b", stamps[1]), stamped(tmp_path / "c", stamps[2])
    assert second_start_ns(across, within)[0] == 350_000_000
    assert second_start_ns(within, after)[0] == -second_start_ns(after, within)[0] == 850_000_000


def test_second_60_from_rounding_is_the_next_minute(tmp_path):
    stored = stamped(tmp_path / "a", "2026-03-01T12:00:60.000Z", "2026-03-01T12:01:00.100Z")
    assert stored.captures[1].start_s == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("later", "step"), [("00.024", "1 ms"), ("00.024517", "0.001 ms"), ("00.024517253", None)]
)
def test_stamps_that_join_captures_are_judged_by_their_last_digit(tmp_path, later, step):
    stored = stamped(tmp_path / "a", "2026-03-01T12:00:00Z", f"2026-03-01T12:00:{later}Z")
    fault = coarse_stamps([stored])
    assert f"in steps of {step}," in fault if step else fault is None
