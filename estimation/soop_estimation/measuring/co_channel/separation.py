"""The transmitters in each dwell of a shared frequency: decoded if they can be, or else blind."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from soop_estimation.measuring.acquisition.round_search import Detections
from soop_estimation.measuring.co_channel.blind import CrossPeaks, fading_rate
from soop_estimation.measuring.co_channel.dwell import Peak, SharedDwell, Sigmas
from soop_estimation.measuring.co_channel.first_paths import find_peaks, first_paths
from soop_estimation.measuring.co_channel.own_paths import ImpulseResponse
from soop_estimation.measuring.co_channel.pairing import pair_paths
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.measuring.correlation.detection import Detection
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.delay_model import DelayModel
from soop_estimation.measuring.signals.expected import ExpectedSignal
from soop_estimation.measuring.standards.decoders import decoder_of
from soop_protocol.schedule.channels import send_one_signal
from soop_protocol.values.site import AnyBeacon, Settings, Site


class Separation(NamedTuple):
    peaks: list[Peak]
    """Strongest first."""
    resolution_s: float
    is_dominated: bool = False
    """Whether the dwell's one correlation peak is the strongest's, with the others as noise."""

    def led_by(self, noise_only: Detection, with_multipath: Detection) -> "Separation":
        """With a better measurement of the strongest peak."""
        first = self.peaks[0]._replace(noise_only=noise_only, with_multipath=with_multipath)
        return self._replace(peaks=[first, *self.peaks[1:]])


def is_separable(channel: Sequence[AnyBeacon]) -> bool:
    """Whether a frequency may hold several transmitters, and is wide enough to part them."""
    is_wide = min(each.bandwidth_hz for each in channel) >= CO_CHANNEL.min_band_hz
    return is_wide and (len(channel) > 1 or decoder_of(channel) is not None)


def max_offset_hz(carrier_hz: float, settings: Settings) -> float:
    """How far from its carrier a signal may seem to be. Each clock has half of the skew."""
    return carrier_hz * settings.max_skew_ppm / 2e6 + PARAMETERS.tuner_margin_hz


def separate(detections: Detections, site: Site) -> dict[ExpectedSignal, Separation]:
    """The peaks of each dwell that is separable."""
    separable = {s: each.delay for s, each in detections.items() if is_separable(s.channel)}
    decoded = {s: frames for s, delay in separable.items() if (frames := _decode(s, delay, site))}
    crosses = {
        signal: cross
        for signal, delay in separable.items()
        if (signal in decoded or len(signal.channel) > 1)
        and (cross := CrossPeaks.of(signal.pair, delay, len(signal.channel)))
    }
    if not crosses:
        return {}
    cross_profile = find_peaks([each.search for each in crosses.values()])
    own = [each.search for frames in decoded.values() for both in frames for each in both]
    own_profile, fading = find_peaks(own), fading_rate(list(crosses.values()))

    separations = {}
    for signal, cross in crosses.items():
        rate_sigmas = [Sigmas(*each) for each in cross.rate_sigmas(fading, cross_profile)]
        dwell = SharedDwell(detections[signal], cross, rate_sigmas, cross_profile > 0)
        if signal in decoded:
            paths = [(a.paths(own_profile), b.paths(own_profile)) for a, b in decoded[signal]]
            peaks = pair_paths(dwell, paths)
        else:
            peaks = _cross_peaks(dwell, signal.channel, cross_profile)
        if ranked := sorted(peaks, key=lambda each: -each.power):
            is_dominated = signal not in decoded and _is_dominated(ranked)
            separations[signal] = Separation(ranked, cross.cell_s, is_dominated)
    return separations


def _is_dominated(ranked: Sequence[Peak]) -> bool:
    most = ranked[0].power * 10 ** (CO_CHANNEL.dominant_peak_db / 10)
    return all(each.power < most for each in ranked[1:])


def _decode(
    signal: ExpectedSignal, delay: DelayModel, site: Site
) -> list[tuple[ImpulseResponse, ImpulseResponse]]:
    """Both agents' impulse responses in each frame; none if the standard is not known."""
    if not (decoder := decoder_of(signal.channel)):
        return []
    carrier_hz = signal.beacon.frequency_hz
    frames = decoder.sound_both(signal.pair, delay, carrier_hz, max_offset_hz(carrier_hz, site))
    return [(ImpulseResponse.of(first), ImpulseResponse.of(second)) for first, second in frames]


def _cross_peaks(dwell: SharedDwell, channel: Sequence[AnyBeacon], profile: int) -> Iterator[Peak]:
    cross, peaks = dwell.cross, dwell.cross.search.peaks
    are_own = all(send_one_signal(a, b) is False for a in channel for b in channel if a is not b)
    labels = [(n, n) for n in range(len(peaks.delays))] if are_own else cross.paths()
    paths = first_paths(cross.search, profile)
    for index, power in enumerate(peaks.powers.tolist()):
        delay = cross.delay(paths.means[index], peaks.dopplers[index])
        variances = peaks.variances[2, index], paths.variances[index]
        sigmas_s = Sigmas(*(cross.cell_s * math.sqrt(each) for each in variances))
        peak = dwell.peak(delay, sigmas_s, dwell.rate_sigmas[index], power)
        yield peak._replace(paths=labels[index])
