"""The priors and the cost limits of assignment. `benchmarks.shared` checks them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AssignmentParameters:
    # Whose a peak may be
    levels_db: tuple[float, float] = (-22.0, -12.0)
    unlisted_priors: tuple[float, float] = (0.7, 0.1)
    """That a path is no listed tower's, at those levels below its frequency's strongest. A weak one
    is often an echo, a distant transmitter, or made by OFDM pilots."""
    wrong_site_prior: float = 0.005
    """That no peak at all is a listed tower's. An assignment must beat this to count."""
    path_loss_db_per_decade: float = 35.0
    level_scale_db: float = 6.0
    unknown_power_scale_db: float = 14.0
    """A tower that should be this much stronger is e times as likely to be the next strongest
    heard: with the towers' powers listed, and without."""
    shared_mast_prior: float = 0.3
    """That an unlisted peak comes from the same mast as one on another frequency."""
    same_mast_m: float = 20.0
    """Antennas this near to each other cannot be told apart, and hardly need to be."""

    # Where the agents may be
    ring_radii: float = 0.8
    ring_sigma_radii: float = 0.45
    wide_sigma_radii: float = 1.5
    """The search starts from the centre of the towers that are likely heard, from six points on a
    ring about it, and from a wide prior over all the towers. All are in those towers' RMS radii."""
    baseline_spreads: tuple[float, float] = (0.3, 1.0)
    """The sigma of the baseline and of the clocks' offset, in spreads of the peaks' TDOAs: among
    the towers, and in the wide prior, from where they all lie to one side."""
    wide_prior: float = 0.15
    min_spread_m: float = 300.0
    expected_odds: float = 100.0
    """That the agents are where the last fix or the track expects them. Only the wide prior
    then competes, since after a round that fails the next is searched in full."""

    # Errors beyond the sigmas
    search_noise_m: float = 40.0
    noises_m: tuple[float, ...] = (3.0, 30.0, 150.0)
    noise_priors: tuple[float, ...] = (0.5, 0.35, 0.15)
    """On every TDOA: of the planar model, of towers' listed places, and of a poor list."""
    speeds_mps: tuple[float, ...] = (2.0, 12.0, 80.0)
    """The sigmas of each axis of a velocity, for walking, driving and flying."""
    tuner_errors_mps: tuple[float, ...] = (0.0, 150.0)
    """Of all the FDOAs on one frequency: none, or 300 Hz at 600 MHz."""
    fdoa_noise_mps: float = 0.5
    useless_fdoas_prior: float = 0.1
    blend_cells: float = 1.2
    blend_share: float = 0.6
    """A peak this near to where an unheard tower should be may be a blend of both. It then errs by
    about this share of their distance."""
    blend_level_db: float = -20.0
    """A tower that should be weaker than this, beside the peak's own, cannot move it."""

    # Cost
    max_paths: int = 24
    max_known_towers: int = 10
    beam_width: int = 1000
    """The hypotheses that are kept after each path. With the above it bounds the time."""
    beam_log_odds: float = 18.0
    """A hypothesis that trails the best by more is dropped."""
    ranked: int = 64
    ranked_log_odds: float = 15.0
    """So many of the best, within this much, are weighed by their FDOAs and by other noises too."""
    max_competing: int = 4
    negligible_probability: float = 3e-4


ASSIGNMENT = AssignmentParameters()
