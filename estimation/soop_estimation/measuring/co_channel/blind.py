"""The peaks of a dwell's cross-correlation, and which path at each agent makes each of them.

N transmitters of their own signals give N peaks. N transmitters of one signal give N^2, since every
path at the first agent correlates with every path at the second. Two peaks that share their path at
one agent lie as far apart as two paths at the other, so that agent's auto-correlation shows them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from soop_estimation.arrays import Floats, Mask, phasor, power_of_two
from soop_estimation.measuring.co_channel.echoes import echo_models
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.measuring.co_channel.peaks import PeakSearch, centred
from soop_estimation.measuring.correlation.cross_spectrum import CrossSpectrum, cross_spectrum
from soop_estimation.measuring.correlation.weights import suppress_bursts
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.delay_model import DelayModel
from soop_estimation.measuring.signals.pair import SnippetPair
from soop_estimation.measuring.signals.spectrum import carrier_mask
from soop_estimation.measuring.thin_links.gaps import sent_mask
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS

_BANDS = 64


@dataclass(frozen=True, eq=False)
class CrossPeaks:
    """A dwell's cross-spectrum, fine enough to hold a whole network's delays, and its peaks."""

    spectrum: CrossSpectrum
    centre_hz: float
    search: PeakSearch
    carriers: tuple[Mask, Mask]
    """The bands of `along` in which something was notched out at each agent."""

    @classmethod
    def of(cls, pair: SnippetPair, delay: DelayModel, towers: int) -> Self | None:
        """Aligned by any one peak's delay model. None if the snippets share too little."""
        first = pair.first
        reach_hz = CO_CHANNEL.flat_share * first.sample_rate_hz / 2
        half_hz = CO_CHANNEL.filled_share * pair.bandwidth_hz / 2
        pair = pair.narrowed(pair.centre_hz - half_hz, pair.centre_hz + half_hz)
        pair = pair.narrowed(first.frequency_hz - reach_hz, first.frequency_hz + reach_hz)
        size = power_of_two(min(CO_CHANNEL.block_s * first.sample_rate_hz, len(first.samples) / 16))
        whole = cross_spectrum(pair, delay, size, max_bands=size)
        if not (spectrum := whole and _filled_part(pair, whole)):
            return None
        powers = spectrum.first_power.mean(axis=0), spectrum.second_power.mean(axis=0)
        carriers = _carriers(powers[0]), _carriers(powers[1])
        clear = ~(carriers[0] | carriers[1])
        if not (scale := np.sqrt(powers[0] @ clear) * np.sqrt(powers[1] @ clear) / len(clear)):
            return None
        spectrum = replace(spectrum, cross=spectrum.cross * (clear / scale).astype(np.float32))
        cell_s = 1 / (spectrum.spacing_hz * len(spectrum.offsets_hz))
        cycles = float(np.ptp(spectrum.times_s)) * pair.centre_hz
        usual = (
            cycles * CO_CHANNEL.usual_speed_mps / SPEED_OF_LIGHT_MPS,
            CO_CHANNEL.usual_delay_s / cell_s,
        )
        echoes = echo_models(float(f"{cell_s:.3g}"), two_sided=True)
        # There is room for a network with one more tower than is listed.
        search = PeakSearch(spectrum.cross, echoes, (towers + 1) ** 2, usual)
        first_bands, second_bands = (np.asarray(_in_bands(each).any(axis=1)) for each in carriers)
        return cls(spectrum, pair.centre_hz, search, (first_bands, second_bands))

    @cached_property
    def cell_s(self) -> float:
        return 1 / (self.spectrum.spacing_hz * len(self.spectrum.offsets_hz))

    @cached_property
    def cell_rate(self) -> float:
        """The delay rate of one Doppler cell."""
        times_s = self.spectrum.times_s
        return 1 / float(len(times_s) * (times_s[1] - times_s[0]) * self._middle_hz)

    @cached_property
    def _middle_hz(self) -> float:
        return self.centre_hz + float(self.spectrum.offsets_hz.mean())

    def delay(self, delay_cells: float, doppler_cells: float) -> DelayModel:
        """The delay model of a peak. Blocks that are d apart overlap d / 2 before their middle."""
        aligned, at_s = self.spectrum.delay, float(self.spectrum.times_s.mean())
        tdoa_s = aligned.tdoa_at(at_s) + delay_cells * self.cell_s * (1 + aligned.rate / 2)
        rate = aligned.rate + doppler_cells * self.cell_rate * (1 + aligned.rate)
        return DelayModel(at_s, tdoa_s, rate)

    def along(self, delay: DelayModel) -> CrossSpectrum:
        """The spectrum along a delay model, summed over the dwell and into a few bands."""
        spectrum, aligned = self.spectrum, self.spectrum.delay
        at_s = float(spectrum.times_s.mean())
        cycles = (delay.rate - aligned.rate) * self._middle_hz * (spectrum.times_s - at_s)
        late_s = delay.tdoa_at(at_s) - aligned.tdoa_at(at_s)
        summed = phasor(cycles) @ spectrum.cross * phasor(late_s * spectrum.offsets_hz)
        cross = _in_bands(summed).sum(axis=1)[None]
        return replace(self._in_bands, cross=cross, delay=delay)

    @cached_property
    def _in_bands(self) -> CrossSpectrum:
        spectrum = self.spectrum
        return replace(
            spectrum,
            first_power=np.ones((1, _BANDS)),
            second_power=np.ones((1, _BANDS)),
            times_s=spectrum.times_s.mean(keepdims=True),
            offsets_hz=_in_bands(spectrum.offsets_hz).mean(axis=1),
            bins_per_band=len(spectrum.offsets_hz) // _BANDS,
        )

    def rate_sigmas(self, fading_rate: float, profile: int) -> list[tuple[float, float]]:
        """Each peak's by noise alone, and with the round's fading, its own, and its neighbours'."""
        peaks, echoes = self.search.peaks, self.search.echoes[profile]
        around = peaks.powers @ echoes.power_at(peaks.delays - peaks.delays[:, None])
        crowding = around / (peaks.powers * echoes.power_at(np.zeros(1)))
        noises = self.cell_rate**2 * peaks.variances[3]
        fadings = fading_rate**2 * crowding + (self.cell_rate * self.search.fading()) ** 2 / 2
        return list(zip(np.sqrt(noises).tolist(), np.sqrt(noises + fadings).tolist(), strict=True))

    def paths(self) -> list[tuple[int, int]]:
        """Each peak's path at each agent. A path's number is that of its strongest peak."""
        at_first, at_second = map(
            self._share_a_path, (self.spectrum.second_power, self.spectrum.first_power)
        )
        delays = self.search.peaks.delays
        is_blind = np.abs(delays[:, None] - delays) <= CO_CHANNEL.min_path_lag_cells
        # Where both agents have two paths this far apart, there is no telling which it is.
        firsts = _complete_linkage(at_first & ~at_second & ~is_blind, is_blind | at_first)
        seconds = _complete_linkage(at_second & ~at_first & ~is_blind, is_blind | at_second)
        return list(zip(firsts, seconds, strict=True))

    def _share_a_path(self, power: Floats) -> Mask:
        """Whether an auto-correlation has, in phase, what each two peaks would put there.

        R(delay_p - delay_q, doppler_p - doppler_q) = gain_p conj gain_q / the shared path's share
        """
        peaks, (times, bins) = self.search.peaks, power.shape
        # The taper keeps the main lobe's sidelobes from passing for paths.
        taper = np.hanning(bins).astype(np.float32) * (self.spectrum.cross[0] != 0)
        by_lag = fft.rfft(power * (taper / (power @ taper).sum()))
        delays = peaks.delays[:, None] - peaks.delays
        lags = np.rint(np.abs(delays)).astype(int).clip(max=bins // 2)
        at_lags = by_lag[:, lags] * phasor(lags * (1 - 1 / bins) / 2)
        at_lags = np.where(delays > 0, at_lags.conj(), at_lags)
        turns = phasor(np.outer(centred(times), peaks.dopplers))
        measured = np.einsum("tpq,tp,tq->pq", at_lags, turns, turns.conj())

        products = peaks.gains[:, None] * peaks.gains.conj()
        sigma = np.sqrt(0.75 * self.search.noise)
        least = np.maximum(
            CO_CHANNEL.min_path_ratio * np.abs(products), CO_CHANNEL.path_sigmas * sigma
        )
        in_phase = np.abs(np.angle(measured * products.conj())) < CO_CHANNEL.max_path_phase_rad
        return np.asarray(in_phase & (np.abs(measured) > least))


def _complete_linkage(linked: Mask, allowed: Mask) -> list[int]:
    """Put each peak in the first group that it is linked to, if no member rules it out."""
    groups: dict[int, list[int]] = {}
    labels = []
    for index in range(len(linked)):
        fits = (
            n for n, own in groups.items() if linked[index, own].any() and allowed[index, own].all()
        )
        labels.append(next(fits, index))
        groups.setdefault(labels[-1], []).append(index)
    return labels


def fading_rate(dwells: Sequence[CrossPeaks]) -> float:
    """The RMS error that fading gives the rates of a round's strong peaks."""
    weights = np.concatenate([[1e-30], *(each.search.peaks.powers for each in dwells)])
    rates = np.concatenate([[0], *(each.cell_rate * each.search.fading() for each in dwells)])
    return float(np.sqrt(np.average(rates**2, weights=weights)))


def _filled_part(pair: SnippetPair, spectrum: CrossSpectrum) -> CrossSpectrum | None:
    """The blocks and bins that hold signal, without bursts of interference."""
    if pair.is_tiled:
        sent = sent_mask(pair, spectrum)
        blocks = _longest_run(sent.sum(axis=1) >= 0.9 * sent.sum(axis=1).max())
        spectrum, filled = spectrum.during(blocks), sent[blocks].mean(axis=0) > 0.5
    else:
        spectrum, filled = suppress_bursts(spectrum), np.ones(len(spectrum.offsets_hz), bool)
    powers = spectrum.first_power.mean(axis=0), spectrum.second_power.mean(axis=0)
    level = ndimage.uniform_filter1d(sum(each / (each.mean() + 1e-30) for each in powers), 16)
    # A network's fades leave dips within the band, so only the edges are cut.
    used = np.flatnonzero(filled & (level > CO_CHANNEL.empty_level * np.median(level)))
    if len(used) < _BANDS or len(spectrum.cross) < PARAMETERS.min_blocks:
        return None
    count = fft.prev_fast_len(int(used[-1] - used[0]) + 1)
    start = int(used[0] + used[-1] + 1 - count) // 2
    blocks = slice(fft.prev_fast_len(len(spectrum.cross)))
    return spectrum.during(blocks).within(slice(start, start + count))


def _in_bands(bins: NDArray[Any]) -> NDArray[Any]:
    return bins[: len(bins) // _BANDS * _BANDS].reshape(_BANDS, -1)


def _carriers(power: Floats) -> Mask:
    """A network's fades are so narrow that what lies between them would pass for carriers."""
    return carrier_mask(np.maximum(power, power.mean()))


def _longest_run(mask: Mask) -> slice:
    runs = [each for (each,) in ndimage.find_objects(ndimage.label(mask)[0])]
    longest: slice = max(runs, key=lambda each: each.stop - each.start)
    return longest
