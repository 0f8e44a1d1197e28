"""What the estimator achieves on one beacon, as a plan assumes it. `benchmarks.towns` checks it.

The values are fitted to emulated rounds with one agent standing and one driving, in other towns
than those that the benchmark reports.
"""

from dataclasses import dataclass
from typing import NamedTuple

from soop_protocol.values.site import Environment


class MultipathErrors(NamedTuple):
    """One sigma of a strong beacon's TDOA by how it is measured, and of any FDOA."""

    first_path_m: float
    """A wide beacon that has its frequency nearly to itself, in the band of an RTL-SDR."""
    decoded_m: float
    """The strongest transmitter of a DAB network."""
    separated_m: float
    """One of several peaks with no ids."""
    peak_m: float
    """A narrow beacon, whose echoes are not resolved."""
    fdoa_mps: float
    separated_share: float
    """Of the strong separated peaks, those that are given to their tower."""


MULTIPATH_ERRORS: dict[Environment, MultipathErrors] = {
    "ideal": MultipathErrors(0.0, 0.0, 0.5, 0.0, 0.0, 0.95),
    "open": MultipathErrors(2.4, 5.5, 9.0, 24.0, 0.6, 0.9),
    "suburb": MultipathErrors(3.7, 8.0, 24.0, 125.0, 0.7, 0.8),
    "town": MultipathErrors(8.0, 17.0, 75.0, 230.0, 1.0, 0.4),
    "shadowed": MultipathErrors(8.0, 19.0, 50.0, 200.0, 1.0, 0.4),
}


class Threshold(NamedTuple):
    """A chance that rises with a level as a logistic curve, since the paths fade."""

    middle_db: float
    scale_db: float


@dataclass(frozen=True)
class PlanningParameters:
    # Whether a beacon is measured
    quantisation_db: float = -41.0
    """Of all the power in a dwell: 8 bits, with the gain set so that noise clips at four sigmas."""
    correlation: Threshold = Threshold(22.0, 2.5)  # noqa: RUF009 (immutable, as are those below)
    """Of the SNR of the correlation peak."""
    id_sinr: Threshold = Threshold(2.0, 5.0)  # noqa: RUF009
    """Of a DAB transmitter, against the noise and the other networks."""
    id_share: Threshold = Threshold(-32.0, 4.5)  # noqa: RUF009
    """Of its share of the frequency's power."""
    comb_lead: Threshold = Threshold(3.0, 4.0)  # noqa: RUF009
    """Over the DAB transmitters that have the same sub id."""
    lead: Threshold = Threshold(7.0, 2.0)  # noqa: RUF009
    """Of a narrow beacon, over the rest of its frequency."""
    peak_share: Threshold = Threshold(-10.0, 2.5)  # noqa: RUF009
    """Of a separated peak's share of the frequency's power."""
    neighbour_lead: Threshold = Threshold(18.0, 2.0)  # noqa: RUF009
    """Over the stations on other frequencies whose bands overlap its own."""

    # How well
    reference_band_hz: float = 1.8e6
    band_exponent: float = 0.4
    """A first path's error falls as this power of the band."""
    first_path_snr: float = 5.0
    """Noise doubles the variance of a first path at this SNR."""
    doubling_share_db: float = 28.0
    """A DAB transmitter this far under its network has twice the error of the strongest."""
    median_ratio: float = 0.78
    """The median error over the RMS. A Gaussian has 0.67 along a line, and 0.83 on a circle."""

    # The choice
    least_chance: float = 0.1
    """A beacon that is measured in fewer rounds is not counted on."""
    shared_error_ratio: float = 0.7
    """Of `decoded_m`: the error that the search takes all of a tower's beacons to share, as a
    blocked ray would be. It sends the search to further towers before further frequencies."""
    least_gain_per_s: float = 0.15
    """The part of the error that a second of further slices or longer dwells must remove."""
    longest_dwell_s: float = 0.256

    # The verdict
    draws: int = 40
    """Of the beacons that one round measures."""
    spare_towers_to_assign: int = 3
    """Peaks with no ids need this many, unless the other beacons give a fix by themselves."""
    ellipse_ratio: float = 2.7
    """The 95% ellipse's semi-major axis over the RMS error."""
    fault_ellipse_ratio: float = 0.9
    """The same over the RMS error without the most needed tower, where that gives more."""
    least_ok_share: float = 0.85
    """A site that gives fewer `ok` rounds is not workable."""


PLANNING = PlanningParameters()
