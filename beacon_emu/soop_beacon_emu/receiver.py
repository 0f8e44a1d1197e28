"""An agent's stream of samples: any span of it, at any tuning.

When its clock reads u, a receiver tuned to f hears of each beacon

    gain * g(s) * exp(i 2 pi (f_b s - f u + phase))

where s is the beacon's clock when that wavefront left.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import fft

from soop_beacon_emu import front_end
from soop_beacon_emu.clock import NodeClock
from soop_beacon_emu.emission import Emission, Transmitter
from soop_beacon_emu.front_end import BATCH_SAMPLES, FILTER_MARGIN, PASSBAND, FrontEnd
from soop_beacon_emu.instants import Floats, Instants
from soop_beacon_emu.propagation import Propagation
from soop_beacon_emu.seeds import generator
from soop_protocol.constants import NS_PER_S
from soop_protocol.recording import Dwell, Samples, Snippet

_KNOT_SPACING_S = 250e-6
"""The model is evaluated this often and is linear between: 0.1 micrometre off at 1 g."""
_FILTER_BATCH_SAMPLES = 1 << 16
_DOPPLER_ALLOWANCE = 1e-5


class Tuning(NamedTuple):
    frequency_hz: float
    phase_cycles: float = 0.0


class Span(NamedTuple):
    """Consecutive samples, the first of them at `start_s` on the agent's clock."""

    start_s: Fraction
    length: int
    rate_hz: float

    def part(self, first: int, length: int) -> "Span":
        return Span(self.start_s + first / Fraction(self.rate_hz), length, self.rate_hz)

    def readings(self, indices: Floats) -> Instants:
        return Instants(self.start_s, indices / self.rate_hz)


@dataclass(frozen=True)
class Receiver:
    """One agent's antenna, clock and radio. It keeps no state between spans."""

    clock: NodeClock
    propagation: Propagation
    front_end: FrontEnd
    sample_rate_hz: float
    seed: int

    def render(self, air: Iterable[Transmitter], tuning: Tuning, span: Span) -> Samples:
        """The samples of a span. Spans at one tuning join without a seam."""
        rng = generator(self.seed, "noise", str(span.start_s), tuning.frequency_hz)
        samples, power = front_end.thermal_noise(rng, span.length), 1.0
        for transmitter in air:
            if share := self._share_in_band(transmitter, tuning, span.rate_hz):
                emission = transmitter.emission
                strength = 10 ** (emission.snr_db / 10) * emission.bandwidth_hz / span.rate_hz
                signal = self.signal(transmitter, tuning, span)
                signal *= math.sqrt(strength)
                samples += signal
                power += strength * share
        return self.front_end.digitise(samples, power)

    def signal(self, transmitter: Transmitter, tuning: Tuning, span: Span) -> Samples:
        """One beacon alone, sent at unit power, after the anti-alias filter."""
        emission = transmitter.emission
        centre_hz, reach_hz = self._band_hz(emission, tuning)
        edge = (abs(centre_hz) + reach_hz) / span.rate_hz
        if edge <= PASSBAND:
            return self._unfiltered(transmitter, tuning, span)
        # Fast enough that nothing folds into the band before the filter has removed it.
        speed_up = max(1.0, edge + 0.5)
        batch = max(int(_FILTER_BATCH_SAMPLES / speed_up), 4 * FILTER_MARGIN)
        samples = np.empty(span.length, np.complex64)
        for first in range(0, span.length, batch):
            kept = samples[first : first + batch]
            length = fft.next_fast_len(len(kept) + 2 * FILTER_MARGIN, real=True)
            fast_length = fft.next_fast_len(math.ceil(length * speed_up), real=True)
            start_s = span.part(first - FILTER_MARGIN, length).start_s
            fast = Span(start_s, fast_length, span.rate_hz * fast_length / length)
            filtered = front_end.decimate(self._unfiltered(transmitter, tuning, fast), length)
            kept[:] = filtered[FILTER_MARGIN : FILTER_MARGIN + len(kept)]
        return samples

    def snippet(self, air: Sequence[Transmitter], start_ns: int, dwell: Dwell) -> Snippet:
        """A dwell timed from `start_ns`, in whole samples, with the new phase of a retune."""
        rate_hz = self.sample_rate_hz
        first, count = round(dwell.start_s * rate_hz), max(1, round(dwell.duration_s * rate_hz))
        span = Span(Fraction(start_ns, NS_PER_S), 0, rate_hz).part(first, count)
        phase_cycles = generator(self.seed, "retune", start_ns, first).random()
        samples = self.render(air, Tuning(dwell.frequency_hz, phase_cycles), span)
        return Snippet(samples, rate_hz, dwell.frequency_hz, first / rate_hz)

    def _unfiltered(self, transmitter: Transmitter, tuning: Tuning, span: Span) -> Samples:
        emission, waveform = transmitter.emission, transmitter.waveform
        spacing = min(max(1, round(_KNOT_SPACING_S * span.rate_hz)), BATCH_SAMPLES)
        rows = math.ceil(span.length / spacing)
        readings = span.readings(spacing * np.arange(rows + 1.0))
        left = self.propagation.departure(emission.ecef_m, self.clock.true_time(readings))
        sent = emission.clock.reading(left)
        periods = sent.cycles(1 / waveform.period_s)
        cycles = sent.cycles(emission.frequency_hz) - readings.cycles(tuning.frequency_hz)
        cycles += tuning.phase_cycles

        samples = np.empty((rows, spacing), np.complex64)
        ramp, batch = np.arange(spacing) / spacing, BATCH_SAMPLES // spacing
        for row in range(0, rows, batch):
            knots = slice(row, row + batch + 1)
            envelope = waveform.at(_between(periods[knots], ramp))
            carrier = front_end.phasor(_between(cycles[knots], ramp))
            np.multiply(envelope, carrier, out=samples[row : row + batch])
        return samples.ravel()[: span.length]

    def _band_hz(self, emission: Emission, tuning: Tuning) -> tuple[float, float]:
        """Where the clocks put a beacon's centre, and how far from there it can reach."""
        stretch = (1e6 + emission.clock.skew_ppm) / (1e6 + self.clock.skew_ppm)
        reach_hz = emission.bandwidth_hz / 2 * stretch + emission.frequency_hz * _DOPPLER_ALLOWANCE
        return emission.frequency_hz * stretch - tuning.frequency_hz, reach_hz

    def _share_in_band(self, transmitter: Transmitter, tuning: Tuning, rate_hz: float) -> float:
        """About how much of a beacon's power passes the filter: 0 only if none can."""
        centre_hz, reach_hz = self._band_hz(transmitter.emission, tuning)
        if abs(centre_hz) - reach_hz >= rate_hz / 2:
            return 0.0
        frequency_hz, share = transmitter.waveform.spectrum
        gain = front_end.anti_alias_gain((centre_hz + frequency_hz) / rate_hz)
        return max(float(share @ gain**2), 1e-12)


def from_first_sample(t0_ns: int, dwells: Sequence[Dwell]) -> tuple[int, list[Dwell]]:
    """The clock at a recording's first sample, and the dwells timed from there."""
    wait_s = dwells[0].start_s
    shifted = [dwell.model_copy(update={"start_s": dwell.start_s - wait_s}) for dwell in dwells]
    return t0_ns + round(wait_s * NS_PER_S), shifted


def _between(knots: Floats, ramp: Floats) -> Floats:
    """One row for each pair of knots, rising from the first towards the second."""
    rows = (knots[1:] - knots[:-1])[:, None] * ramp
    rows += knots[:-1, None]
    return rows
