"""The Cramér-Rao bound of one dwell, for an unknown waveform in two noisy receivers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.bounds.sharing import Sharing, sharing_by_id, sinrs_db
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.models.beacon_state import BeaconState, beacon_state_of, position_fields
from soop_estimation.models.ephemeris import NoPositionError
from soop_protocol.schedule.dwell_plan import beacon_dwells, plan_dwells
from soop_protocol.values import dab
from soop_protocol.values.base import Place
from soop_protocol.values.errors import InputError
from soop_protocol.values.observation import Observation
from soop_protocol.values.site import AnyBeacon, Site
from soop_protocol.wire import limits

_SHORTEST_DWELL_S = 1e-6
_ALONE = Sharing()


class DwellBound(NamedTuple):
    tdoa_sigma_s: float
    fdoa_sigma_hz: float


def dwell_bound(offsets_hz: Floats, snrs: tuple[Floats, Floats], duration_s: float) -> DwellBound:
    """The bound for each agent's signal-to-noise density ratio, on evenly spaced frequencies.

    q(f)   = 2 s1 s2 / (1 + s1 + s2)        the 1 is the product of the two noises
    I_tdoa = T * integral of q (2 pi (f - centroid))^2 df
    I_fdoa = T * integral of q df * (2 pi T)^2 / 12
    """
    first, second = snrs
    spacing_hz = float(np.ptp(offsets_hz)) / (len(offsets_hz) - 1)
    information = 2 * first * second / (1 + first + second) * duration_s * spacing_hz
    centred_hz = offsets_hz - np.average(offsets_hz, weights=information)
    return DwellBound(
        float(information @ (2 * np.pi * centred_hz) ** 2) ** -0.5,
        float(information.sum() * (2 * np.pi * duration_s) ** 2 / 12) ** -0.5,
    )


def flat_dwell_bound(
    bandwidth_hz: float, snrs_db: tuple[float, float], duration_s: float
) -> DwellBound:
    """`dwell_bound` for a flat spectrum: I_tdoa = q B T (2 pi B)^2 / 12, and T for B in I_fdoa."""
    first, second = (10 ** (snr_db / 10) for snr_db in snrs_db)
    information = 2 * first * second / (1 + first + second) * bandwidth_hz * duration_s
    cycles = (12 / information) ** 0.5 / (2 * np.pi)
    return DwellBound(cycles / bandwidth_hz, cycles / duration_s)


def decoded_tdoa_sigma_s(snrs_db: tuple[float, float]) -> float:
    """The bound when each agent times one DAB phase reference symbol, which is a known waveform.

    I_agent = 2 s B T (2 pi B)^2 / 12       B = 1.536 MHz, T = 1 ms
    variance = 1 / I_first + 1 / I_second
    """
    information = 2 * dab.BANDWIDTH_HZ / dab.SPACING_HZ * (2 * np.pi * dab.BANDWIDTH_HZ) ** 2 / 12
    return float(np.sqrt(sum(10 ** (-snr_db / 10) for snr_db in snrs_db) / information))


@dataclass(frozen=True)
class Link:
    """How the two agents hear the beacons."""

    snrs_db: tuple[float, float] = (10.0, 10.0)
    """In band, at the first agent and at the second."""
    dwell_s: float = 0.064
    """For the beacons that state none."""
    guard_s: float = 0.008
    sample_rate_hz: float = 2.048e6
    clock_offset_s: float = 0.0
    """Dwells that start this far apart share that much less of the signal."""
    start_ns: int = 0
    """The Unix time of the round, which only moving beacons need."""

    def __post_init__(self) -> None:
        for name, value, lowest, highest, unit in (
            *(("SNR", snr_db, -60, 100, "dB") for snr_db in self.snrs_db),
            ("dwell", self.dwell_s, _SHORTEST_DWELL_S, limits.MAX_DWELL_S, "s"),
            ("guard", self.guard_s, 0, limits.MAX_PLAN_S, "s"),
            ("sample rate", self.sample_rate_hz, 1, limits.MAX_SAMPLE_RATE_HZ, "Hz"),
            ("clock offset", self.clock_offset_s, -limits.MAX_DWELL_S, limits.MAX_DWELL_S, "s"),
        ):
            if not lowest <= value <= highest:
                raise InputError(
                    f"the {name} is {value:g} {unit}; give {lowest:g} to {highest:g} {unit}"
                )

    def band_hz(self, sharing: Sharing) -> float:
        """The width of the radios' band in which a beacon is measured."""
        return self.sample_rate_hz * (CO_CHANNEL.flat_share if sharing.others else 1)

    def caught(
        self, bandwidth_hz: float, duration_s: float, sharing: Sharing = _ALONE
    ) -> tuple[float, float]:
        """The parts of a band and of a dwell that both radios record."""
        shared_s = duration_s - abs(self.clock_offset_s)
        if shared_s < _SHORTEST_DWELL_S:
            raise InputError(
                f"dwells of {duration_s:g} s share no signal at a clock offset of "
                f"{self.clock_offset_s:g} s; lengthen the dwell"
            )
        return min(bandwidth_hz, self.band_hz(sharing)), shared_s

    def hear(self, bandwidth_hz: float, duration_s: float, sharing: Sharing = _ALONE) -> DwellBound:
        """The bound of one dwell, in which the other beacons on the frequency count as noise.

        Decoding DAB parts the paths of one network, so that they cost its TDOA nothing.
        """
        heard_hz, shared_s = self.caught(bandwidth_hz, duration_s, sharing)
        blind = flat_dwell_bound(heard_hz, sinrs_db(self.snrs_db, sharing.others), shared_s)
        if not sharing.is_dab or self.sample_rate_hz < dab.BANDWIDTH_HZ:
            return blind
        tdoa_sigma_s = decoded_tdoa_sigma_s(sinrs_db(self.snrs_db, sharing.other_signals))
        return blind._replace(tdoa_sigma_s=tdoa_sigma_s)

    def observations(self, site: Site) -> list[Observation]:
        """Each beacon in each dwell of a round, as an observation whose sigmas are its bounds."""
        return self.heard_from(site, None)[0]

    def heard_from(
        self, site: Site, near: Place | None
    ) -> tuple[list[Observation], dict[str, str]]:
        """As `observations`, and why each moving beacon that gives none there does not."""
        dwells = plan_dwells(site, self.dwell_s, self.guard_s, self.sample_rate_hz)
        observations, absences, sharings = [], {}, sharing_by_id(site)
        for beacon, dwell in beacon_dwells(site, dwells, self.sample_rate_hz):
            if not (sharing := sharings[beacon.id]).is_measured:
                continue
            span_s = dwell.start_s, dwell.start_s + dwell.duration_s
            time_s = dwell.start_s + (dwell.duration_s - self.clock_offset_s) / 2
            try:
                beacon_state = beacon_state_of(beacon, site, self.start_ns, span_s, near)
            except NoPositionError as reason:
                absences[beacon.id] = str(reason)
                continue
            # An outer slice reaches past the beacon's edge.
            reach_hz = (beacon.bandwidth_hz + self.band_hz(sharing)) / 2
            within_hz = reach_hz - abs(dwell.frequency_hz - beacon.frequency_hz)
            if within_hz <= 0:
                continue
            bound = self.hear(min(beacon.bandwidth_hz, within_hz), dwell.duration_s, sharing)
            observations.append(bound_observation(beacon, beacon_state, time_s, bound))
        return observations, absences


def bound_observation(
    beacon: AnyBeacon, beacon_state: BeaconState | None, time_s: float, bound: DwellBound
) -> Observation:
    """An observation that measures nothing, and whose sigmas are the dwell's bounds."""
    return Observation(
        **position_fields(beacon, beacon_state, time_s),
        **bound._asdict(),
        beacon=beacon.id,
        frequency_hz=beacon.frequency_hz,
        time_s=time_s,
        tdoa_s=0,
        fdoa_hz=0,
    )
