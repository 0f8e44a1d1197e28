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
from soop_estimation.planning.levels import AUDIBLE_SNR_DB, Receiver, expected_snrs_db
from soop_estimation.planning.parameters import MULTIPATH_ERRORS, PLANNING, Threshold
from soop_protocol.schedule.channels import bands_overlap, channels, send_one_signal
from soop_protocol.schedule.dwell_plan import beacon_dwells, dwell_of, plan_dwells
from soop_protocol.schedule.tunings import covered_hz
from soop_protocol.values import dab
from soop_protocol.values.base import Place
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS
from soop_protocol.values.observation import Observation
from soop_protocol.values.site import AnyBeacon, Beacon, Environment, Site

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
        by_tower = Counter(map(_place, (beacon for beacon, _ in pairs)))
        observations = []
        for beacon, dwell in pairs:
            chance, tdoa_m, fdoa_mps, _ = heard[beacon.id]
            variance_m2 = by_beacon[beacon.id] * tdoa_m**2 / chance
            variance_m2 += by_tower[_place(beacon)] * self.listing_errors_m[beacon.id] ** 2
            sigmas = DwellBound(
                min(math.sqrt(variance_m2) / SPEED_OF_LIGHT_MPS, 1.0),
                fdoa_mps / math.sqrt(chance) / SPEED_OF_LIGHT_MPS * beacon.frequency_hz,
            )
            time_s = dwell.start_s + dwell.duration_s / 2
            observations.append(exact_observation(beacon, time_s, sigmas))
        return observations

    def _noise(self, channel: Sequence[AnyBeacon]) -> tuple[Floats, Floats]:
        """The noise with the converter's, and the power of the overlapping neighbours.

        Both are over the thermal noise. A strong station anywhere in the band turns the gain down.
        A transmitter that is not audible is no neighbour, but only a little more noise.
        """
        first, own, rate_hz = channel[0], {each.id for each in channel}, self.link.sample_rate_hz
        power, noise, overlapping = np.zeros(2), np.ones(2), np.full(2, _TINY)
        for each in self.on_air:
            apart_hz = abs(each.frequency_hz - first.frequency_hz)
            if (inside_hz := (rate_hz + each.bandwidth_hz) / 2 - apart_hz) > 0:
                power += self.snrs[each.id] * min(inside_hz, each.bandwidth_hz, rate_hz) / rate_hz
            if each.id not in own and bands_overlap(each, first):
                in_band = self.snrs[each.id] * min(each.bandwidth_hz / first.bandwidth_hz, 1)
                if self.snrs_db(each).max() >= AUDIBLE_SNR_DB:
                    overlapping += in_band
                else:
                    noise += in_band
        return noise + power * 10 ** (PLANNING.quantisation_db / 10), overlapping

    def _heard(
        self, beacon: AnyBeacon, channel: Sequence[AnyBeacon], noise: Floats, overlapping: Floats
    ) -> Heard:
        """Follows the estimator's choice of method, and adds that method's error to the bound."""
        rate_hz, snr = self.link.sample_rate_hz, self.snrs[beacon.id]
        others = [each for each in channel if each.id != beacon.id]
        if beacon.kind == "dab" and rate_hz >= dab.BANDWIDTH_HZ:
            foreign = [each for each in others if send_one_signal(beacon, each) is False]
            sinr = snr / (noise + self._power(foreign))
            heard = self._decoded(beacon, others, sinr)
        else:
            sinr = snr / (noise + self._power(others) + overlapping)
            heard = self._correlated(beacon, others, sinr)
        first_db, second_db = _db(sinr).tolist()
        dwell_s = dwell_of(beacon, self.link.dwell_s)
        bound = flat_dwell_bound(covered_hz(beacon, rate_hz), (first_db, second_db), dwell_s)
        noise_mps = bound.fdoa_sigma_hz / beacon.frequency_hz * SPEED_OF_LIGHT_MPS
        return heard._replace(
            chance=heard.chance * _chance(snr / overlapping, PLANNING.neighbour_lead),
            tdoa_sigma_m=math.hypot(heard.tdoa_sigma_m, bound.tdoa_sigma_s * SPEED_OF_LIGHT_MPS),
            fdoa_sigma_mps=math.hypot(heard.fdoa_sigma_mps, noise_mps),
        )

    def _decoded(self, beacon: AnyBeacon, others: Sequence[AnyBeacon], sinr: Floats) -> Heard:
        """A DAB transmitter, with the errors of multipath alone."""
        errors, snr = MULTIPATH_ERRORS[self.environment], self.snrs[beacon.id]
        share = snr / (snr + self._power(others))
        error_m = errors.decoded_m * (1 - _db(share).min() / PLANNING.doubling_share_db)
        chance = _chance(sinr, PLANNING.id_sinr) * _chance(share, PLANNING.id_share)
        if tii := beacon.tii:
            on_its_comb = [each for each in others if each.tii and each.tii[1] == tii[1]]
            chance *= _chance(snr / self._power(on_its_comb), PLANNING.comb_lead)
        elif others:
            chance *= errors.separated_share * _chance(share, PLANNING.peak_share)
        return Heard(chance, error_m * _noisiness(sinr), errors.fdoa_mps, bool(others and not tii))

    def _correlated(self, beacon: AnyBeacon, others: Sequence[AnyBeacon], sinr: Floats) -> Heard:
        """A beacon whose waveform is not known, with the errors of multipath alone."""
        errors, rate_hz = MULTIPATH_ERRORS[self.environment], self.link.sample_rate_hz
        snr, rest, band_hz = self.snrs[beacon.id], self._power(others), covered_hz(beacon, rate_hz)
        cells = min(band_hz, rate_hz) * dwell_of(beacon, self.link.dwell_s)
        chance = _chance(cells * sinr.prod() / (1 + sinr.sum()), PLANNING.correlation)
        if beacon.bandwidth_hz < CO_CHANNEL.min_band_hz:
            error_m = errors.peak_m
            chance *= _chance(snr / rest, PLANNING.lead)
        elif _db(rest / snr).sum() < CO_CHANNEL.dominant_peak_db:
            narrowness = (PLANNING.reference_band_hz / band_hz) ** PLANNING.band_exponent
            error_m = min(errors.first_path_m * narrowness * _noisiness(sinr), errors.peak_m)
        else:
            error_m = errors.separated_m
            chance *= errors.separated_share * _chance(snr / (snr + rest), PLANNING.peak_share)
        return Heard(chance, error_m, errors.fdoa_mps, bool(others))

    def _power(self, beacons: Sequence[AnyBeacon]) -> Floats:
        return sum((self.snrs[each.id] for each in beacons), np.full(2, _TINY))


def exact_observation(beacon: AnyBeacon, time_s: float, sigmas: DwellBound) -> Observation:
    """One that gives its tower no unknowns, since a plan has that error in the sigmas."""
    exact = beacon.model_copy(update={"position_sigma_m": None})
    return bound_observation(exact, None, time_s, sigmas)


def _place(beacon: AnyBeacon) -> tuple[float, float] | None:
    return (beacon.lat_deg, beacon.lon_deg) if isinstance(beacon, Beacon) else None


def _noisiness(sinr: Floats) -> float:
    """The factor by which noise raises a first path's error."""
    return math.sqrt(1 + PLANNING.first_path_snr / sinr.min())


def _chance(ratios: Floats | float, threshold: Threshold) -> float:
    """That a level passes a threshold at the agent where it is lower."""
    return float(expit((_db(np.asarray(ratios)).min() - threshold.middle_db) / threshold.scale_db))


def _db(ratios: Floats) -> Floats:
    return 10 * np.log10(np.maximum(ratios, _TINY))
