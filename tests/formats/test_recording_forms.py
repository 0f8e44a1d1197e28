"""WAV files, archives, arrays and file names, as other programs write them."""

import logging
import struct
import tarfile
import tracemalloc

import numpy as np
import pytest
import scipy.io.wavfile

from soop_formats import read_recording, write_recording
from soop_formats.file_names import read_name
from soop_formats.overlap import Overlap
from soop_formats.recordings import open_recording
from soop_protocol import InputError, Recording, Snippet
from soop_protocol.wire.sample_codec import DATATYPES
from tests.formats.makers import noise, save_sigmf

SAMPLES = noise(300)
PARTS = SAMPLES.view(np.float32).astype(float)
PCM16 = (PARTS * 2**15).astype("<i2").tobytes()
GIVEN = {"sample_rate_hz": 1e6, "frequency_hz": 1e8}
GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body


def auxi(tuned_hz, second=0):
    time = struct.pack("<8H", 2026, 3, 0, 1, 12, 0, second, 0)
    return chunk(b"auxi", (2 * time + struct.pack("<II", tuned_hz, 2_048_000)).ljust(164, b"\0"))


def wav(
    data=PCM16,
    bits=16,
    tag=1,
    channels=2,
    extensible=False,
    size=None,
    before=b"",
    after=b"",
    rate_hz=2_048_000,
):
    pair = channels * bits // 8
    fmt = struct.pack(
        "<HHIIHH", 0xFFFE if extensible else tag, channels, rate_hz, rate_hz * pair, pair, bits
    )
    if extensible:
        fmt += struct.pack("<HHIH", 22, bits, 3, tag) + GUID_TAIL
    return chunk(
        b"RIFF", b"WAVE" + chunk(b"fmt ", fmt) + before + chunk(b"data", data, size) + after
    )


def rf64(data_bytes):
    """All that comes before the samples."""
    ds64 = chunk(b"ds64", struct.pack("<QQQI", data_bytes + 72, data_bytes, data_bytes // 4, 0))
    return b"RF64\xff\xff\xff\xffWAVE" + ds64 + wav(b"", size=2**32 - 1)[12:]


def snippet_of(path, content=None, **given):
    if content is not None:
        path.write_bytes(content)
    [snippet] = read_recording(path, **given).snippets
    return snippet


def pack(path, *files, mode="w"):
    with tarfile.open(path, mode) as archive:
        for file in files:
            archive.add(file, f"./inner/{file.name}")
    return path


@pytest.mark.parametrize("datatype", DATATYPES)
def test_an_archive_of_every_datatype_is_read_in_place(tmp_path, datatype):
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    scale = 1 if kind == "f" else 2 ** (bits - 1)
    component = f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}"
    data = ((PARTS + (kind == "u")) * scale).astype(component)
    meta = save_sigmf(tmp_path / "in" / "a", data, datatype=datatype)
    archive = pack(tmp_path / "a.sigmf", *meta.parent.iterdir())
    np.testing.assert_allclose(
        snippet_of(archive).samples, SAMPLES, atol=0.71 / max(scale, 1e6 * (kind != "u"))
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.sigmf", "in"]


def test_an_archive_by_the_sigmf_package_keeps_its_time_and_agent(tmp_path):
    import sigmf

    write_recording(tmp_path / "x", Recording("b", (Snippet(SAMPLES, 1e6, 1e8),), 10**18 + 1))
    sigmf.sigmffile.fromfile(str(tmp_path / "x.sigmf-meta")).archive(str(tmp_path / "y.sigmf"))
    recording = read_recording(tmp_path / "y.sigmf")
    assert (recording.agent, recording.start_ns) == ("b", 10**18 + 1)
    np.testing.assert_array_equal(recording.snippets[0].samples, SAMPLES)


def test_bad_archives_are_refused(tmp_path):
    meta, other = save_sigmf(tmp_path / "a", SAMPLES), save_sigmf(tmp_path / "b", SAMPLES)
    data = meta.with_suffix(".sigmf-data")
    cut = pack(tmp_path / "cut.sigmf", meta, data)
    cut.write_bytes(cut.read_bytes()[:4500])
    for path, cause in [
        (cut, "truncated"),
        (pack(tmp_path / "bare.sigmf", meta), "metadata only"),
        (pack(tmp_path / "two.sigmf", meta, data, other), "2 SigMF recordings"),
        (pack(tmp_path / "z.sigmf.gz", meta, data, mode="w:gz"), "compressed"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_recording(path)


@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize(
    ("bits", "tag", "data"),
    [
        (8, 1, (PARTS * 128 + 128).astype("u1")),
        (16, 1, PCM16),
        (24, 1, b"".join(int(p * 2**23).to_bytes(3, "little", signed=True) for p in PARTS)),
        (32, 1, (PARTS * 2**31).astype("<i4")),
        (32, 3, PARTS.astype("<f4")),
        (64, 3, PARTS.astype("<f8")),
    ],
    ids=lambda value: value if isinstance(value, int) else "",
)
def test_wav_of_every_width_gives_the_same_samples(tmp_path, bits, tag, data, extensible):
    path = tmp_path / "SDRSharp_20260301_120000Z_98700000Hz_IQ.wav"
    snippet = snippet_of(path, wav(bytes(data), bits, tag, extensible=extensible))
    assert (snippet.sample_rate_hz, snippet.frequency_hz) == (2.048e6, 98.7e6)
    np.testing.assert_allclose(snippet.samples, SAMPLES, atol=0.006 if bits == 8 else 0)
    [capture] = open_recording(path, None, None, None).captures
    np.testing.assert_array_equal(capture.read(7, 5), snippet.samples[7:12])


def test_a_wav_by_scipy_is_read(tmp_path):
    scipy.io.wavfile.write(tmp_path / "x.wav", 48_000, PARTS.astype("f4").reshape(-1, 2))
    np.testing.assert_array_equal(snippet_of(tmp_path / "x.wav", **GIVEN).samples, SAMPLES)


@pytest.mark.parametrize(
    "content",
    [
        wav(before=auxi(98_700_123)),
        wav(before=chunk(b"JUNK", b"odd") + b"\0", after=auxi(98_700_123)),
        wav(before=chunk(b"auxi", '<?xml?><D RadioCenterFreq="98700123"/>'.encode("utf-16-le"))),
        rf64(len(PCM16)) + PCM16 + auxi(98_700_123),
    ],
    ids=["before", "after", "xml", "rf64"],
)
def test_the_auxi_chunk_is_more_exact_than_the_name(tmp_path, content, caplog):
    snippet = snippet_of(tmp_path / "HDSDR_20260301_120000Z_98700kHz_RF.wav", content)
    assert snippet.frequency_hz == 98_700_123
    np.testing.assert_array_equal(snippet.samples, SAMPLES)
    assert "crash" not in caplog.text


@pytest.mark.parametrize("size", [0, 400, 10**6, 2**32 - 1])
def test_a_wav_left_by_a_crash_is_read_to_its_last_whole_sample(tmp_path, size, caplog):
    snippet = snippet_of(tmp_path / "x.wav", wav(PCM16 + b"\1", size=size), frequency_hz=1e8)
    np.testing.assert_array_equal(snippet.samples, SAMPLES)
    assert "crash" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("x.wav", wav(channels=1), "real-valued"),
        ("x.wav", wav(np.arange(99, dtype="<i2").repeat(2).tobytes()), "real-valued"),
        ("SDRSharp_20260301_120000Z_98700000Hz_AF.wav", wav(), "real-valued"),
        ("x.wav", wav(channels=4), "4 channels"),
        ("x.wav", wav(tag=85), "uncompressed"),
        ("x.wav", wav(b""), "no samples"),
        ("x.wav", wav()[:30], "truncated"),
        ("x.wav", wav(), "--frequency"),
        ("x.cfile", b"\x09\x07\x02\0\x07rx_rate\x02\0\x07rx_time", "File Meta Sink"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_not_iq_are_refused(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause):
        snippet_of(tmp_path / name, content)


@pytest.mark.parametrize(
    "array",
    [
        SAMPLES,
        SAMPLES.astype(">c16"),
        SAMPLES[None],
        PARTS.reshape(-1, 2),
        np.array([SAMPLES.real, SAMPLES.imag]),
        (PARTS * 2**15).astype("i2").reshape(-1, 2),
    ],
)
def test_arrays_give_the_same_samples(tmp_path, array):
    np.save(tmp_path / "fm_98.7MHz_2.4Msps.npy", array)
    snippet = snippet_of(tmp_path / "fm_98.7MHz_2.4Msps.npy")
    assert (snippet.sample_rate_hz, snippet.frequency_hz) == (2.4e6, 98.7e6)
    np.testing.assert_array_equal(snippet.samples, SAMPLES)


@pytest.mark.parametrize(
    ("array", "keep_bytes", "cause"),
    [
        (PARTS, None, "real-valued"),
        (SAMPLES.reshape(3, -1), None, "not one run"),
        (SAMPLES[:0], None, "empty"),
        (np.array([{"a": 1}]), None, "pickled"),
        (SAMPLES, 500, "truncated"),
        (SAMPLES, 30, "truncated"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, array, keep_bytes, cause):
    np.save(path := tmp_path / "x.npy", array)
    with pytest.raises(InputError, match=cause):
        snippet_of(path, path.read_bytes()[:keep_bytes], **GIVEN)


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("gqrx_20260301_120000_98700000_1800000_fc.raw", ("cf32", 1.8e6, 98.7e6)),
        ("SDRuno_20260301_120000Z_88110kHz.wav", (None, None, 88.11e6)),
        ("SDRconnect_IQ_20260301_120000_98500000HZ.wav", (None, None, 98.5e6)),
        ("baseband_98700000Hz_12-00-00_01-03-2026.wav", (None, None, 98.7e6)),
        ("g001_433.92M_250k.cu8", (None, 250e3, 433.92e6)),
        ("f806_s19.2_bw20_0.08s_hackrf.bin", ("cs8", 19.2e6, 806e6)),
        ("HackRF-20260301_120000-433_920MHz-2MSps.complex", (None, 2e6, 433.92e6)),
        ("dab_222.064MHz_fs2048kHz_bw_1536kHz.dat", (None, 2.048e6, 222.064e6)),
        ("98.7MHz_2MHz.dat", (None, None, None)),
        ("98,7MHz.dat", (None, None, None)),
        ("take_2_10m.dat", (None, None, None)),
    ],
)
def test_names_tell_only_what_is_plain(tmp_path, name, told):
    assert read_name(tmp_path / name) == told


def test_what_a_name_gave_is_said_and_flags_correct_it(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    path = tmp_path / "gqrx_20260301_120000_98700000_1800000_fc.raw"
    np.testing.assert_array_equal(snippet_of(path, bytes(SAMPLES)).samples, SAMPLES)
    assert "1.8 MS/s and the frequency 98.7 MHz" in caplog.text
    assert snippet_of(path, frequency_hz=98.9e6).frequency_hz == 98.7e6  # a carrier in its band
    snippet = snippet_of(path, sample_rate_hz=2e6, frequency_hz=5e8)
    assert (snippet.sample_rate_hz, snippet.frequency_hz) == (2e6, 5e8)
    assert "though its name says" in caplog.text


def test_times_good_to_a_second_do_not_move_recordings_apart(tmp_path):
    stored = []
    for second in (0, 1):
        path = tmp_path / f"SDRuno_20260301_12000{second}Z_98700kHz.wav"
        path.write_bytes(wav(before=auxi(98_700_000, second)))
        stored.append(open_recording(path, None, None, None))
    overlap = Overlap.of(*stored, None).read(0, 0.05)
    assert (overlap.first.start_s, overlap.second.start_s) == (0, 0)


@pytest.mark.parametrize("name", ["x.wav", "x.npy", "x.sigmf"])
def test_a_long_recording_stays_on_disk(tmp_path, name):
    size, path = 5 << 30, tmp_path / name
    with path.open("wb") as file:
        if name == "x.wav":
            file.write(rf64(size))
        elif name == "x.npy":
            header = {"descr": "<i2", "fortran_order": False, "shape": (size // 4, 2)}
            np.lib.format.write_array_header_1_0(file, header)
        else:
            text = save_sigmf(tmp_path / "a", b"", datatype="ci16_le").read_bytes()
            meta, data = tarfile.TarInfo("a.sigmf-meta"), tarfile.TarInfo("a.sigmf-data")
            meta.size, data.size = len(text), size
            file.write(meta.tobuf() + text.ljust(512, b"\0") + data.tobuf())
        file.seek(size - 4, 1)
        file.write(struct.pack("<hh", 16384, -16384))
    tracemalloc.start()
    try:
        [capture] = open_recording(path, None, 1e6, 1e8).captures
        assert (capture.count, capture.read(capture.count - 1, 1)[0]) == (size // 4, 0.5 - 0.5j)
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()
        path.unlink()


@pytest.mark.parametrize(
    ("name", "tuned_hz", "duration_s"),
    [
        ("GSMSP_20070204_robert_dbsrx_953.6MHz_64.cfile", 953.6e6, 0.08),
        ("f1860_s1.92_g0_1s_strong_rtlsdr.bin", 1860e6, 1),
        ("f796_s1.92_bw1.2_0.08s_rtlsdr.bin", 796e6, 0.08),
        ("f806_s19.2_bw20_0.08s_hackrf.bin", 806e6, 0.08),
    ],
)
def test_off_air_files_need_no_flags(real_data, name, tuned_hz, duration_s):
    snippet = snippet_of(real_data / "off-air" / name)
    assert (snippet.frequency_hz, snippet.duration_s) == (tuned_hz, pytest.approx(duration_s))
