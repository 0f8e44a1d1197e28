"""A detected signal, and the threshold that noise must stay under."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from soop_estimation.arrays import Complexes, Floats, Mask
from soop_estimation.measuring.correlation.cross_spectrum import CrossSpectrum
from soop_estimation.measuring.signals.delay_model import DelayModel


class Multipath(NamedTuple):
    """How a detection allows for multipath."""

    is_seen: bool
    """Whether its own phase shows ripple."""
    offset_s: float = 0.0
    """From the correlation peak to the first paths' TDOA."""
    delay_spread_s: float | None = None
    """None if the channels were not resolved. The TDOA is then the peak's."""
    blocked: tuple[bool, bool] = (False, False)
    """Whether each agent's direct ray seems blocked."""
    correlation: float | None = None
    """Of resolved channels at the start of the dwell with those at its end."""


@dataclass(frozen=True)
class Detection:
    """One correlation peak: its delay model, sigmas and cross-spectrum."""

    delay: DelayModel
    """Timed at the centroid of the information. Its rate comes from the carrier phase."""
    tdoa_sigma_s: float
    rate_sigma: float
    duration_s: float
    """The time over which that rate was fitted."""
    envelope_rate: float
    """The delay rate from the drift of the envelope alone: coarse, but free of tuner error."""
    envelope_rate_sigma: float
    coherence: float
    """S / (S + N) over the band, between 0 and 1."""
    centre_hz: float
    spectrum: CrossSpectrum
    """With the fitted phase removed, so that the signal is real and positive."""
    weights: Floats
    carriers: tuple[Mask, Mask]
    """The bands that were notched out at each agent."""
    doppler_rate_per_s: float
    """The second derivative of the delay, which was removed from the cross-spectrum."""
    coherent_fraction: float = 1.0
    """The part of the snippets' overlap that correlates."""
    is_tiled: bool = False
    multipath: Multipath | None = None

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(self.coherence / (1 - self.coherence))

    @property
    def frequency_response(self) -> Complexes:
        """The cross-spectrum summed over time, in the bands used. Its IFFT is the delay profile."""
        response: Complexes = self.spectrum.cross.sum(axis=0) * (self.weights > 0)
        return response


def detection_threshold(cells: float, false_alarm_rate: float) -> float:
    """The score ln(N / P_fa), which the best of N exponential noise cells passes at rate P_fa."""
    return math.log(cells / false_alarm_rate)
