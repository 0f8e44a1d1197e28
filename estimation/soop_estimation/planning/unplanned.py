"""What to record of a site that holds more than a round can, as a whole list does."""

from soop_estimation.bounds.area import Area, middle_of
from soop_estimation.bounds.link import Link
from soop_estimation.planning.levels import states_levels
from soop_estimation.planning.real_air import Planner
from soop_protocol.schedule.channels import channels
from soop_protocol.schedule.dwell_plan import fits_a_round
from soop_protocol.values.base import Place
from soop_protocol.values.site import Site

USUAL_RADIUS_M = 2e3
"""How far from a site's centre the agents go, and how far apart they are, unless that is said."""
_MAX_CHANNELS = 12
"""A round on more of a list's frequencies takes many seconds, and gains little by them."""


def site_for_a_round(site: Site, dwell_s: float, guard_s: float, sample_rate_hz: float) -> Site:
    """The site as it is, or with only its best frequencies if it has too many.

    A site that states dwells has been planned. One that states no levels gives no ground for a
    choice, and so is cut down only if the protocol's limits demand it.
    """
    if len(channels(site.fixed_beacons)) <= _MAX_CHANNELS or any(b.dwell_s for b in site.beacons):
        return site
    if not states_levels(site) and fits_a_round(site, dwell_s, guard_s, sample_rate_hz):
        return site
    fixed = site.model_copy(update={"beacons": site.fixed_beacons})
    near = site.anchor or site.centre
    lat_deg, lon_deg = (near.lat_deg, near.lon_deg) if near else middle_of(site)
    alt_m = site.anchor.alt_m if site.anchor else min(each.alt_m for each in site.fixed_beacons)
    centre = Place(lat_deg=lat_deg, lon_deg=lon_deg, alt_m=alt_m)
    area = Area(centre, USUAL_RADIUS_M, 0.0 if site.anchor else USUAL_RADIUS_M)
    link = Link(dwell_s=dwell_s, guard_s=guard_s, sample_rate_hz=sample_rate_hz)
    best = Planner(fixed, area, link).best_site()
    return site.model_copy(update={"beacons": (*best.beacons, *site.moving_beacons)})
