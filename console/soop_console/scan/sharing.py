"""Divides the power on one frequency among the beacons that are listed on it."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from soop_estimation.planning.levels import predicted_snrs_db
from soop_protocol import Beacon
from soop_protocol.values.base import Place
from soop_protocol.values.dab import Tii
from soop_protocol.values.site import Environment

_ALL_READ = 0.5
"""Ids that hold this share of a block's power are all that matter, and are scaled to its sum."""


class Share(NamedTuple):
    power: float
    method: Literal["spectrum", "tii", "predicted_share"]


class Viewpoint(NamedTuple):
    """Where the levels are predicted."""

    place: Place
    environment: Environment


def by_prediction(power: float, beacons: Sequence[Beacon], at: Viewpoint) -> dict[str, Share]:
    """Split a power in the ratio of the predicted ones. An unstated ERP is the others' median."""
    if len(beacons) == 1:
        return {beacons[0].id: Share(power, "spectrum")}
    usual_w = statistics.median([each.power_w for each in beacons if each.power_w] or [1.0])
    # An earlier scan's level must not steer this one.
    rated = [
        b.model_copy(update={"power_w": b.power_w or usual_w, "snr_db": None}) for b in beacons
    ]
    snrs_db = predicted_snrs_db(rated, at.place, at.environment)
    weights = 10 ** ((snrs_db - snrs_db.max()) / 10) * np.array([b.bandwidth_hz for b in beacons])
    powers = (power * weights / weights.sum()).tolist()
    return {b.id: Share(p, "predicted_share") for b, p in zip(beacons, powers, strict=True)}


def by_ids(
    power: float, id_powers: Mapping[Tii, float], beacons: Sequence[Beacon], at: Viewpoint
) -> tuple[dict[str, Share], dict[Tii, float]]:
    """Split a DAB block's power by its ids. Return the shares, and the ids that are not listed.

    Beacons that list no id split whatever the listed ids leave. One whose id was not read gets
    nothing.
    """
    read = sum(id_powers.values())
    are_all_read = read >= _ALL_READ * power > 0
    scale = power / read if are_all_read else 1.0
    shares, unlisted = dict[str, Share](), dict[Tii, float]()
    for tii, own in id_powers.items():
        if len(senders := [each for each in beacons if each.tii == tii]) == 1:
            shares[senders[0].id] = Share(scale * own, "tii")
        elif senders:
            shares |= by_prediction(scale * own, senders, at)
        else:
            unlisted[tii] = scale * own
    left = sum(unlisted.values()) + (0.0 if are_all_read else power - read)
    if left > 0 and (unnamed := [each for each in beacons if not each.tii]):
        found = by_prediction(left, unnamed, at)
        if len(beacons) > 1:
            found = {name: Share(each.power, "predicted_share") for name, each in found.items()}
        shares |= found
    return shares, unlisted
