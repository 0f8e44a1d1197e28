"""DAB mode I: frame timing, the channel from the phase reference symbol, and the TII beside it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from soop_estimation.arrays import Complexes, Floats, phasor
from soop_estimation.measuring.signals.delay_model import DelayModel
from soop_estimation.measuring.signals.pair import SnippetPair
from soop_estimation.measuring.standards.sounding import Sounding
from soop_estimation.measuring.standards.tii import read_tii
from soop_estimation.measuring.standards.tones import without_tones
from soop_protocol.values import dab
from soop_protocol.values.recording import Snippet

_SYMBOL_S = dab.SYMBOL_SAMPLES / dab.SAMPLE_RATE_HZ
_PREFIX_S = dab.PREFIX_SAMPLES / dab.SAMPLE_RATE_HZ
_NULL_S = dab.NULL_SAMPLES / dab.SAMPLE_RATE_HZ
_USED = np.arange(-756, 757)
"""The outermost carriers roll off in a transmitter's filter."""
_MAX_FRAMES = 3
_MAX_SHIFT_CARRIERS = 100
_MIN_SCORE = 100.0
"""The impulse response's peak over its mean. Noise gives about 12, and one clear path 1,536."""
_POWER_BLOCKS_PER_NULL = 40
_KEPT_HZ = 850e3
"""On either side of the carrier: halfway across the gap to the next block."""


class _Frame(NamedTuple):
    """Where one agent finds a frame, by its own clock."""

    at_s: float
    """The middle of the FFT window on the phase reference symbol."""
    carrier_hz: float


def sound(snippet: Snippet, carrier_hz: float, max_offset_hz: float) -> Sounding | None:
    """The sounding of the frame with most ids, or None if the snippet holds no DAB frame."""
    snippet = _block_alone(snippet, carrier_hz)
    soundings = (_sounding(snippet, each) for each in _frames(snippet, carrier_hz, max_offset_hz))
    return max(filter(None, soundings), key=lambda each: len(each.ids), default=None)


def sound_both(
    pair: SnippetPair, delay: DelayModel, carrier_hz: float, max_offset_hz: float
) -> list[tuple[Sounding, Sounding]]:
    """Each frame that both agents recorded, most ids first. The delay model says which match."""
    if found := _sound_both(pair.first, pair.second, delay, carrier_hz, max_offset_hz):
        return found
    # Filtering costs more than all the rest, and few blocks have a much stronger neighbour.
    first, second = (_block_alone(each, carrier_hz) for each in (pair.first, pair.second))
    return _sound_both(first, second, delay, carrier_hz, max_offset_hz)


def _block_alone(snippet: Snippet, carrier_hz: float) -> Snippet:
    """Filter out the next blocks, as a stronger one's null symbol would be taken for this one's."""
    count = len(snippet.samples)
    lines = fft.fft(snippet.samples, size := fft.next_fast_len(count))
    frequencies_hz = snippet.frequency_hz + fft.fftfreq(size, 1 / snippet.sample_rate_hz)
    lines[np.abs(frequencies_hz - carrier_hz) > _KEPT_HZ] = 0
    return replace(snippet, samples=fft.ifft(lines)[:count])


def _sound_both(
    ours: Snippet, theirs: Snippet, delay: DelayModel, carrier_hz: float, max_offset_hz: float
) -> list[tuple[Sounding, Sounding]]:
    if ours.tilings is None:
        firsts = _frames(ours, carrier_hz, max_offset_hz)
    else:
        # A thin link's gaps look like null symbols, so the whole snippet gives the timing.
        firsts = [
            _Frame(at_s - delay.tdoa_at(at_s - delay.tdoa_s), seen_hz * (1 + delay.rate))
            for at_s, seen_hz in _frames(theirs, carrier_hz, max_offset_hz)
        ]
    found = []
    for frame in firsts:
        later = _Frame(frame.at_s + delay.tdoa_at(frame.at_s), frame.carrier_hz / (1 + delay.rate))
        if (first := _sounding(ours, frame)) and (second := _sounding(theirs, later)):
            found.append((first, second))
    return sorted(found, key=lambda both: -len(both[0].ids) - len(both[1].ids))


def _frames(snippet: Snippet, carrier_hz: float, max_offset_hz: float) -> list[_Frame]:
    """Frame timing from the null symbol, then the carrier from the symbols after it."""
    spare_hz = snippet.sample_rate_hz - dab.BANDWIDTH_HZ
    if abs(carrier_hz - snippet.frequency_hz) > spare_hz / 2:
        return []
    times_s = [each + _PREFIX_S / 2 + _SYMBOL_S / 2 for each in _null_ends_s(snippet)]
    for at_s in times_s:
        if (seen_hz := _seen_carrier_hz(snippet, at_s, carrier_hz, max_offset_hz)) is not None:
            return [_Frame(each, seen_hz) for each in times_s]
    return []


def _null_ends_s(snippet: Snippet) -> list[float]:
    """When the quietest stretch of a null symbol's length ends, in each frame's worth of time."""
    size = round(_NULL_S * snippet.sample_rate_hz / _POWER_BLOCKS_PER_NULL)
    block_s = size / snippet.sample_rate_hz
    count = min(len(snippet.samples) // size, int(_MAX_FRAMES * dab.FRAME_S / block_s))
    if count < 2 * _POWER_BLOCKS_PER_NULL:
        return []
    blocks = snippet.samples[: count * size].view(np.float32).reshape(count, -1)
    sums = np.convolve(np.vecdot(blocks, blocks), np.ones(round(_NULL_S / block_s)), "valid")
    # Folding the frames keeps a fade, or the silence of a retune, from passing for a null symbol.
    per_frame = dab.FRAME_S / block_s
    phases = (np.arange(len(sums)) % per_frame).astype(int)
    quietest = (np.bincount(phases, sums) / np.bincount(phases)).argmin()
    starts_s = block_s * np.arange(quietest, len(sums), per_frame)
    ends_s: list[float] = (snippet.start_s + starts_s + _NULL_S).tolist()
    return ends_s


def _seen_carrier_hz(
    snippet: Snippet, at_s: float, carrier_hz: float, max_offset_hz: float
) -> float | None:
    """The carrier by this agent's clock, or None if there is no phase reference symbol here.

    The cyclic prefixes give it modulo the carriers' spacing, and the phase reference the rest.
    """
    rate_hz = snippet.sample_rate_hz
    lag, snippet = round(_SYMBOL_S * rate_hz), _near(snippet, at_s, symbols=32)
    cycles = np.angle(np.vdot(snippet.samples[:-lag], snippet.samples[lag:])) / (2 * np.pi)
    cycles -= (carrier_hz - snippet.frequency_hz) * lag / rate_hz
    carrier_hz += float((cycles + 0.5) % 1 - 0.5) * dab.SPACING_HZ

    most = min(round(max_offset_hz / dab.SPACING_HZ) + 1, _MAX_SHIFT_CARRIERS)
    if (symbol := _symbol(snippet, _Frame(at_s, carrier_hz))) is None:
        return None
    shifts = np.arange(-most, most + 1)
    scores = _scores(symbol.take(dab.CARRIERS + shifts[:, None], mode="wrap"))
    best = int(scores.argmax())
    return carrier_hz + int(shifts[best]) * dab.SPACING_HZ if scores[best] > _MIN_SCORE else None


def _near(snippet: Snippet, at_s: float, symbols: int) -> Snippet:
    return without_tones(
        snippet, at_s, fft.next_fast_len(round(symbols * _SYMBOL_S * snippet.sample_rate_hz))
    )


def _scores(carriers: Complexes) -> Floats:
    """How well each row matches the phase reference: its impulse response's peak over its mean."""
    power = np.abs(fft.ifft(_on_every_bin(carriers * dab.phase_reference().conj()), 2048)) ** 2
    return np.asarray(power.max(axis=-1) / (power.mean(axis=-1) + 1e-30))


def _on_every_bin(response: Complexes) -> Complexes:
    """A response with the mean of its neighbours at the centre, where DAB has no carrier."""
    half = len(dab.CARRIERS) // 2
    centre = response[..., half - 1 : half + 1].mean(axis=-1, keepdims=True)
    return np.concatenate([response[..., :half], centre, response[..., half:]], axis=-1)


def _sounding(snippet: Snippet, frame: _Frame) -> Sounding | None:
    """With the window moved so that the paths lie in the middle of the cyclic prefix."""
    is_tiled, snippet = snippet.tilings is not None, _near(snippet, frame.at_s, symbols=8)
    rough = _symbol(snippet, frame)
    if rough is None or _scores(rough[dab.CARRIERS]) < _MIN_SCORE:
        return None
    frame = frame._replace(at_s=frame.at_s + _middle_delay_s(rough) - _PREFIX_S / 2)
    before = frame._replace(at_s=frame.at_s - _SYMBOL_S - _PREFIX_S)
    reference, null = _symbol(snippet, frame), _symbol(snippet, before)
    if reference is None or (is_tiled and not _is_whole(reference)):
        return None
    response = _on_every_bin(reference[dab.CARRIERS] * dab.phase_reference().conj())
    ids = () if null is None else read_tii(null[dab.CARRIERS])
    return Sounding(frame.at_s, response[_USED - dab.CARRIERS[0]], dab.SPACING_HZ, before.at_s, ids)


def _is_whole(symbol: Complexes) -> bool:
    """Whether a thin link sent all of this symbol's band."""
    powers = np.square(np.abs(symbol[dab.CARRIERS])).reshape(32, -1).mean(axis=1)
    return bool(powers.min() > 0.01 * powers.mean())


def _middle_delay_s(symbol: Complexes) -> float:
    """Halfway between the earliest and the latest of the paths within 20 dB of the strongest."""
    response = _on_every_bin(symbol[dab.CARRIERS] * dab.phase_reference().conj())
    power = np.abs(fft.ifft(response * np.hanning(len(response)), 2048)) ** 2
    delays_s = fft.fftfreq(len(power), dab.SPACING_HZ)
    strong = power >= min(max(0.01 * power.max(), 30 * np.median(power)), power.max())
    strong &= np.abs(delays_s - delays_s[power.argmax()]) < _PREFIX_S
    return float(delays_s[strong].min() + delays_s[strong].max()) / 2


def _symbol(snippet: Snippet, frame: _Frame) -> Complexes | None:
    """The spectrum of one symbol's worth of samples, by carrier in FFT order; None if it is cut.

    Its phase is that of a window which starts at exactly half a symbol before the frame's time.
    """
    rate_hz = snippet.sample_rate_hz
    size, exact = (
        round(_SYMBOL_S * rate_hz),
        (frame.at_s - _SYMBOL_S / 2 - snippet.start_s) * rate_hz,
    )
    start = round(exact)
    if not 0 <= start <= len(snippet.samples) - size:
        return None
    offset = (frame.carrier_hz - snippet.frequency_hz) / rate_hz
    mixed = snippet.samples[start : start + size] * phasor(-offset * np.arange(size))
    carriers = np.rint(fft.fftfreq(size) * size)
    if abs(size - _SYMBOL_S * rate_hz) < 0.01:
        spectrum = fft.fft(mixed)
    else:
        spectrum = _at_carriers(mixed, carriers, rate_hz)
    symbol: Complexes = spectrum * phasor(carriers * dab.SPACING_HZ * (exact - start) / rate_hz)
    return symbol


def _at_carriers(samples: Complexes, carriers: Floats, rate_hz: float) -> Complexes:
    """The chirp z-transform, for a sample rate at which a symbol is no whole number of samples."""
    from scipy.signal import czt  # Slow to import, and seldom needed.

    step = np.exp(-2j * np.pi * dab.SPACING_HZ / rate_hz)
    spectrum: Complexes = fft.ifftshift(czt(samples, len(carriers), step, step ** -min(carriers)))
    return spectrum
