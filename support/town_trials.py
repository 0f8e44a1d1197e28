"""A town from its regulator's lists to rehearsed rounds, by the commands that a user types."""

import json
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pymap3d

from soop_beacon_emu.offline import emulate_round
from soop_beacon_emu.seeds import generator
from soop_console.cli.site_import import LEVELS
from soop_console.demo.rehearsal import Rehearsal
from soop_estimation import locate
from soop_formats import read_site
from soop_formats.transmitters.candidates import Request, audible_beacons
from soop_formats.transmitters.lists import read_lists
from soop_protocol import Place, Site
from soop_protocol.schedule.channels import bands_overlap
from soop_protocol.schedule.dwell_plan import plan_dwells
from soop_protocol.values.site import MAX_BEACONS
from support.multipath_trials import Score
from support.processes import run

OFCOM = "TxParamsVHF.csv", "TxParamsDAB.csv", "700-plan-clearance.xlsx"
ARCOM = ("sites-DAB-TII-v0.10.csv",)
FCC = "fcc_tv_post_auction_parameters.csv", "fcc-fm-query.txt"
RADIUS_KM = 50
ROVER_M = 2000.0
WHOLE_AIR_RADIUS_M = 150e3
LEVEL_SIGMA_DB = 5.5
"""How a broadcast signal's level varies from place to place, as planners of DAB and TV take it."""


class Town(NamedTuple):
    name: str
    lat_deg: float
    lon_deg: float
    alt_m: float
    lists: tuple[str, ...] = OFCOM

    @property
    def places(self):
        """The centre, and the rover's place on a bearing that the name decides."""
        bearing_deg = generator(0, "rover", self.name).uniform(0, 360)
        lat, lon, _ = pymap3d.aer2geodetic(bearing_deg, 0, ROVER_M, self.lat_deg, self.lon_deg, 0)
        return (
            Place(lat=self.lat_deg, lon=self.lon_deg, alt=self.alt_m),
            Place(lat=round(lat, 5), lon=round(lon, 5), alt=self.alt_m),
        )


class Planned(NamedTuple):
    town: Town
    plan: dict
    """What `plan --json` printed."""
    site: Site | None
    took_s: float
    """For the import and the plan together, from launch to exit."""


def planned(town, anchored, lists: Path, folder: Path, environment="suburb"):
    centre, rover = (f"{each.lat_deg},{each.lon_deg}" for each in town.places)
    where = f"--anchor=a={centre},{town.alt_m}" if anchored else f"--at={centre}"
    whole, site = (folder / f"{town.name}-{anchored}-{each}.toml" for each in ("all", "site"))
    started_s = time.monotonic()
    imported = run(
        *("site", "import", *(lists / each for each in town.lists), "--output", whole),
        *(f"--near={centre}", f"--radius={RADIUS_KM}", f"--agent-alt={town.alt_m}"),
    )
    assert imported.returncode == 0, imported.stderr
    done = run(
        *("plan", "--site", whole, "--environment", environment, where, f"--at={rover}"),
        *("--write", site, "--picture", site.with_suffix(".png"), "--json"),
    )
    assert done.returncode in (0, 3), done.stderr
    took_s = time.monotonic() - started_s
    return Planned(
        town, json.loads(done.stdout), read_site(site) if site.exists() else None, took_s
    )


def whole_air(planned, lists: Path):
    """Every audible transmitter of the lists in a planned site's bands, also from far away."""
    town = planned.town
    listings = read_lists([lists / each for each in town.lists])
    request = Request(town.lat_deg, town.lon_deg, WHOLE_AIR_RADIUS_M, agent_alt_m=(town.alt_m,) * 2)
    every = audible_beacons([t for each in listings for t in each.transmitters], request, LEVELS)
    near = [b for b in every if any(bands_overlap(b, own) for own in planned.site.beacons)]
    return near[:MAX_BEACONS]


def rehearsed(planned, seed, on_air=None, environment=None):
    """The score of one cold round, without an anchor's. Each seed has its own world.

    With `on_air`, those transmitters are on the air, and each path's level is not as predicted.
    """
    site = planned.site
    rehearsal = Rehearsal(site, planned.town.places, environment or site.environment, seed)
    snrs_db = None
    if on_air:
        masts = ((each.lat_deg, each.lon_deg) for each in on_air)
        errors_db = [generator(seed, "level", *at).normal(0, LEVEL_SIGMA_DB, 2) for at in masts]
        snrs_db = rehearsal.snrs_db(on_air) + np.array(errors_db)
    scenario = rehearsal.scenario(on_air or rehearsal.recorded(), snrs_db)
    dwells = plan_dwells(site, scenario.dwell_s, scenario.guard_s, scenario.sample_rate_hz)
    emulated = emulate_round(scenario, dwells=dwells)
    score = Score.of(locate(site, *emulated.recordings), emulated.truth)
    return Score(score.ok, *(each[int(site.anchor is not None) :] for each in score[1:]))
