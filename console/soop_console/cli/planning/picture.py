"""The map of a plan: the position error over the area, with the towers."""

import io
import warnings
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from soop_console.terminal import printable
from soop_estimation.arrays import Floats
from soop_estimation.bounds.area import Area, east_north_m, error_map_m
from soop_estimation.bounds.link import Link
from soop_estimation.planning.plan import Plan
from soop_estimation.planning.reception import Reception
from soop_formats.files import write_atomically
from soop_protocol import Place, Site

_NEARBY_M = 4e3
_MAX_BANDS = 10
_MAX_LABELLED = 24
_MAX_LABEL_CHARS = 24
_LABEL_BOX = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.8, "linewidth": 0}


def draw(path: Path, site: Site, plan: Plan, area: Area, points: int, whole_site: bool) -> None:
    chosen, model = plan.best.site, plan.model
    # Predicted levels hold only near the agents, so such a map leaves the towers outside.
    shown = () if isinstance(model, Reception) else (site if whole_site else chosen).fixed_beacons
    least_m = 1e3 if shown else _NEARBY_M
    east_m, north_m = _grid_m(
        (*shown, site.anchor) if site.anchor else shown, area, points, least_m
    )
    errors_m = np.full((points, points), np.inf)
    if model.observations(chosen):
        errors_m = error_map_m(chosen, model, area, east_m, north_m)
    content = io.BytesIO()
    # Names are users' text, so a dollar sign is only that.
    with mpl.rc_context({"text.parse_math": False, "text.usetex": False}):
        figure = Figure(figsize=(7.6, 7.0), dpi=110)
        axes = figure.add_axes((0.09, 0.12, 0.755, 0.82))
        _shade(figure, axes, east_m / 1e3, north_m / 1e3, errors_m)
        _mark(axes, site, chosen, area)
        pair = "one agent anchored" if site.anchor else f"agents {area.separation_m:,.0f} m apart"
        air = str(chosen.environment)
        if isinstance(model, Link):
            air = " and ".join(f"{snr_db:g}" for snr_db in dict.fromkeys(model.snrs_db)) + " dB"
        axes.set_title(f"{len(chosen.beacons)} of {len(site.fixed_beacons)} beacons, {pair}, {air}")
        axes.set_xlabel(f"km east of {area.centre.lat_deg:.4f}, {area.centre.lon_deg:.4f}")
        axes.set_ylabel("km north")
        figure.legend(loc="lower center", ncols=5, frameon=False, columnspacing=1.0)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # It is drawn as a box.
            figure.savefig(content, format=path.suffix[1:].lower())
    write_atomically(path, content.getvalue())


def _grid_m(
    places: tuple[Place, ...], area: Area, points: int, least_m: float
) -> tuple[Floats, Floats]:
    """Return a square grid that holds some places and the area, with a margin."""
    corners_m = max(area.radius_m, least_m) * np.array([[1, 1], [-1, -1]])
    shown_m = np.vstack([east_north_m((area.centre, *places), area.centre), corners_m])
    east_m, north_m = (shown_m.min(axis=0) + shown_m.max(axis=0)) / 2
    across_m = 0.62 * float(np.ptp(shown_m, axis=0).max()) * np.linspace(-1, 1, points)
    return east_m + across_m, north_m + across_m


def _shade(figure: Figure, axes: Axes, east_km: Floats, north_km: Floats, errors_m: Floats) -> None:
    axes.set(xlim=east_km[[0, -1]], ylim=north_km[[0, -1]], aspect="equal", facecolor="0.85")
    if not np.isfinite(errors_m).any():
        axes.text(0.5, 0.95, "Singular everywhere: no fix", ha="center", transform=axes.transAxes)
        return
    levels = _levels(errors_m[np.isfinite(errors_m)])
    bands = axes.contourf(
        east_km,
        north_km,
        np.ma.masked_invalid(errors_m),
        levels,
        cmap="viridis_r",
        norm=BoundaryNorm(levels, 256, extend="max"),
        extend="max",
    )
    bar = figure.add_axes((0.865, 0.12, 0.025, 0.82))
    figure.colorbar(bands, bar, ticks=levels, format="%g", label="Position error, m RMS")


def _levels(errors_m: Floats) -> Floats:
    """Return contour levels in steps of 1, 2, 5 from just under the least error."""
    ladder = np.outer(10.0 ** np.arange(-12, 9), [1, 2, 5]).ravel()
    first, last = np.searchsorted(ladder, [errors_m.min(), errors_m.max()])
    return ladder[max(first - 1, 0) : last + 1][: _MAX_BANDS + 1]


def _mark(axes: Axes, site: Site, chosen: Site, area: Area) -> None:
    used = {beacon.id for beacon in chosen.beacons}
    if others := tuple(beacon for beacon in site.fixed_beacons if beacon.id not in used):
        others_km = east_north_m(others, area.centre) / 1e3
        axes.plot(*others_km.T, "^", ms=6, mfc="white", mec="0.3", label="Not chosen")
    towers_km = east_north_m(chosen.fixed_beacons, area.centre) / 1e3
    axes.plot(*towers_km.T, "^", ms=10, mfc="crimson", mec="white", label="Chosen")
    is_outside = (towers_km < axes.viewLim.min) | (towers_km > axes.viewLim.max)
    if len(far_km := np.unique(towers_km[is_outside.any(axis=1)], axis=0)):
        rays = [[(0, 0), each] for each in far_km.tolist()]
        style: dict[str, Any] = {
            "colors": "crimson",
            "linewidths": 0.6,
            "label": "To a chosen tower",
        }
        axes.add_collection(LineCollection(rays, **style), autolim=False)
    if len(used) <= _MAX_LABELLED:
        _label(axes, chosen, towers_km)
    if site.anchor:
        anchor_km = east_north_m((site.anchor,), area.centre) / 1e3
        axes.plot(*anchor_km.T, "s", mfc="black", mec="white", label="Anchor")
    if area.radius_m:
        axes.add_patch(
            Circle((0, 0), area.radius_m / 1e3, fill=False, ls="--", label="Planned for")
        )
    else:
        axes.plot(0, 0, "k+", ms=12, label="Planned for")


def _label(axes: Axes, chosen: Site, towers_km: Floats) -> None:
    """Label the towers. Beacons on one mast share a label, with a line each."""
    masts: dict[tuple[float, float], list[str]] = {}
    for beacon, (east, north) in zip(chosen.beacons, towers_km.round(1).tolist(), strict=True):
        name = printable(beacon.id)
        name = name if len(name) <= _MAX_LABEL_CHARS else f"{name[: _MAX_LABEL_CHARS - 3]}..."
        masts.setdefault((east, north), []).append(f"{name}, {(beacon.dwell_s or 0) * 1e3:.0f} ms")
    for mast, lines in masts.items():
        axes.annotate(
            "\n".join(lines),
            mast,
            xytext=(0, 9),
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize=8,
            bbox=_LABEL_BOX,
        )
