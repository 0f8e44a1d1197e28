"""Short fingerprints of a site, by which two agents see that they hold the same one."""

import hashlib

import msgpack

from soop_protocol.site import Beacon, Settings, Site


def beacons_digest(site: Site) -> str:
    """The same for the same beacons, in whatever order and from whatever kind of file."""
    return _digest([_row(beacon) for beacon in sorted(site.beacons, key=lambda each: each.id)])


def _row(beacon: Beacon) -> list[str | float]:
    place = beacon.lat_deg, beacon.lon_deg, beacon.alt_m
    # Adding zero makes -0.0 and 0.0 one number.
    return [beacon.id, *(x + 0.0 for x in place), beacon.frequency_hz, beacon.bandwidth_hz]


def settings_digest(site: Site) -> str:
    return _digest(site.model_dump(include=set(Settings.model_fields)))


def _digest(value: object) -> str:
    return hashlib.sha256(msgpack.packb(value)).hexdigest()[:16]
