"""Rounds that are hard to acquire: narrow beacons, noise alone, and the costliest legal peer."""

from dataclasses import replace

import numpy as np
from scipy import fft

from soop_beacon_emu.offline import emulate_round, random_scenario
from soop_beacon_emu.scenario import Scenario
from soop_beacon_emu.seeds import generator
from soop_console.study import scoring
from soop_estimation import Locator
from soop_protocol.wire import limits
from soop_protocol.wire.sample_codec import decode_samples, encode_samples

CARRIERS_HZ = (95e6, 153e6, 203e6, 433e6, 462e6, 538e6, 806e6, 947e6)


def narrow_scenario(seed, bandwidth_hz, snr_db=15.0, skew_ppm=100.0, carriers_hz=CARRIERS_HZ):
    """Eight narrow beacons, noise-like and GMSK in turn, and clocks that are both off."""
    plain = random_scenario(seed, snr_db=snr_db, waveforms=("noise", "gmsk"), skew_ppm=skew_ppm)
    tables = plain.model_dump(exclude_unset=True)
    for beacon, frequency_hz in zip(tables["beacon"], carriers_hz, strict=True):
        beacon |= {"frequency": frequency_hz, "bandwidth": bandwidth_hz}
    common_ppm = generator(seed, "common skew").uniform(-0.5, 0.5) * skew_ppm
    for agent in tables["agent"]:
        agent["clock"]["skew_ppm"] += common_ppm
    return Scenario.model_validate(tables)


def narrow_trial(bandwidth_hz, seed, **world):
    """A first round: each heard beacon's TDOA error in its sigmas, and an `ok` fix's errors."""
    emulated = emulate_round(narrow_scenario(seed, bandwidth_hz, **world))
    site = emulated.site.model_copy(update={"max_error_m": 1e5})
    fix = Locator(site).locate(*emulated.recordings)
    scores = [
        (each.tdoa_s - emulated.true_tdoa_s(each.id, each.at_s)) / each.tdoa_sigma_s
        for each in fix.beacons
        if each.tdoa_s is not None
    ]
    return scores, scoring.errors(fix, emulated.truth) if fix.status == "ok" else None


def with_radios(scenario, sides, **radio):
    """The scenario with these keys set in some agents' radios."""
    tables = scenario.model_dump(exclude_unset=True)
    for side in sides:
        tables["agent"][side].setdefault("radio", {}).update(radio)
    return Scenario.model_validate(tables)


def mirrored(recording):
    """The recording of a radio that swaps I and Q."""
    snippets = (replace(each, samples=each.samples.conj()) for each in recording.snippets)
    return replace(recording, snippets=tuple(snippets))


def as_bytes(samples):
    return decode_samples(encode_samples(samples, "cu8"), "cu8")


def noise_alone(recording, seed, faster=1.0, longer=1.0):
    """A recording of the same dwells that holds only noise, perhaps with more samples."""
    rng, snippets = np.random.default_rng(seed), []
    for each in recording.snippets:
        count = int(len(each.samples) * faster * longer)
        noise = 0.1 * rng.standard_normal(2 * count, np.float32).view(np.complex64)
        snippets.append(
            replace(each, samples=as_bytes(noise), sample_rate_hz=faster * each.sample_rate_hz)
        )
    return replace(recording, snippets=tuple(snippets))


def largest_offer(recording, seed, faster=limits.MAX_PEER_RATE_RATIO):
    """Noise at nearly the highest rate that a peer may have, for as long as it may be."""
    count = sum(len(each.samples) for each in recording.snippets)
    longer = min(limits.MAX_ROUND_SAMPLES / (faster * count), 2)
    return noise_alone(recording, seed, faster, longer)


def longest_plan(recording, seed):
    """Noise in dwells as long as a leader may ask for."""
    longer = limits.MAX_ROUND_SAMPLES / sum(len(each.samples) for each in recording.snippets)
    snippets = noise_alone(recording, seed, longer=longer).snippets
    return replace(
        recording, snippets=tuple(replace(s, start_s=longer * s.start_s) for s in snippets)
    )


def upsampled(recording, faster):
    """The same signals, as a radio of this many times the rate records them."""
    snippets = []
    for each in recording.snippets:
        count = len(each.samples)
        spectrum = np.zeros(round(faster * count), np.complex64)
        spectrum[fft.fftfreq(count, 1 / count).astype(int)] = fft.fft(each.samples, norm="forward")
        samples, rate_hz = fft.ifft(spectrum, norm="forward"), len(spectrum) / each.duration_s
        snippets.append(replace(each, samples=samples, sample_rate_hz=rate_hz))
    return replace(recording, snippets=tuple(snippets))


def lose_bytes(recording, losses):
    """The 8-bit recording as it would be had the stream lost bytes: {second of the round: count}.

    What would have moved into a snippet's end was never recorded, and is its own start here.
    """
    snippets = []
    for each in recording.snippets:
        values = each.samples.view(np.float32).copy()
        for at_s, count in sorted(losses.items()):
            at = max(2 * round((at_s - each.start_s) * each.sample_rate_hz), 0)
            values[at:] = np.roll(values[at:], -count)
        snippets.append(replace(each, samples=values.view(np.complex64)))
    return replace(recording, snippets=tuple(snippets))
