import struct
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soop_agent.packing import check_budget
from soop_protocol import InputError, Recording, Snippet
from soop_protocol.schedule.link_budget import LinkBudget
from soop_protocol.session.link_rate import Pace
from soop_protocol.session.transfer import Outbox
from soop_protocol.values.ellipse import CHI_SQUARE_999
from soop_protocol.values.recording import Tiling
from soop_protocol.wire.framing import decode
from soop_protocol.wire.messages import Chunk, Want
from soop_protocol.wire.payload import pack
from soop_protocol.wire.tiles import QUANTISERS, decode_tiles, encode_tiles, size_bytes
from support.thin_link_trials import thin_round

GOLDEN = Path(__file__).resolve().parents[2] / "protocol" / "golden"
NOISE = (np.random.default_rng(0).normal(size=(32_768, 2)) @ [1, 1j]).astype(np.complex64)


def tiling(bits=2, bands=slice(None), segments=slice(None)):
    sent = np.zeros((64, 16), bool)
    sent[bands, segments] = True
    return Tiling(-16_384, 32, bits, sent)


@pytest.mark.parametrize("bits", QUANTISERS)
def test_each_quantiser_has_the_distortion_that_the_choice_of_tiles_assumes(bits):
    samples, _ = decode_tiles(encode_tiles(NOISE, [tiling(bits)]), len(NOISE))
    distortion = np.mean(np.abs(samples - NOISE) ** 2) / 2
    assert distortion == pytest.approx(QUANTISERS[bits].distortion, rel=0.25 if bits == 8 else 0.05)


@pytest.mark.parametrize("bands", [4, 32], ids=["listed", "as a bitmap"])
def test_only_the_chosen_frequencies_and_moments_come_through(bands):
    chosen = tiling(8, slice(bands), slice(8, 16))
    body = encode_tiles(NOISE, [chosen])
    assert len(body) == size_bytes(8 * bands, bands, 32, 8)
    samples, (found,) = decode_tiles(body, len(NOISE))
    assert np.array_equal(found.sent, chosen.sent)
    power, spectrum = np.abs(samples) ** 2, np.abs(np.fft.fftshift(np.fft.fft(samples))) ** 2
    assert power[:16_384].sum() < 0.02 * power.sum()
    assert spectrum[512 * bands :].sum() < 1e-6 * spectrum.sum()


def test_the_documented_bytes_decode_to_a_tone():
    # One sub-band's first segment, one sample long, of 8 bits: I is 100.5 steps and Q is 0.5.
    body = struct.pack("<iIBHfHBBB", 32, 1, 8, 1, 1.0, 16, 8, 228, 128)
    assert decode((GOLDEN / "chunk-tiles.msgpack").read_bytes(), Chunk).data == body
    spectrum = np.fft.fft(decode_tiles(body, 1024)[0], norm="ortho")
    assert np.allclose(spectrum[48:64], (100.5 + 0.5j) * 0.0308 / 2 / 4, atol=1e-5)
    assert np.allclose(np.delete(spectrum, range(48, 64)), 0, atol=1e-5)


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 255)), max_size=4), st.integers(1, 99))
def test_damaged_tiles_are_refused_or_decode_to_finite_samples(damage, length):
    body = bytearray(encode_tiles(NOISE, [tiling(2, slice(2), slice(2))]))
    for at, value in damage:
        body[at] = value
    with suppress(InputError):
        assert np.isfinite(decode_tiles(bytes(body[:length]), len(NOISE))[0]).all()


def test_a_peer_that_never_acquires_gets_two_whole_rounds_and_then_one_in_thirty():
    budget = LinkBudget(64_000)
    assert [n for n in range(70) if budget.allowance(True) is None] == [0, 1, 30, 60]
    assert LinkBudget(64_000).allowance(False) == (64_000, 64_000)


def test_repeats_stop_at_the_cap():
    def say(kind, **fields):
        return 200 + (len(fields["data"]) if kind is Chunk else 0)

    payload = pack(Recording("a", (Snippet(NOISE[:1000], 1e6, 1e8),)))
    outbox = Outbox(payload, say, 0.0, Pace(), cap_bytes=20_000)
    for n in range(30):
        outbox.tick(float(n))
        outbox.on_want(Want(sender="b", boots={}, round=1, attempt=1, serial=n, chunks=[0]), n)
    assert 16_000 < outbox.sent_bytes <= 20_000


def test_a_budget_too_small_for_the_dwells_is_refused_with_the_least_that_would_do():
    check_budget(8000, dwells=8)
    with pytest.raises(InputError, match="give 5,680 or more"):
        check_budget(2000, dwells=8)


def test_the_sigmas_include_the_loss_and_it_is_small():
    results = thin_round(seed=1, budgets=(512_000, 64_000, 8000))
    stated = [np.trace(fix.agents[0].position_cov_enu_m2) ** 0.5 for fix, _ in results.values()]
    assert 1 < stated[1] / stated[0] < 1.15
    assert 1.5 < stated[2] / stated[0] < 2.2
    assert max(missed.position_chi_square.max() for _, missed in results.values()) < CHI_SQUARE_999
