"""The process noise and the thresholds of the track."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrackingParameters:
    """They suit a car. `benchmarks.tracking` checks them, through turns, stops and outages."""

    # The process noise. Each agent and the clock is in one of a few modes at a time.
    cruising_s: float = 1000.0
    """In the calmest mode, the acceleration takes this long to change by its setting."""
    jerk_densities_m2ps5: tuple[float, ...] = (0.003, 0.15, 10.0)
    """The variance that an acceleration gains in a second: a bend, traffic, hard braking."""
    motion_probabilities: tuple[float, ...] = (0.8, 0.1, 0.06, 0.04)
    thermal_s: float = 300.0
    """In the calmest mode, the drift takes this long to change by the sigma of its class."""
    warming_densities_m2ps5: tuple[float, ...] = (0.0, 0.01, 100.0)
    """What the drift gains beyond that: nothing, a draught, and a crystal's first minute."""
    clock_probabilities: tuple[float, ...] = (0.98, 0.018, 0.002)
    mode_duration_s: float = 3.0
    min_mode_probability: float = 1e-6

    # Biases.
    bias_distance_m: float = 300.0
    """Multipath is new after about this much travel, or after `bias_duration_s` standing."""
    bias_duration_s: float = 1800.0
    fading_distance_m: float = 3.0
    """The phases of the paths are new after this much: a wavelength of FM."""
    moving_chi_square: float = 9.0
    """The estimated velocity of a standing agent exceeds this in one round of a hundred."""
    lasting_multipath_share: float = 0.1
    """The part of its variance that new phases leave as it was: 0 to 0.3 in emulation."""
    multipath_tail_factor: float = 2.0
    """Multipath is heavy-tailed and the filter is Gaussian, so it takes this much more variance."""
    min_ephemeris_variance: float = 0.1
    """The error of a beacon that is out of sight is dropped once it has faded to this."""
    suspect_bias_sigmas: float = 2.0
    """The sigma of a bias that a detected fault gives a beacon, in sizes of that fault."""

    # The start.
    initial_variance_factor: float = 100.0
    """The first round goes through the filter too, so its own fix is loosened by this much."""
    min_initial_variance: float = 100.0
    lead_in_s: float = 1.0
    """A track begins this long before its first round, so that a manoeuvre may be under way."""
    widened_variance_ratio: float = 2.0
    """A fix this much wider than the filter shows that the observations are worse than stated."""

    # The update.
    noise_floor: float = 1e-3
    """In m and m/s. The model is no better over many rounds, and every matrix stays regular."""
    max_iterations: int = 6
    converged_m: float = 2.0
    """A step this short bends a range of 1 km by 2 mm."""
    min_curved_sigma_m: float = 1.0
    """Within this, a range of 1 km bends by less than the noise floor."""
    max_faults_per_row: float = 0.2
    """With more faults than this, it is likelier that the track is wrong."""
    no_fit_probability: float = 1e-6
    """The false-alarm rate of refusing a round because it does not fit the track."""

    # GNSS. `benchmarks.gnss` checks these.
    gnss_slow_share: float = 0.8
    """The part of a receiver's variance that does not average away from one fix to the next."""
    gnss_latency_sigma_s: float = 0.05
    gnss_bend_mps2: float = 2.0
    """The error of a fix's time, and an acceleration between that time and the round's."""
    gnss_window_s: float = 100.0
    gnss_copy_interval_s: float = 25.0
    """The oldest unaided copy, and the time between two: the slowest walk-off against cost."""
    gnss_rejection_chi_square: float = 12.0
    """Nominally one test in 400. True GNSS fails far fewer, as the filter's noise is cautious."""
    gnss_baseline_factor: float = 2.0
    """A shift of one agent alone needs this much more, as multipath shows in the baseline."""
    gnss_exclusion_chi_square: float = 9.0
    """One agent alone is rejected only if that explains this much more: odds of 90 to 1."""
    gnss_agreeing_chi_square: float = 9.0
    gnss_agreeing_rounds: int = 3
    """Rejected GNSS is taken back after it has been that near for this many rounds in a row."""
    gnss_protection_sigmas: float = 1.5
    """The aided 99.9% ellipse reaches this far beyond each copy, in that copy's own sigmas."""
    unstated_tower_sigmas_m: tuple[float, float] = (10.0, 300.0)
    unstated_tower_quantile: float = 0.95
    """The range of a sigma that the site leaves out, and how sure the bound on it must be."""
    learnt_tower_s: float = 1e8
    """Towers stand still, so what GNSS teaches of them does not fade."""
    relearning_sigma_m: float = 2.0
    """Added to each for a new track, whose agents may be in other surroundings."""

    # The end.
    max_coasting_s: float = 30.0
    max_clock_step_s: float = 1e-3
    """Lost samples step the offset by less. A larger step leaves the time of a round in doubt."""
    decisive_log_odds: float = 14.0
    """A competing track is dropped at a million to one."""
    contradiction_chi_square: float = 30.0
    """A right fix and a right track are further apart once in three million rounds."""
    max_curvature_variance_ratio: float = 100.0
    """With curvature ten times a row's noise, no Gaussian can stand for the track's valley."""


TRACKING = TrackingParameters()
