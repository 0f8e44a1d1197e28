"""The thresholds of the solver."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SolvingParameters:
    """They trade time against the chance of missing a solution, as `benchmarks.accuracy` shows."""

    grid_side: int = 17
    grid_reach_radii: float = 5.0
    """The grid reaches this many RMS radii of the towers from their centre."""
    descended_cells: int = 32
    """The cells that descend to a minimum, when a tower is to spare. With none, all do."""
    max_grid_tdoas: int = 64
    """More would hardly move a minimum, and the grid's cost grows with them."""
    plane_error_m: float = 100.0
    """How far the grid's planar model may be from the full one: mostly motion within a round."""
    distinct_radii: float = 0.01
    """Minima that are closer together than this part of the towers' radius are one."""
    max_minima: int = 8
    min_elongation: float = 0.8
    """From 0 for towers in a circle to 1 for a line. Beyond it the mirror side is searched too."""
    steady_skew_s: float = 5.0
    """For this long, the FDOAs' median skew keeps the TDOAs within `plane_error_m`."""
    initial_heights_m: tuple[float, ...] = (-300.0, 1000.0)
    """From the lowest tower's. Towers of like height cannot tell above from below."""
    near_tower_sigmas: float = 20.0
    restart_sigmas: tuple[float, ...] = (-16.0, -8.0, -4.0, -2.0, 2.0, 4.0, 8.0, 16.0)
    """Along each direction in which a tower is that near, the fit starts again this far out."""

    max_iterations: int = 20
    converged_chi_square: float = 0.01
    """A step that gains less is under a tenth of a sigma."""
    min_step_m: float = 1e-3
    fold_step_radii: float = 0.01
    """The first trust radius with no tower to spare, where a long step would jump off a fold."""
    min_iterations: int = 4
    """After these, a fit is abandoned if it is bound to end far above the best so far."""
    abandon_chi_square: float = 1e3
    abandon_ratio: float = 30.0
    """Far above is by more than `abandon_chi_square` plus this many times the best."""
    determined_variance: float = 0.01
    """An unknown takes a degree of freedom if the data cut its variance to this part."""


SOLVING = SolvingParameters()
