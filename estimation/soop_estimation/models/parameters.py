"""The priors and limits of the model."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelParameters:
    """A prior is one sigma. All but `common_rate` only keep an unobservable unknown finite."""

    position_prior_radii: float = 4.0
    """In RMS radii of the towers about their centre."""
    height_prior_m: float = 2000.0
    velocity_prior_mps: float = 150.0
    offset_prior_m: float = 1e8
    skew_prior_mps: float = 1e6
    common_rate: float = 30e-6
    """The rate error that both clocks share: an uncalibrated crystal's tolerance."""
    min_tdoa_sigma_s: float = 1e-12
    """With `min_rate_sigma`, the size of the terms that the equations leave out."""
    min_rate_sigma: float = 1e-14
    typical_dwell_s: float = 0.06
    """For observations from a file, which do not state their dwell."""
    min_slope_span_s: float = 10.0
    """Over a shorter time, geometry swamps the skew in the difference of two beacons' TDOAs."""
    tower_diameter_m: float = 200.0
    """Beacons this close together, on one mast or the next roof, give one line of sight."""
    default_radius_m: float = 20e3
    """The extent of a site with too few towers to show one: a broadcast transmitter's range."""
    min_radius_m: float = 100.0
    max_ground_height_m: float = 1000.0
    """Beacons that are all higher than this are taken for aircraft, with the agents far below."""
    steady_error_s: float = 3600.0
    """The correlation time of an error of the time of day, or of a whole trajectory."""
    gnss_error_s: float = 60.0
    """That of a GNSS receiver's error, which is mostly multipath and the ionosphere."""
    min_correlation_s: float = 1.0


MODEL = ModelParameters()
