"""Every peak of a spectrum in delay and Doppler, by matching pursuit with a joint refit.

    Z(t, f) = sum over peaks of  gain exp(-i 2 pi (delay f + doppler t)) + echoes + noise

Time and frequency each run from -1/2 to 1/2, so delay and Doppler are in resolution cells. The
2-D FFT of Z then has white noise, and each peak is a product of two sinc functions. Only the cells
near a peak are kept, so the fit is small.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from soop_estimation.arrays import Complexes, Floats, Integers, phasor
from soop_estimation.measuring.co_channel.echoes import LAGS, Echoes
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.measuring.correlation.detection import detection_threshold

_MAX_PASSES = 6
_MAX_STEPS = 12
_MAX_STEP_CELLS = 0.35
_MAX_CELLS = 512
_DIFFERENCE_CELLS = 1e-4


class Peaks(NamedTuple):
    """Arrays with an entry for each peak. The variances are of noise alone."""

    delays: Floats
    dopplers: Floats
    gains: Complexes
    variances: Floats
    """By parameter and peak: of the gain's two parts, the delay and the Doppler."""

    @property
    def powers(self) -> Floats:
        return np.abs(self.gains) ** 2


class PeakSearch:
    """Finds the peaks of one spectrum. `peaks` holds them, strongest first."""

    def __init__(
        self,
        spectrum: Complexes,
        echoes: tuple[Echoes, ...],
        most: int,
        usual: tuple[float, float] = (np.inf, np.inf),
    ) -> None:
        """`spectrum` is by time and frequency, and must be flat but for the channels.

        Further than the `usual` Doppler and delay from the strongest, weak peaks are passed over.
        """
        self.spectrum, self.echoes, self._most = spectrum, echoes, min(most, CO_CHANNEL.max_peaks)
        surface, (times, bins) = fft.ifft2(spectrum), spectrum.shape
        power = np.square(np.abs(surface))
        typical = np.median(power.ravel()[:: 1 + power.size // 4096]) / np.log(2)
        # Complex64 holds no more than this range.
        self.noise = float(max(typical, 1e-10 * power.max(), 1e-30))
        self._score = detection_threshold(power.size, CO_CHANNEL.false_alarm_rate)

        # A peak between cells loses up to 4 dB on each axis, and seldom on both.
        self._floor = self.noise * self._score / 1.5
        best = np.unravel_index(power.argmax(), power.shape)
        far_rows, far_lags = (
            np.abs(signed(np.arange(count) - at, count)) > limit + 1
            for count, at, limit in zip(power.shape, best, usual, strict=True)
        )
        pilots = CO_CHANNEL.pilot_level * float(power[best])
        rows, lags = np.divmod(np.flatnonzero(power >= min(self._floor, power[best])), bins)
        heights = power[rows, lags] - pilots * (far_rows[rows] | far_lags[lags])
        kept = np.argsort(-heights)[
            : max(min(np.count_nonzero(heights > self._floor), _MAX_CELLS), 1)
        ]
        self._rows = _cells_near(rows[kept], 2, times)
        self._lags = _cells_near(lags[kept], CO_CHANNEL.window_cells // 2, bins)
        self._floors = self._floor + pilots * (far_rows[self._rows, None] | far_lags[self._lags])
        middles = np.add.outer(self._rows * (1 - 1 / times), self._lags * (1 - 1 / bins)) / 2
        self._surface = surface[np.ix_(self._rows, self._lags)] * np.exp(-2j * np.pi * middles)
        self._residual = self._surface
        self.peaks = Peaks(np.zeros(0), np.zeros(0), np.zeros(0, complex), np.zeros((4, 0)))

    def extend(self, echoes: Echoes) -> None:
        """Add the peaks that stand above the noise, and above such echoes of those before them."""
        for _ in range(_MAX_PASSES):
            rows, lags = self._new_cells(echoes)
            known = self.peaks
            if not len(rows):
                break
            delays, dopplers = np.r_[known.delays, lags], np.r_[known.dopplers, rows]
            peaks, residual = self._fit(delays, dopplers)
            # Two peaks on top of each other fit anything, with gains that are large and unsure.
            is_sure = peaks.powers > self._score * peaks.variances[:2].sum(axis=0)
            if np.count_nonzero(is_sure) <= len(known.delays):
                break
            if not is_sure.all():
                peaks, residual = self._fit(peaks.delays[is_sure], peaks.dopplers[is_sure])
            order = np.argsort(-peaks.powers)
            self.peaks, self._residual = Peaks._make(each[..., order] for each in peaks), residual

    def impulse_responses(self, which: Integers) -> Complexes:
        """Around some peaks at `LAGS`, each at its own Doppler and less all the other peaks."""
        (times, bins), peaks = self.spectrum.shape, self.peaks
        means = phasor(np.outer(peaks.dopplers[which], centred(times))) @ self.spectrum
        means *= phasor(np.outer(peaks.delays[which], centred(bins)))
        taps = fft.ifft(means)[:, LAGS.astype(int)] * np.exp(-1j * np.pi * LAGS * (1 - 1 / bins))
        others = peaks.gains * _dirichlet(peaks.dopplers - peaks.dopplers[which, None], times)
        others[np.arange(len(which)), which] = 0
        shapes = _dirichlet((peaks.delays[which, None] - peaks.delays)[..., None] + LAGS, bins)
        near: Complexes = taps / times - (others[:, None] @ shapes)[:, 0]
        return near

    def unexplained(self) -> Floats:
        """The power near each peak's delay, at any Doppler, that no peak explains, over its own."""
        near = np.abs(self._lags - self.peaks.delays[:, None]) < 1.5
        excess = (np.square(np.abs(self._residual)) - self.noise).sum(axis=0)
        shares: Floats = near @ excess / self.peaks.powers
        return shares

    def fading(self) -> Floats:
        """How fast each peak's amplitude changes, in Doppler cells. Fading turns it as fast."""
        by_doppler = _kernels(self._rows, self.peaks.dopplers, len(self.spectrum))[1]
        by_delay = _kernels(self._lags, self.peaks.delays, self.spectrum.shape[1])[0]
        slopes = np.vecdot(by_delay, by_doppler @ self._residual)
        norms = np.vecdot(by_doppler, by_doppler) * np.vecdot(by_delay, by_delay)
        fading: Floats = np.abs(slopes / (norms * self.peaks.gains))
        return fading

    def _new_cells(self, echoes: Echoes) -> tuple[Floats, Floats]:
        """The residual's maxima above the limit, each well clear of the others' sidelobes."""
        power, peaks = np.square(np.abs(self._residual)), self.peaks
        power *= power > self._floors
        best_rows, best = power.argmax(axis=0), power.max(axis=0)
        apart = self._lags - peaks.delays[:, None]
        modulation = (len(self._rows) > 1) * CO_CHANNEL.modulation_share / 10 / (1 + apart**4)
        expected = peaks.powers @ (echoes.power_at(apart) + modulation)
        limit = self._floor + CO_CHANNEL.echo_margin * expected
        found: list[int] = []
        while len(found) + len(peaks.delays) < self._most and (best > limit).any():
            found.append(top := int(np.argmax(best * (best > limit))))
            apart = self._lags - self._lags[top]
            sidelobes = 2 / (1 + apart**2)  # until the fit has removed it
            limit += best[top] * (sidelobes + CO_CHANNEL.echo_margin * echoes.power_at(apart))
        rows, padded = best_rows[found], np.pad(self._residual, 1)
        at = np.array([rows, found], int) + 1
        by_row, by_lag = (
            between_cells(padded[*(at - step)], padded[*at], padded[*(at + step)])
            for step in np.eye(2, dtype=int)[..., None]
        )
        return self._rows[rows] + by_row, self._lags[found] + by_lag

    def _fit(self, delays: Floats, dopplers: Floats) -> tuple[Peaks, Complexes]:
        """Gauss-Newton over all the peaks at once. Returns them, and the residual."""
        count, (times, bins) = len(delays), self.spectrum.shape
        for _ in range(_MAX_STEPS):
            u, du = _kernels(self._rows, dopplers, times)
            v, dv = _kernels(self._lags, delays, bins)
            gram = (u @ u.T) * (v @ v.T) + 1e-9 * np.eye(count)
            gains = np.linalg.solve(gram, np.vecdot(v, u @ self._surface)).astype(complex)
            residual = self._surface - (u.T * gains) @ v

            # Each column of the Jacobian is a factor times the outer product of two real vectors.
            us, vs = np.vstack([u, u, u, du]), np.vstack([v, v, dv, v])
            factors = np.r_[np.ones(count), np.full(count, 1j), gains, gains]
            normal = np.outer(factors.conj(), factors).real * (us @ us.T) * (vs @ vs.T)
            gradient = (factors.conj() * np.vecdot(vs, us @ residual)).real
            # The ridge is a prior of one cell, for a Doppler that a single block cannot show.
            inverse = np.linalg.inv(
                normal + np.diag(self.noise * np.r_[[1e-9] * 2 * count, [1.0] * 2 * count])
            )
            variances = self.noise / 2 * inverse.diagonal().reshape(4, count)
            steps = (inverse @ gradient).reshape(4, count)[2:]
            peaks = Peaks(delays, dopplers, gains, variances)
            if np.all(steps**2 < 0.1 * variances[2:] + 1e-3 * self._misfit(residual, peaks)):
                break
            steps = steps.clip(-_MAX_STEP_CELLS, _MAX_STEP_CELLS)
            delays, dopplers = delays + steps[0], dopplers + steps[1]
        return peaks, residual

    def _misfit(self, residual: Complexes, peaks: Peaks) -> float:
        """The power that no peak explains, over the peaks'. Echoes limit any fit."""
        excess = np.vdot(residual, residual).real - self.noise * residual.size
        return max(float(excess / peaks.powers.sum()), 0.0)


def centred(count: int) -> Floats:
    """The times or the frequencies of a spectrum, from about -1/2 to 1/2."""
    return (np.arange(count) - (count - 1) / 2) / count


def signed(indices: Integers, count: int) -> Integers:
    """An FFT's indices, with the upper half negative."""
    return (indices + count // 2) % count - count // 2


def _cells_near(cells: Integers, margin: int, count: int) -> Integers:
    """The signed indices of an FFT's cells within a margin of some."""
    return np.unique(signed(np.add.outer(cells, np.arange(-margin, margin + 1)), count))


def between_cells(before: Complexes, top: Complexes, after: Complexes) -> Floats:
    """How far a sinc's peak lies from its highest sample, by Jacobsen's three-point estimate."""
    offsets: Floats = ((after - before) / (2 * top + before + after)).real.clip(-0.5, 0.5)
    return offsets


def _dirichlet(cells: Floats, count: int) -> Floats:
    angles = np.pi * cells + 1e-30  # which avoids 0 / 0 at half the cost of two sincs
    kernel: Floats = np.sin(angles) / (count * np.sin(angles / count))
    return kernel


def _kernels(cells: Integers, centres: Floats, count: int) -> tuple[Floats, Floats]:
    """Each peak's shape along one axis, and its derivative by the peak's position."""
    apart = cells - centres[:, None]
    early, late = (_dirichlet(apart + side * _DIFFERENCE_CELLS, count) for side in (1, -1))
    return (early + late) / 2, (late - early) / (2 * _DIFFERENCE_CELLS)
