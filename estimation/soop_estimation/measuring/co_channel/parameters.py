"""The thresholds for telling co-channel transmitters apart. `benchmarks.shared` checks them."""

from dataclasses import dataclass

from soop_estimation.models.channel import DelayProfile


@dataclass(frozen=True)
class CoChannelParameters:
    # The cross-spectrum
    min_band_hz: float = 500e3
    """A narrower beacon's peak is as wide as a baseline, so only the strongest is measured."""
    block_s: float = 1.5e-3
    """At most. Half of it still holds DAB's guard interval of 246 µs, with little loss."""
    flat_share: float = 0.8
    """Of the sample rate. Beyond it a radio's filter droops, which would pass for multipath."""
    filled_share: float = 0.98
    """Of a listed band. The outermost subcarriers roll off."""
    empty_level: float = 0.1
    """Band edges with under this part of the median power hold no signal, and are cut off."""

    # Peaks
    false_alarm_rate: float = 1e-3
    """Of a peak from noise in a dwell. It can be high, since a false peak fits no tower."""
    echo_margin: float = 4.0
    """A peak must have this many times the mean power of its neighbours' echoes, which an echo
    has with probability 2%."""
    max_peaks: int = 32
    """The N^2 peaks of five towers in a network, and some echoes: a cost limit."""
    usual_speed_mps: float = 60.0
    usual_delay_s: float = 130e-6
    pilot_level: float = 0.03
    """OFDM pilots make false peaks up to this power, anywhere. So a weaker peak counts only within
    those limits of the strongest: what two cars can make, and what a network's delays do."""
    window_cells: int = 6
    """The delays on either side of a peak that are fitted with it."""

    # First paths
    profiles: tuple[DelayProfile, ...] = (
        DelayProfile(45.0, 0.15e-6),
        DelayProfile(10.0, 0.12e-6),
        DelayProfile(7.0, 0.4e-6),
        DelayProfile(0.0, 0.8e-6),
    )
    """The channels to choose from: free space, open country, a suburb, a town."""
    profile_error: float = 1e-4
    """Of the echoes' power, which a profile's few taps miss. Without it a strong path that stands
    alone gets a sigma that only its noise limits. `benchmarks.towns` checks it."""
    voting_peaks: int = 9
    """The round's strongest peaks choose the profile: its certainty against time."""
    hidden_neighbour_prior: float = 0.1
    """That a voting peak has a weaker one beside it, and so looks like a wider profile."""
    modulation_share: float = 0.01
    """Of a peak's power, which OFDM's symbols and frames put at other Dopplers with no echo."""
    max_unexplained_ratio: float = 4.0
    """A profile is too narrow if the peaks leave this many times its echoes' power unexplained."""
    wider_profile_prior: float = 0.1
    """That one path's channel follows the next wider profile, and not the round's."""

    # Paths
    min_path_lag_cells: float = 3.0
    """An auto-correlation shows nothing nearer than this to its own main lobe."""
    path_sigmas: float = 4.5
    """z-test for an auto-correlation peak, with a false-alarm rate of 3e-6 for each pair."""
    min_path_ratio: float = 0.6
    """Two peaks on one path need an auto-correlation of at least their product. Noise and echoes
    may leave this part of it."""
    max_path_phase_rad: float = 0.6
    """By which it may differ from their product's: paths left apart against paths run together."""
    same_peak_cells: float = 0.5
    """Two measurements this near each other are of one peak."""
    min_matched_share: float = 0.6
    """Of two dwells' power, to slide them. One of three like peaks, matched by chance, has 1/3."""
    rate_spread_mps: float = 25.0
    """Of a dwell's median delay rate about the clocks' skew, for two cars."""
    lone_peak_db: float = -12.0
    """A peak is the only listed tower's, with no assignment, if all others are weaker than this."""
    dominant_peak_db: float = -20.0
    """A peak's first path is found as a lone tower's is, if all others are weaker than this. They
    then have under a tenth of each agent's power, and count as noise."""

    # Decoded symbols
    max_own_paths: int = 12
    min_reference_ratio: float = 0.02
    """An id's path has at least this much of its power in the reference symbol, even if it lies
    between two cells, another path fades it, or the transmitter boosts its id."""
    id_log_odds: float = 5.0
    """By which an id must fit one peak better than any other: unnamed paths against wrong names."""
    agreement_sigmas: float = 3.0
    """Two symbols' TDOAs that differ by more are not of one path alone."""
    max_power_ratio: float = 4.0
    """Between a cross-correlation peak and the decoded paths that make it: fading in a dwell."""
    rate_change_mps2: float = 1.0
    """Of the delay rate, from the middle of the dwell, where it is measured, to the symbol."""


CO_CHANNEL = CoChannelParameters()
