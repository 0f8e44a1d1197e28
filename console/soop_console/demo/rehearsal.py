"""The emulated world of a real site: its beacons at their expected levels, and two agents."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np
import pymap3d

from soop_agent.radios.streaming import DEFAULT_GUARD_S
from soop_beacon_emu.instants import WORLD_EPOCH_NS
from soop_beacon_emu.scenario import Scenario, scenario_as_toml
from soop_beacon_emu.seeds import generator
from soop_console.demo import on_air
from soop_estimation.arrays import Floats
from soop_estimation.bounds.link import Link
from soop_estimation.bounds.report import agent_ids, agents_at
from soop_estimation.planning.levels import USUAL_ENVIRONMENT, Receiver, expected_snrs_db
from soop_formats import write_site
from soop_formats.checking import check
from soop_protocol import Beacon, Place, Site
from soop_protocol.schedule.channels import bands_overlap
from soop_protocol.values import dab
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.site import AnyBeacon, Environment

_WAVEFORMS = {"fm": "fm", "dab": "dab", "dvbt": "dvbt", "atsc": "atsc", "lte": "lte", "gsm": "gmsk"}
_MAX_SEND_DELAY_S = 100e-6
"""Networks delay their transmitters on purpose, and no list says by how much."""
_LOOP_RADIUS_M, _LAP_S = 150.0, 120.0
_SKEW_SIGMA_PPM = {"crystal": 20.0, "tcxo": 1.0}
_FULL_SCALE_SNR_DB = 35.0
"""What fills an emulated dongle's converter at a gain of 30 dB. Its noise is then a step or two."""
_Table = dict[str, Any]


@dataclass(frozen=True)
class Rehearsal:
    """Two agents on a site. Each drives round a small loop, unless it is static or the anchor."""

    site: Site
    places: tuple[Place, Place]
    environment: str
    """Any that the emulator has."""
    seed: int = 0
    receiver: Receiver = Receiver()  # noqa: RUF009 (frozen)
    start_ns: int = WORLD_EPOCH_NS
    """When the agents are at their places."""

    def scenario(self, beacons: Sequence[AnyBeacon], snrs_db: Floats | None = None) -> Scenario:
        """Return the world with these beacons on the air, by default at their expected SNRs."""
        snrs_db = self.snrs_db(beacons) if snrs_db is None else snrs_db
        scenario = {
            "seed": self.seed,
            "snr_db": _FULL_SCALE_SNR_DB,
            "guard_s": DEFAULT_GUARD_S,
            "environment": self.environment,
            "settings": {"refractive_index": self.site.refractive_index},
            "agents": [self._agent(name, place) for name, place in self._agents().items()],
            "beacons": [
                self._beacon(each, own_db) | signal
                for each, own_db, signal in zip(
                    beacons, snrs_db, self._signals(beacons), strict=True
                )
            ],
        }
        return check(Scenario, scenario, "the site's rehearsal")

    def recorded(self) -> list[AnyBeacon]:
        """Return the beacons that a demo needs on the air."""
        return on_air.recorded(self.site, self._snrs_db_by_id())

    def in_real_time(self) -> list[AnyBeacon]:
        """Return the beacons that an emulated dongle has time for."""
        return on_air.in_real_time(self.site.beacons, self._snrs_db_by_id())

    def save(self, folder: Path) -> tuple[Path, Path]:
        """Write the scenario of a rehearsal that starts now, and the agents' site."""
        scenario, site = folder / "scenario.toml", folder / "site.toml"
        starting_now = replace(self, start_ns=time.time_ns())
        scenario.write_text(scenario_as_toml(starting_now.scenario(self.recorded())), "utf-8")
        write_site(site, self.site)
        return scenario, site

    def snrs_db(self, beacons: Sequence[AnyBeacon]) -> Floats:
        """Return each beacon's expected SNR at each agent, in the order of their ids."""
        is_named = self.environment in get_args(Environment)
        clutter = cast(Environment, self.environment if is_named else USUAL_ENVIRONMENT)
        usual_db = Link().snrs_db[0]
        snrs_db = np.array([[usual_db if b.snr_db is None else b.snr_db] * 2 for b in beacons])
        if fixed := [each for each in beacons if isinstance(each, Beacon)]:
            is_fixed = [isinstance(each, Beacon) for each in beacons]
            snrs_db[is_fixed] = np.transpose(
                [
                    expected_snrs_db(fixed, place, clutter, self.receiver, usual_db)
                    for place in self._agents().values()
                ]
            )
        return snrs_db

    def _snrs_db_by_id(self) -> dict[str, Floats]:
        beacons = self.site.beacons
        return dict(zip((each.id for each in beacons), self.snrs_db(beacons), strict=True))

    def _agents(self) -> dict[str, Place]:
        places = zip(agent_ids(self.site), agents_at(self.site, self.places), strict=True)
        return dict(sorted(places, key=lambda each: each[0]))

    def _agent(self, name: str, place: Place) -> _Table:
        site = self.site
        clock = {"oscillator": site.oscillator}
        agent: _Table = {
            "id": name,
            "clock": clock | {"skew_sigma_ppm": _SKEW_SIGMA_PPM.get(site.oscillator, 0.0)},
        }
        if site.static or (site.anchor and site.anchor.id == name):
            return agent | _moved(place, 0.0, 0.0)
        bearing_deg = generator(self.seed, "loop", name).uniform(0, 360)
        laps = (self.start_ns - WORLD_EPOCH_NS) / NS_PER_S / _LAP_S
        loop = {
            "radius_m": _LOOP_RADIUS_M,
            "lap_s": _LAP_S,
            "bearing_deg": bearing_deg - laps % 1 * 360,
        }
        east, north = math.sin(math.radians(bearing_deg)), math.cos(math.radians(bearing_deg))
        centre = _moved(place, -_LOOP_RADIUS_M * east, -_LOOP_RADIUS_M * north)
        return agent | centre | {"loop": loop}

    def _beacon(self, beacon: AnyBeacon, snrs_db: Floats) -> _Table:
        """Return a beacon's table. A tower stands as far from its listed place as the list errs."""
        if isinstance(beacon, Beacon):
            rng = generator(self.seed, "listing", beacon.lat_deg, beacon.lon_deg)
            where = _moved(beacon, *rng.normal(0, beacon.position_sigma_m or 0.0, 2))
        else:
            where = beacon.trajectory.model_dump(exclude_none=True)
        return where | {
            "id": beacon.id,
            "frequency": beacon.frequency_hz,
            "bandwidth": beacon.bandwidth_hz,
            "waveform": _WAVEFORMS.get(beacon.kind, "noise"),
            "tii": beacon.tii,
            "snr_db": 0.0,
            "gain_db": snrs_db.clip(-200, 200).round(2).tolist(),
        }

    def _signals(self, beacons: Sequence[AnyBeacon]) -> list[_Table]:
        """Return the keys that say which signal each beacon sends, and when.

        DAB transmitters on one frequency are one network, unless the site says otherwise. Signals
        whose bands do not overlap may have the same waveform, which then is built only once.
        """
        networks: dict[tuple[object, ...], list[AnyBeacon]] = defaultdict(list)
        for each in beacons:
            name = each.network or (None if each.kind == "dab" else each.id)
            networks[name, each.kind, each.frequency_hz, each.bandwidth_hz].append(each)
        signals: dict[str, _Table] = {}
        seeds: list[tuple[AnyBeacon, int]] = []
        for number, (first, *others) in enumerate(networks.values()):
            taken = {seed for each, seed in seeds if bands_overlap(each, first)}
            seeds.append((first, min(set(range(len(taken) + 1)) - taken)))
            for each in (first, *others):
                delay_s = generator(self.seed, "delay", each.id).uniform(0, _MAX_SEND_DELAY_S)
                signals[each.id] = {
                    "waveform_seed": seeds[-1][1],
                    "network": f"signal-{number}",
                    "send_delay_s": delay_s if others else 0.0,
                    "clock": {"offset_spread_s": dab.FRAME_S},
                }
        return [signals[each.id] for each in beacons]


def _moved(place: Place, east_m: float, north_m: float) -> _Table:
    lat_deg, lon_deg = place.lat_deg, place.lon_deg
    if east_m or north_m:
        lat_deg, lon_deg, _ = pymap3d.enu2geodetic(east_m, north_m, 0, lat_deg, lon_deg, 0)
    return {"lat": float(lat_deg), "lon": float(lon_deg), "alt": place.alt_m}
