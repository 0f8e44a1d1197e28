"""How likely a round is to measure each beacon of a real place, and how well."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from soop_estimation.arrays import Floats
from soop_estimation.bounds.area import east_north_m
from soop_estimation.bounds.link import DwellBound, Link, bound_observation, flat_dwell_bound
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.planning.levels import Receiver, expected_snrs_db
from soop_estimation.planning.parameters import MULTIPATH_ERRORS, PLANNING, Threshold
from soop_protocol.schedule.channels import bands_overlap, channels, send_one_signal
from soop_protocol.schedule.dwell_plan import beacon_dwells, dwell_of, plan_dwells
from soop_protocol.schedule.tunings import covered_hz
from soop_protocol.values import dab
from soop_protocol.values.base import Place
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS
from soop_protocol.values.observation import Observation
from soop_protocol.values.site import AnyBeacon, Environment, Site

_TINY = 1e-30


class Heard(NamedTuple):
    """What a round gives of one beacon."""

    chance: float
    """That it is measured at all."""
    tdoa_sigma_m: float
    fdoa_sigma_mps: float
    needs_assigning: bool = False
    """Whether only geometry tells its peak from those of the others on its frequency."""


@dataclass(frozen=True)
class Reception:
    """The beacons on the air, as two agents at given places receive them."""

    on_air: Sequence[AnyBeacon]
    link: Link
    environment: Environment
    snrs: Mapping[str, Floats]
    """Of each beacon at each agent, as ratios."""
    listing_errors_m: Mapping[str, float]
    """What the error in each beacon's listed place adds to its TDOA."""
    _known: dict[tuple[object, ...], dict[str, Heard]] = field(default_factory=dict)

    @classmethod
    def at(
        cls,
        site: Site,
        places: Sequence[Place],
        link: Link,
        environment: Environment,
        receiver: Receiver,
    ) -> Self:
        """A tower that is out by d changes a TDOA by d . (u_1 - u_2), u being the bearings."""
        beacons, ids = site.fixed_beacons, [each.id for each in site.fixed_beacons]
        snrs_db = [
            expected_snrs_db(beacons, place, environment, receiver, usual_db)
            for place, usual_db in zip(places, link.snrs_db, strict=True)
        ]
        first, second = (
            np.exp(1j * np.arctan2(*east_north_m(beacons, place).T)) for place in places
        )
        errors_m = np.abs(first - second) * [each.position_sigma_m or 0.0 for each in beacons]
        snrs = dict(zip(ids, 10 ** (np.transpose(snrs_db).clip(-200, 200) / 10), strict=True))
        return cls(beacons, link, environment, snrs, dict(zip(ids, errors_m.tolist(), strict=True)))

    def snrs_db(self, beacon: AnyBeacon) -> Floats:
        return _db(self.snrs[beacon.id])

    def hear(self, channel: Sequence[AnyBeacon]) -> dict[str, Heard]:
        """By id, those of one frequency's beacons that can be counted on."""
        key = (*(each.id for each in channel), channel[0].dwell_s, channel[0].slices)
        if key not in self._known:
            noise, overlapping = self._noise(channel)
            heard = {each.id: self._heard(each, channel, noise, overlapping) for each in channel}
            self._known[key] = {k: v for k, v in heard.items() if v.chance >= PLANNING.least_chance}
        return self._known[key]

    def heard_in(self, site: Site) -> dict[str, Heard]:
        return {k: v for channel in channels(site.beacons) for k, v in self.hear(channel).items()}

    def observations(self, site: Site) -> list[Observation]:
        """An average round, in which each beacon gives its information times its chance."""
        return self.observations_of(site, self.heard_in(site))

    def observations_of(self, site: Site, heard: Mapping[str, Heard]) -> list[Observation]:
        """A beacon's dwells share its error. So do a tower's beacons the error in its place."""
        link = self.link
        dwells = plan_dwells(site, link.dwell_s, link.guard_s, link.sample_rate_hz)
        pairs = [
            each for each in beacon_dwells(site, dwells, link.sample_rate_hz) if each[0].id in heard
        ]
        by_beacon = Counter(beacon.id for beacon, _ in pairs)
        by_tower = Counter(map(place_of, (beacon for beacon, _ in pairs)))
        observations = []
        for beacon, dwell in pairs:
            chance, tdoa_m, fdoa_mps, _ = heard[beacon.id]
            variance_m2 = by_beacon[beacon.id] * tdoa_m**2 / chance
            variance_m2 += by_tower[place_of(beacon)] * self.listing_errors_m[beacon.id] ** 2
            sigmas = DwellBound(
                min(math.sqrt(variance_m2) / SPEED_OF_LIGHT_MPS, 1.0),
                fdoa_mps / math.sqrt(chance) / SPEED_OF_LIGHT_MPS * beacon.frequency_hz,
            )
            exact = beacon.model_copy(update={"position_sigma_m": None})
            time_s = dwell.start_s + dwell.duration_s / 2
            observations.append(bound_observation(exact, None, time_s, sigmas))
        return observations

    def _noise(self, channel: Sequence[AnyBeacon]) -> tuple[Floats, Floats]:
        """The noise with the converter's, and the power of the overlapping neighbours.

        Both are over the thermal noise. A strong station anywhere in the band turns the gain down.
        """
        first, own, rate_hz = channel[0], {each.id for each in channel}, self.link.sample_rate_hz
        power, overlapping = np.zeros(2), np.full(2, _TINY)
        for each in self.on_air:
            inside_hz = (rate_hz + each.bandwidth_hz) / 2 - abs(
                each.frequency_hz - first.frequency_hz
            )
            if inside_hz > 0:
                power += self.snrs[each.id] * min(inside_hz, each.bandwidth_hz, rate_hz) / rate_hz
            if each.id not in own and bands_overlap(each, first):
                overlapping += self.snrs[each.id] * min(each.bandwidth_hz / first.bandwidth_hz, 1)
        return 1 + power * 10 ** (PLANNING.quantisation_db / 10), overlapping

    def _heard(
        self, beacon: AnyBeacon, channel: Sequence[AnyBeacon], noise: Floats, overlapping: Floats
    ) -> Heard:
        """Follows the estimator's choice of method, and adds that method's error to the bound."""
        errors, rate_hz = MULTIPATH_ERRORS[self.environment], self.link.sample_rate_hz
        others = [each for each in channel if each.id != beacon.id]
        snr, rest = self.snrs[beacon.id], self._power(others)
        sinr, share = snr / (noise + rest + overlapping), snr / (snr + rest)
        dwell_s, band_hz = dwell_of(beacon, self.link.dwell_s), covered_hz(beacon, rate_hz)
        cells = min(band_hz, rate_hz) * dwell_s
        chance = _chance(cells * sinr.prod() / (1 + sinr.sum()), PLANNING.correlation)
        is_decoded, needs_assigning = (
            beacon.kind == "dab" and rate_hz >= dab.BANDWIDTH_HZ,
            bool(others),
        )

        if is_decoded:
            sinr = snr / (
                noise + self._power([b for b in others if send_one_signal(beacon, b) is False])
            )
            multipath_m = errors.decoded_m * (1 - _db(share).min() / PLANNING.doubling_share_db)
            multipath_m *= math.sqrt(1 + PLANNING.first_path_snr / sinr.min())
            chance = _chance(sinr, PLANNING.id_sinr) * _chance(share, PLANNING.id_share)
            if beacon.tii:
                needs_assigning, comb = False, beacon.tii[1]
                on_comb = self._power([b for b in others if b.tii and b.tii[1] == comb])
                chance *= _chance(snr / on_comb, PLANNING.lead)
            elif others:
                chance *= errors.separated_share * _chance(share, PLANNING.peak_share)
        elif beacon.bandwidth_hz < CO_CHANNEL.min_band_hz:
            multipath_m = errors.peak_m
            chance *= _chance(snr / rest, PLANNING.lead)
        elif _db(rest / snr).sum() < CO_CHANNEL.dominant_peak_db:
            narrowness = (PLANNING.reference_band_hz / band_hz) ** PLANNING.band_exponent
            noisiness = math.sqrt(1 + PLANNING.first_path_snr / sinr.min())
            multipath_m = min(errors.first_path_m * narrowness * noisiness, errors.peak_m)
        else:
            multipath_m = errors.separated_m
            chance *= errors.separated_share * _chance(share, PLANNING.peak_share)

        chance *= _chance(snr / overlapping, PLANNING.neighbour_lead)
        first_db, second_db = _db(sinr).tolist()
        bound = flat_dwell_bound(band_hz, (first_db, second_db), dwell_s)
        return Heard(
            chance,
            math.hypot(multipath_m, bound.tdoa_sigma_s * SPEED_OF_LIGHT_MPS),
            math.hypot(
                errors.fdoa_mps, bound.fdoa_sigma_hz / beacon.frequency_hz * SPEED_OF_LIGHT_MPS
            ),
            needs_assigning,
        )

    def _power(self, beacons: Sequence[AnyBeacon]) -> Floats:
        return sum((self.snrs[each.id] for each in beacons), np.full(2, _TINY))


def place_of(beacon: AnyBeacon) -> tuple[object, ...]:
    return tuple(beacon.model_dump(include={"lat_deg", "lon_deg"}).values())


def _chance(ratios: Floats | float, threshold: Threshold) -> float:
    """That a level passes a threshold at the agent where it is lower."""
    return float(expit((_db(np.asarray(ratios)).min() - threshold.middle_db) / threshold.scale_db))


def _db(ratios: Floats) -> Floats:
    return 10 * np.log10(np.maximum(ratios, _TINY))
