"""A peak that was separated from the others of its dwell, in the form of a detection."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soop_estimation.measuring.co_channel.blind import CrossPeaks
from soop_estimation.measuring.correlation.detection import Detection, Multipath
from soop_estimation.measuring.signals.delay_model import DelayModel


class Sigmas(NamedTuple):
    noise: float
    total: float
    """With multipath."""


class Peak(NamedTuple):
    """A path at the first agent against a path at the second."""

    noise_only: Detection
    with_multipath: Detection
    power: float = 1.0
    paths: tuple[int, int] = (0, 0)
    id: Hashable | None = None
    """The transmitter id that either path carries."""
    is_identified: bool = False
    """Whether both paths carry it. If not, the two may be different transmitters'."""


class SharedDwell(NamedTuple):
    acquired: Detection
    """Of the one peak by which the dwell was found."""
    cross: CrossPeaks
    rate_sigmas: list[Sigmas]
    """Of each peak of the cross-correlation."""
    has_multipath: bool

    def peak(self, delay: DelayModel, tdoa_s: Sigmas, rate: Sigmas, power: float) -> Peak:
        """`power` is the product of the two paths' shares of their agents' power."""
        spectrum = self.cross.along(delay)
        noise_only = replace(
            self.acquired,
            delay=delay,
            tdoa_sigma_s=min(tdoa_s),
            rate_sigma=min(rate),
            envelope_rate=delay.rate,
            envelope_rate_sigma=1.0,  # Overlapping peaks make an envelope's drift meaningless.
            coherence=float(np.clip(power**0.5, 1e-6, 1 - 1e-6)),
            spectrum=spectrum,
            weights=np.ones(len(spectrum.offsets_hz)),
            centre_hz=self.cross.centre_hz,
            carriers=self.cross.carriers,
            coherent_fraction=1.0,
        )
        multipath = Multipath(self.has_multipath)
        return Peak(
            noise_only,
            replace(
                noise_only, multipath=multipath, tdoa_sigma_s=tdoa_s.total, rate_sigma=rate.total
            ),
            power,
        )
