"""Which beacons share a frequency, and which of those send one signal."""

from collections.abc import Iterable

from soop_protocol.values.site import AnyBeacon, Beacon

_MAX_OFFSET_SHARE = 0.25
"""Of the narrower band. TV transmitters on one channel may be offset by 167 kHz either way."""
_MAX_WIDTH_RATIO = 5.0
"""A much narrower beacon is an interferer in the other's band, and is measured on its own."""


def are_co_channel(one: AnyBeacon, other: AnyBeacon) -> bool:
    """Return whether two fixed beacons fill about the same band."""
    narrower_hz, wider_hz = sorted((one.bandwidth_hz, other.bandwidth_hz))
    return (
        isinstance(one, Beacon)
        and isinstance(other, Beacon)
        and abs(one.frequency_hz - other.frequency_hz) < _MAX_OFFSET_SHARE * narrower_hz
        and wider_hz <= _MAX_WIDTH_RATIO * narrower_hz
    )


def bands_overlap(one: AnyBeacon, other: AnyBeacon) -> bool:
    return 2 * abs(one.frequency_hz - other.frequency_hz) < one.bandwidth_hz + other.bandwidth_hz


def channels(beacons: Iterable[AnyBeacon]) -> list[tuple[AnyBeacon, ...]]:
    """Group the beacons that share a frequency, in their order. The others stand alone."""
    groups: list[list[AnyBeacon]] = []
    for beacon in beacons:
        if group := next((each for each in groups if are_co_channel(each[0], beacon)), None):
            group.append(beacon)
        else:
            groups.append([beacon])
    return [tuple(each) for each in groups]


def send_one_signal(one: AnyBeacon, other: AnyBeacon) -> bool | None:
    """Return whether two co-channel beacons are one network, or None if the site does not say."""
    if one.network is None or other.network is None:
        return None
    return one.network == other.network
