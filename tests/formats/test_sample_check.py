"""Samples in the wrong datatype are refused, with the right one named. Right ones never are."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from soop_formats import read_recording
from soop_formats.sample_check import likely_datatype
from soop_protocol import InputError
from soop_protocol.wire.sample_codec import DATATYPES, decode_samples, encode_samples
from tests.formats.makers import save_sigmf
from tests.formats.test_recording_forms import GIVEN, wav

NAMES = {"cu8": "cu8", "ci8": "cs8", "ci16_le": "cs16", "cf32_le": "cf32", "ci16_be": "ci16_be"}


def received(level, seed=0, carrier=0.0, duty=1.0, dc=0.0):
    rng, count = np.random.default_rng(seed), 8192
    samples = level * rng.standard_normal(2 * count).view(complex) + dc
    samples += carrier * np.exp(2j * np.pi * np.cumsum(rng.uniform(0.02, 0.04, count)))
    return (samples * (np.arange(count) < duty * count)).astype(np.complex64)


def likely(data):
    return likely_datatype(np.frombuffer(data, np.uint8).reshape(-1, 16))


@pytest.mark.parametrize(("true", "claimed"), [*itertools.permutations(NAMES, 2)])
def test_a_wrong_format_is_refused_and_the_right_one_named(tmp_path, true, claimed):
    (tmp_path / "a.bin").write_bytes(encode_samples(received(0.15), true))
    words = (
        f"do not look like {NAMES[claimed]}, but like {NAMES[true]}; give --format {NAMES[true]}"
    )
    with pytest.raises(InputError, match=words):
        read_recording(tmp_path / "a.bin", format=NAMES[claimed], **GIVEN)


@pytest.mark.parametrize("level", [0.02, 0.1, 0.3])
@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_datatype_is_recognised_at_usual_levels(datatype, level):
    assert likely(encode_samples(received(level), datatype)) == datatype


@pytest.mark.parametrize("level", [1e-4, 1e-3, 5e-3])
def test_faint_16_bit_samples_are_recognised(level):
    assert likely(encode_samples(received(level), "ci16_le")) == "ci16_le"


@example(datatype="cf32_le", level_db=-66, coarser="ci16_le", carrier=0, duty=1, dc=0.01, seed=90)
@example(datatype="cu8", level_db=19, coarser="ci8", carrier=0.25, duty=1, dc=0, seed=536)
@given(
    datatype=st.sampled_from([*DATATYPES]),
    level_db=st.floats(-100, 20),
    carrier=st.sampled_from([0, 0, 0.01, 0.5, 0.95, 1, 1.1, 3]),
    duty=st.sampled_from([1, 1, 0.5, 0.1]),
    dc=st.sampled_from([0, 0, 0.01, 0.1 - 0.05j]),
    coarser=st.sampled_from([None, "cu8", "ci8", "ci16_le"]),
    seed=st.integers(0, 99),
)
def test_samples_never_look_like_another_datatype(datatype, level_db, coarser, **signal):
    samples = received(10 ** (level_db / 20), **signal)
    if coarser:  # as from a converter of fewer bits
        samples = decode_samples(encode_samples(samples, coarser), coarser)
    assert likely(encode_samples(samples, datatype)) in (datatype, None)


def test_files_that_describe_themselves_are_checked_too(tmp_path):
    signed = encode_samples(received(0.15), "ci8")
    (tmp_path / "a.wav").write_bytes(wav(signed, bits=8))
    np.save(tmp_path / "a.npy", np.frombuffer(signed, np.uint8).reshape(-1, 2))
    for path in (
        tmp_path / "a.wav",
        tmp_path / "a.npy",
        save_sigmf(tmp_path / "a", signed, datatype="cu8"),
    ):
        with pytest.raises(InputError, match="do not look like cu8, but like cs8"):
            read_recording(path, **GIVEN)
