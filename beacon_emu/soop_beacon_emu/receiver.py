"""Renders an agent's baseband samples, for any span of time and any tuning.

When its oscillator reads u, a receiver tuned to f hears of each beacon

    gain * g(s) * exp(i 2 pi (f_b s - f u + phase))

by each ray, where s is the beacon's clock when that wavefront left. An environment's rays are not
rendered one by one: they are a filter on the direct ray.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
from scipy import fft

from soop_beacon_emu import front_end
from soop_beacon_emu.channel import DIRECT, Ray
from soop_beacon_emu.clock import NodeClock
from soop_beacon_emu.emission import Emission, Transmitter
from soop_beacon_emu.fading.baseband import BasebandChannel
from soop_beacon_emu.fading.delay_line import FREE_SPACE
from soop_beacon_emu.fading.environments import Surroundings
from soop_beacon_emu.fading.taps import Channel
from soop_beacon_emu.front_end import BATCH_SAMPLES, FILTER_MARGIN, PASSBAND, FrontEnd
from soop_beacon_emu.instants import Floats, Instants, Span
from soop_beacon_emu.passband import Passband, frequency_response
from soop_beacon_emu.path import ecef_m
from soop_beacon_emu.path_loss import path_loss_db, received_snr_db
from soop_beacon_emu.propagation import Propagation, Source, place_m, source_m
from soop_beacon_emu.sample_count import Losses, SampleCount
from soop_beacon_emu.seeds import generator
from soop_beacon_emu.sub_band import sub_band
from soop_beacon_emu.tuner import Tuner, Tuning
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.recording import Dwell, Samples, Snippet

REAL_TIME_REACH = 0.45
"""Of the sample rate. The next DAB block begins at 0.46, and would triple the cost of a tuning."""

_KNOT_SPACING_S = 250e-6
"""The model is evaluated this often and is linear between: 0.1 micrometre off at 1 g."""
_FILTER_BATCH_SAMPLES = 1 << 16
_DOPPLER_ALLOWANCE = 1e-5  # a bound on an agent's fractional Doppler shift
_MOVING_ALLOWANCE = 4e-5  # and on a moving beacon's: 12 km/s over c


class RadioSpec(FrontEnd, Passband, Tuner, Losses):
    """The `radio` table of an agent."""


@dataclass(frozen=True)
class Receiver:
    """One agent's antenna, clock and radio. It keeps no state between spans."""

    clock: SampleCount
    propagation: Propagation
    radio: RadioSpec
    sample_rate_hz: float
    seed: int
    rays: Mapping[str, Sequence[Ray]]
    """The rays from each beacon, by id. One that is not named here has only the direct ray."""
    interferers: Sequence[Transmitter]
    """Transmitters that are always on the air."""
    surroundings: Surroundings
    powers_w: Mapping[str, float]
    """The power of each beacon whose SNR follows from its distance, by id."""
    held_power: float | None = None
    """At a fixed gain, the power over the noise's that reaches `level_dbfs`. None is automatic."""
    in_real_time: bool = False
    """Whether to save time on wide signals, and to omit those that reach only the band's edge."""

    def snippet(
        self, air: Sequence[Transmitter], start_ns: int, dwell: Dwell, plan: Sequence[Dwell] = ()
    ) -> Snippet:
        """Render one dwell of a plan timed from `start_ns`, with the tuner's delays and faults."""
        rate_hz = self.sample_rate_hz
        first, count = round(dwell.start_s * rate_hz), max(1, round(dwell.duration_s * rate_hz))
        stream = Span(Fraction(start_ns, NS_PER_S), 0, rate_hz)
        retunes = _retunes(self.radio, self.seed, start_ns, tuple(plan or [dwell]), rate_hz)
        edges = np.clip([since for since, _ in retunes] + [first + count], first, first + count)
        parts = [
            self.render(air, tuning, stream.part(begin, end - begin), follow_fading=True)
            for (_, tuning), (begin, end) in zip(retunes, pairwise(edges.tolist()), strict=True)
            if begin < end
        ]
        return Snippet(_joined(parts), rate_hz, dwell.frequency_hz, first / rate_hz)

    def render(
        self, air: Iterable[Transmitter], tuning: Tuning, span: Span, follow_fading: bool = False
    ) -> Samples:
        """Render the samples that the agent counts in a span. Spans at one tuning join smoothly.

        With `follow_fading` they do not: automatic gain then suits this span's faded power.
        """
        actual_hz = tuning.frequency_hz + self.radio.tuning_error_hz(self.seed, tuning.frequency_hz)
        sources, tuned = [*air, *self.interferers], tuning._replace(frequency_hz=actual_hz)
        runs = self.clock.contiguous_spans(span)
        return _joined([self._run(sources, tuned, run, follow_fading) for run in runs])

    def channel(self, transmitter: Transmitter, ray: Ray = DIRECT) -> Channel | None:
        """Return the channel that a ray passes through, or None for free space."""
        if ray.reflection or any(transmitter is each for each in self.interferers):
            return None
        emission = transmitter.emission
        return self.surroundings.channel(emission.id, ray.source or emission.place)

    def snr_db(self, transmitter: Transmitter, span: Span) -> float:
        """Return a beacon's mean SNR as a span begins, before shadowing and its `gain_db`."""
        emission, path = transmitter.emission, self.propagation.path
        if emission.id not in self.powers_w:
            return emission.snr_db
        now = self.clock.oscillator.true_time(span.readings(np.zeros(1)))
        range_m = float(np.linalg.norm(path.ecef_m(now) - source_m(transmitter.source, now)))
        above_m = emission.place.alt_m - path.alt_m if emission.place else None
        loss_db = path_loss_db(emission.frequency_hz, range_m, above_m)
        return received_snr_db(self.powers_w[emission.id], loss_db, emission.bandwidth_hz)

    def _run(
        self, air: Iterable[Transmitter], tuning: Tuning, span: Span, follow_fading: bool
    ) -> Samples:
        rng = generator(self.seed, "noise", str(span.start_s), tuning.frequency_hz)
        samples, power = front_end.thermal_noise(rng, span.length), 1.0
        for transmitter in air:
            share = self._share_in_band(transmitter, tuning, span.rate_hz)
            if share and self._is_visible(transmitter, span):
                emission, snr_db = transmitter.emission, self.snr_db(transmitter, span)
                part, amplitude = transmitter, 1.0
                if self.in_real_time:
                    part, amplitude = sub_band(transmitter, tuning.frequency_hz, span.rate_hz)
                for ray in self.rays.get(emission.id, [DIRECT]):
                    snr = 10 ** ((snr_db + ray.gain_db) / 10)
                    strength = snr * emission.bandwidth_hz / span.rate_hz
                    channel = self.channel(transmitter, ray)
                    signal = self.signal(part, tuning, span, ray, channel)
                    is_measured = channel and follow_fading
                    power += strength * (_mean_power(signal) if is_measured else share)
                    signal *= amplitude * math.sqrt(strength)
                    samples += signal
        power = self.radio.add_spurs(samples, power, span, self.seed)
        return self.radio.digitise(samples, self.held_power or power)

    def signal(
        self,
        transmitter: Transmitter,
        tuning: Tuning,
        span: Span,
        ray: Ray = DIRECT,
        channel: Channel | None = None,
    ) -> Samples:
        """Render one ray at unit power, through a channel and the radio's filters.

        The span is timed by the oscillator.
        """
        emission = transmitter.emission
        centre_hz, reach_hz = self._band_hz(emission, tuning)
        edge = (abs(centre_hz) + reach_hz) / span.rate_hz
        # Fast enough that nothing folds into the band before the filter has removed it.
        speed_up = max(1.0, edge + 0.5)
        unfiltered = partial(self._unfiltered, transmitter, tuning, ray)
        if channel or not self.radio.is_flat:
            passband = partial(frequency_response, self.radio, self.seed, span.rate_hz)
            return BasebandChannel(
                channel or FREE_SPACE,
                _source(transmitter, ray),
                emission.frequency_hz,
                self.propagation,
                self.clock.oscillator,
                tuning.frequency_hz,
            ).render(unfiltered, span, speed_up, passband)
        if edge <= PASSBAND:
            return unfiltered(span)
        batch = max(int(_FILTER_BATCH_SAMPLES / speed_up), 4 * FILTER_MARGIN)
        samples = np.empty(span.length, np.complex64)
        for first in range(0, span.length, batch):
            kept = samples[first : first + batch]
            length = fft.next_fast_len(len(kept) + 2 * FILTER_MARGIN, real=True)
            fast_length = fft.next_fast_len(math.ceil(length * speed_up), real=True)
            start_s = span.part(first - FILTER_MARGIN, length).start_s
            fast = Span(start_s, fast_length, span.rate_hz * fast_length / length)
            filtered = front_end.decimate(unfiltered(fast), length)
            kept[:] = filtered[FILTER_MARGIN : FILTER_MARGIN + len(kept)]
        return samples

    def _unfiltered(
        self, transmitter: Transmitter, tuning: Tuning, ray: Ray, span: Span
    ) -> Samples:
        emission, waveform = transmitter.emission, transmitter.waveform
        spacing = min(max(1, round(_KNOT_SPACING_S * span.rate_hz)), BATCH_SAMPLES)
        rows = math.ceil(span.length / spacing)
        readings, arrival = _knots(self.clock.oscillator, span, spacing, rows)
        modulated, carried = self._sent(transmitter, ray, arrival)
        periods = modulated.cycles(1 / waveform.period_s)
        cycles = carried.cycles(emission.frequency_hz) - readings.cycles(tuning.frequency_hz)
        cycles += tuning.phase_cycles + ray.phase_cycles

        samples = np.empty((rows, spacing), np.complex64)
        ramp, batch = np.arange(spacing) / spacing, BATCH_SAMPLES // spacing
        for row in range(0, rows, batch):
            knots = slice(row, row + batch + 1)
            envelope = waveform.at(_between(periods[knots], ramp))
            carrier = front_end.phasor(_between(cycles[knots], ramp))
            np.multiply(envelope, carrier, out=samples[row : row + batch])
        return samples.ravel()[: span.length]

    def _is_visible(self, transmitter: Transmitter, span: Span) -> bool:
        if transmitter.ephemeris is None:
            return True
        ends = self.clock.oscillator.true_time(span.readings(np.array([0.0, span.length])))
        return transmitter.ephemeris.is_visible(place_m(self.propagation.path, ends), ends)

    def _sent(
        self, transmitter: Transmitter, ray: Ray, arrival: Instants
    ) -> tuple[Instants, Instants]:
        """Return the beacon's clock at transmission, for a ray's modulation and for its carrier."""
        source = _source(transmitter, ray)
        departure = self.propagation.departure(source, arrival)
        sent = transmitter.emission.clock.reading(departure)
        if ray.reflection is None:
            return sent, sent
        from_m = source_m(source, departure)
        modulation_s, carrier_s = ray.reflection.excess_delay_s(self.propagation, from_m, arrival)
        return sent.plus(-modulation_s), sent.plus(-carrier_s)

    def _band_hz(self, emission: Emission, tuning: Tuning) -> tuple[float, float]:
        """Return a beacon's centre frequency at baseband, and a bound on its half-width."""
        theirs, ours = emission.clock, self.clock.oscillator
        stretch = (1e6 + theirs.skew_ppm) / (1e6 + ours.skew_ppm)
        allowance = _DOPPLER_ALLOWANCE + theirs.largest_wander + ours.largest_wander
        allowance += _MOVING_ALLOWANCE if emission.course_digest else 0.0
        reach_hz = emission.bandwidth_hz / 2 * stretch + emission.frequency_hz * allowance
        return emission.frequency_hz * stretch - tuning.frequency_hz, reach_hz

    def _share_in_band(self, transmitter: Transmitter, tuning: Tuning, rate_hz: float) -> float:
        """Estimate the share of a beacon's power that passes the filter: 0 only if none can."""
        centre_hz, reach_hz = self._band_hz(transmitter.emission, tuning)
        if abs(centre_hz) - reach_hz >= rate_hz * (REAL_TIME_REACH if self.in_real_time else 0.5):
            return 0.0
        frequency_hz, share = transmitter.waveform.spectrum
        gain = front_end.anti_alias_gain((centre_hz + frequency_hz) / rate_hz)
        return max(float(share @ gain**2), 1e-12)


def from_first_sample(t0_ns: int, dwells: Sequence[Dwell]) -> tuple[int, list[Dwell]]:
    """Return the clock at a recording's first sample, and the dwells timed from there."""
    wait_s = dwells[0].start_s
    shifted = [dwell.model_copy(update={"start_s": dwell.start_s - wait_s}) for dwell in dwells]
    return t0_ns + round(wait_s * NS_PER_S), shifted


_retunes = lru_cache(maxsize=2)(Tuner.retunes)
"""Every dwell of a round asks for the whole round's retunes."""


@lru_cache(maxsize=4)
def _knots(clock: NodeClock, span: Span, spacing: int, rows: int) -> tuple[Instants, Instants]:
    """Return the readings at which the model is evaluated, and their true times, for all rays."""
    readings = span.readings(spacing * np.arange(rows + 1.0))
    return readings, clock.true_time(readings)


def _source(transmitter: Transmitter, ray: Ray) -> Source:
    return ecef_m(ray.source) if ray.source else transmitter.source


def _mean_power(samples: Samples) -> float:
    return float(np.vdot(samples, samples).real) / len(samples)


def _joined(parts: Sequence[Samples]) -> Samples:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _between(knots: Floats, ramp: Floats) -> Floats:
    """Interpolate linearly, with one row for each pair of neighbouring knots."""
    rows = (knots[1:] - knots[:-1])[:, None] * ramp
    rows += knots[:-1, None]
    return rows
