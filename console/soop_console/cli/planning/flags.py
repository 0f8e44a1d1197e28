"""The flags that describe the radios, and the agents' places."""

import logging
import math
from typing import TYPE_CHECKING, Annotated, Any

from soop_console.cli import options
from soop_console.cli.options import flag
from soop_formats import quantities
from soop_formats.checking import check, quote
from soop_protocol import InputError, Site
from soop_protocol.values.base import Place, Vector

if TYPE_CHECKING:
    from soop_estimation.bounds.link import Link
    from soop_estimation.planning.levels import Receiver

log = logging.getLogger(__name__)

_FURTHEST_FROM_CENTRE_M = 100e3
"""Further off, an agent hears none of an imported site's beacons."""
_SAME_HEIGHT_M = 30.0
_DECIBELS = quantities.Quantity({"db": "1"}, "10")


SnrDb = Annotated[str | None, flag("DB[,DB]", "In band, at both agents or at each (default 10).")]
Guard = Annotated[str | None, flag("S", "The time between dwells (default 0.008).")]
SampleRate = Annotated[
    str | None, flag("HZ", "The radios' rate, which caps each band (default 2.048e6).")
]
NoiseFigure = Annotated[
    str | None, flag("DB", "Of the radio with its antenna, for predicted levels (default 12).")
]
AntennaHeight = Annotated[
    str | None, flag("M", "Above the ground, for predicted levels (default 1.5).")
]


def receiver(noise_figure: str | None, antenna_height: str | None) -> "Receiver":
    given = {
        "noise_figure_db": options.parse("--noise-figure", noise_figure, _DECIBELS),
        "antenna_height_m": options.parse("--antenna-height", antenna_height, quantities.LENGTH),
    }
    from soop_estimation.planning.levels import Receiver

    return Receiver(**{name: value for name, value in given.items() if value is not None})


def link(
    snr_db: str | None,
    guard: str | None,
    sample_rate: str | None,
    dwell: str | None = None,
    clock_offset: str | None = None,
) -> "Link":
    snrs_db = snr_db is not None and _numbers("--snr-db", snr_db, [_DECIBELS] * 2, 1, "10 or 10,3")
    given: dict[str, Any] = {
        "snrs_db": (snrs_db[0], snrs_db[-1]) if snrs_db else None,
        "guard_s": options.parse("--guard", guard, quantities.DURATION),
        "sample_rate_hz": options.sample_rate_hz(sample_rate),
        "dwell_s": options.parse("--dwell", dwell, quantities.DURATION),
        "clock_offset_s": options.parse("--clock-offset", clock_offset, quantities.DURATION),
    }
    from soop_estimation.bounds.link import Link  # Slow to import, so bad input is refused first.

    return Link(**{name: value for name, value in given.items() if value is not None})


def place(text: str, site: Site) -> Place:
    """Parse the place that `--at` names."""
    found = place_at(site, *_coordinates(text))
    if centre := site.centre:
        from pymap3d import geodetic2ecef

        here, there = (geodetic2ecef(each.lat_deg, each.lon_deg, 0) for each in (found, centre))
        if (away_m := math.dist(here, there)) > _FURTHEST_FROM_CENTRE_M:
            raise InputError(
                f"--at: {text} is {away_m / 1e3:,.0f} km from the site's centre; check the order "
                "and the signs of LAT,LON, or import a site for that place"
            )
    return found


def places(texts: list[str], site: Site) -> tuple[Place, Place]:
    """Parse both agents' places. With an anchor one is enough, as the anchor is the other."""
    if len(texts) != 2 and not (len(texts) == 1 and site.anchor):
        raise InputError("--at: give it twice, for the first agent and for the second")
    return place(texts[0], site), place(texts[-1], site)


def with_known_heights(site: Site, texts: list[str]) -> Site:
    """Give a real site that has no `agent_alt` the heights in these `--at`, or the anchor's.

    Towers on the ground cannot tell an agent's height, and an error in it hardly moves the fix.
    """
    from soop_estimation.planning.levels import states_levels

    heights_m = [alt_m for text in texts for alt_m in _coordinates(text)[2:]]
    if site.anchor and site.agent_alt_m:
        anchor_m = site.anchor.alt_m
        nearest_m = min(site.agent_alt_m, key=lambda each: abs(each - anchor_m))
        if abs(nearest_m - anchor_m) > _SAME_HEIGHT_M:
            log.warning(
                "the anchor's height is %g m, and agent_alt is %g m; check that both are above the "
                "same datum, as `site import --geoid` moves agent_alt",
                *(anchor_m, nearest_m),
            )
    if site.agent_alt_m or not states_levels(site) or not (heights_m or site.anchor):
        return site
    if site.anchor and not heights_m:
        heights_m = [site.anchor.alt_m]
        log.warning(
            "the rover is taken to be as high as the anchor, %g m; give --agent-alt if it is not",
            *heights_m,
        )
    return options.override(site, {"agent_alt": f"{heights_m[0]},{heights_m[-1]}"})


def place_at(site: Site, lat_deg: float, lon_deg: float, alt_m: float | None = None) -> Place:
    if alt_m is None and site.agent_alt_m:
        alt_m = sum(site.agent_alt_m) / 2
    if alt_m is None:
        alt_m = min((beacon.alt_m for beacon in site.fixed_beacons), default=0.0)
        log.warning(
            "with no agent_alt the solve is 3-D; %.5f,%.5f is taken to be as high as the "
            "lowest beacon, %g m. Give --agent-alt, or --at LAT,LON,ALT",
            *(lat_deg, lon_deg, alt_m),
        )
    return check(Place, {"lat": lat_deg, "lon": lon_deg, "alt": alt_m}, "--at")


def velocity_mps(text: str) -> Vector:
    east, north, *up = _numbers(
        "--velocity", text, [quantities.NUMBER] * 3, 2, "E,N[,U], like -3,4"
    )
    return east, north, sum(up)


def _coordinates(text: str) -> list[float]:
    kinds = [quantities.LATITUDE, quantities.LONGITUDE, quantities.LENGTH]
    return _numbers("--at", text, kinds, 2, "LAT,LON[,ALT], like -33.9,151.2")


def _numbers(
    name: str, text: str, kinds: list[quantities.Quantity], least: int, example: str
) -> list[float]:
    parts = text.split(",")
    if not least <= len(parts) <= len(kinds):
        raise InputError(f"{name}: cannot read {quote(text)}; write {example}")
    return [options.parse(name, *each) or 0.0 for each in zip(parts, kinds, strict=False)]
