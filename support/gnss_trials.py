"""Drives on the reference geometry with misplaced towers, and what GNSS does for them.

A drive's samples are rendered and measured once. Its observations then go through the track again
for each story of what the GNSS did meanwhile.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from soop_beacon_emu.gnss import GnssSpec
from soop_beacon_emu.instants import WORLD_EPOCH_NS
from soop_beacon_emu.offline import emulate_round, reference_scenario
from soop_beacon_emu.scenario import Scenario
from soop_beacon_emu.seeds import generator
from soop_console.estimate_error import EstimateError
from soop_estimation import Locator
from soop_estimation.integrity.status import largest_error_m
from soop_estimation.locating.solve import solve_at
from soop_estimation.locating.survey import surveyed
from soop_estimation.locating.track_keeper import TrackKeeper, gnss_positions
from soop_estimation.measuring.signals.expected import declared_offset_ns
from soop_estimation.tracking.parameters import TRACKING
from soop_protocol import Fix

AGENTS = "a", "b"
TOWER_SIGMA_M = 150.0
ROUND_S, LEARNING_S, SURVEY_S = 2.5, 25.0, 1000.0


def misplaced(seed, environment="open", **agent_keys):
    """The reference geometry, with each tower listed 150 m out on each axis."""
    tables = reference_scenario(seed, environment).model_dump(exclude_unset=True)
    rng = generator(seed, "misplaced towers")
    for beacon in tables["beacon"]:
        beacon["listed_off_m"] = rng.normal(0, TOWER_SIGMA_M, 2).tolist()
        beacon["position_sigma_m"] = TOWER_SIGMA_M
    for agent in tables["agent"]:
        agent |= agent_keys
    return Scenario.model_validate(tables)


def end_s(scenario):
    """When the agents have driven a kilometre, on average, since GNSS went."""
    return LEARNING_S + 1000 / np.mean([np.hypot(*each.velocity_mps) for each in scenario.agents])


class Round(NamedTuple):
    """What a locator handed to its track, and the truth. The recordings have lost their samples."""

    time_s: float
    recordings: tuple
    observations: list
    fix: Fix
    truth: tuple


class Outcome(NamedTuple):
    time_s: float
    statuses: tuple
    errors: list
    """Of each agent's track, if it is `ok`."""
    ellipse_m: float
    """The longest semi-axis of the track's 95% ellipses."""


class _Tap(Locator):
    """A locator with no track, which keeps what it would have tracked."""

    def _track(self, observed, fix, recordings):
        self.tapped = [each.observation for each in observed], fix
        return None, ()


@dataclass
class Drive:
    scenario: Scenario
    rounds: list

    @classmethod
    def of(cls, scenario, times_s):
        tap, rounds = _Tap(scenario.site(), tracking=False), []
        for time_s in times_s:
            emulated = replace(
                emulate_round(scenario), start_ns=WORLD_EPOCH_NS + round(1e9 * time_s)
            )
            tap.locate(*emulated.recordings)
            bare = tuple(replace(each, snippets=()) for each in emulated.recordings)
            rounds.append(Round(time_s, bare, *tap.tapped, emulated.truth))
        return cls(scenario, rounds)

    @property
    def end_s(self):
        return end_s(self.scenario)

    def unstated(self):
        """The same drive on a site that gives no `position_sigma_m`."""
        beacons = [b.model_copy(update={"position_sigma_m": None}) for b in self.scenario.beacons]
        scenario, rounds = self.scenario.model_copy(update={"beacons": tuple(beacons)}), []
        for each in self.rounds:
            exact = [o.model_copy(update={"position_sigma_m": 0.0}) for o in each.observations]
            rounds.append(
                each._replace(observations=exact, fix=solve_at(exact, scenario.site(), AGENTS, 0))
            )
        return Drive(scenario, rounds)

    def start(self, learnt=None):
        return Tracking(self, TrackKeeper(self.scenario.site(), remember=False, learnt=learnt))

    @cached_property
    def clocks(self):
        return [self.scenario.receiver(name, WORLD_EPOCH_NS).clock for name in AGENTS]


@dataclass
class Tracking:
    """A track part of the way through a drive."""

    drive: Drive
    keeper: TrackKeeper
    done: int = 0
    last: tuple = (WORLD_EPOCH_NS, 0)
    places: tuple = ()
    """Both agents in each round that used GNSS."""

    def go_on(self, until_s, faults=((), ())):
        """Yield each round up to a time. `faults` are each agent's, or None for no receiver."""
        agents = [
            agent.model_copy(update={"gnss": None if own is None else GnssSpec(faults=own)})
            for agent, own in zip(self.drive.scenario.agents, faults, strict=True)
        ]
        scenario = self.drive.scenario.model_copy(update={"agents": tuple(agents)})
        for each in (r for r in self.drive.rounds[self.done :] if r.time_s <= until_s):
            recordings = [
                replace(r, gnss=scenario.gnss_fix(r.agent, clock, WORLD_EPOCH_NS, r.start_ns))
                for r, clock in zip(each.recordings, self.drive.clocks, strict=True)
            ]
            now = recordings[0].start_ns, declared_offset_ns(*recordings)
            self.keeper.move_origin(
                *((new - old) / 1e9 for new, old in zip(now, self.last, strict=True))
            )
            self.last, self.done = now, self.done + 1
            track, reports = self.keeper.add(
                each.observations, each.fix, AGENTS, gnss_positions(recordings)
            )
            if any(each.status == "used" for each in reports):
                self.places += (track.agents,)
            is_ok = track and track.status == "ok"
            errors = [*map(EstimateError.of, track.agents, each.truth)] if is_ok else []
            ellipse_m = largest_error_m(track.agents) if track else np.inf
            yield Outcome(each.time_s, tuple(r.status for r in reports), errors, ellipse_m)

    def fork(self):
        """A track that goes on from here by itself."""
        return replace(self, keeper=copy.deepcopy(self.keeper))


def after_an_outage(drive, learning):
    """The rounds of the first 20 s without GNSS, and the first one after a further kilometre."""
    outage = [{"start_s": LEARNING_S + 0.5}]
    rounds = [*learning.go_on(drive.end_s, (outage, outage))]
    return [each for each in rounds if each.time_s <= LEARNING_S + 20], rounds[-1:], rounds


def with_no_gnss(drive):
    rounds = [*drive.start().go_on(drive.end_s, (None, None))]
    return [each for each in rounds if 0 < each.time_s - LEARNING_S <= 20], rounds[-1:], rounds


def onset_s(seed):
    """When the spoofing starts: at any time between two of the track's unaided copies."""
    return LEARNING_S + generator(seed, "onset").uniform(0, TRACKING.gnss_copy_interval_s)


class Spoofing(NamedTuple):
    undetected: list
    """The rounds from the onset to the first in which all false GNSS is rejected."""
    offset_m: float
    """Of the false GNSS in that round, or infinite if it never comes."""
    later: list
    """The rounds of the next 30 s."""
    sides: tuple


def spoofed(tracking, seed, *, jump_m=0.0, walk_mps=0.0):
    """Spoof one agent or both, on a random bearing. The track must have come to the onset."""
    bearing = generator(seed, "spoofing", jump_m, walk_mps).uniform(0, 2 * np.pi)
    along, start_s = np.array([np.sin(bearing), np.cos(bearing)]), onset_s(seed)
    fault = [{"start_s": start_s, "jump_m": [*jump_m * along], "walk_mps": [*walk_mps * along]}]
    sides, rounds = [(0,), (1,), (0, 1)][seed % 3], []
    faults = [fault if side in sides else () for side in (0, 1)]
    for each in tracking.go_on(np.inf, faults):
        rounds.append(each)
        if all(each.statuses[side] == "rejected" for side in sides):
            offset_m = jump_m + walk_mps * (each.time_s - start_s)
            return Spoofing(rounds, offset_m, [*tracking.go_on(each.time_s + 30, faults)], sides)
    return Spoofing(rounds, np.inf, [], sides)


def survey_trial(seed, rounds=60, cold_rounds=4):
    """Survey a drive of 10 km. Then each cold fix's error and chi-square, between its rounds.

    They are for the true towers, the listed ones and the surveyed ones. Both agents go once round
    a loop, and a fix that is not `ok` has an infinite error.
    """
    loop = {"radius_m": 10e3 / (2 * np.pi), "lap_s": SURVEY_S}
    scenario = misplaced(seed, velocity_mps=None, loop=loop)
    drive = Drive.of(scenario, np.arange(1, rounds + 1) * SURVEY_S / rounds)
    [*(tracking := drive.start()).go_on(np.inf)]
    surveyed_site = surveyed(scenario.site(), tracking.keeper.tracker.learnt, tracking.places)[0]
    exact = [
        b.model_copy(update={"listed_off_m": None, "position_sigma_m": None})
        for b in scenario.beacons
    ]
    true_site = scenario.model_copy(update={"beacons": tuple(exact)}).site()
    later = Drive.of(scenario, SURVEY_S * (1 + (np.arange(cold_rounds) + 0.31) / cold_rounds))
    return [
        [error for each in later.rounds for error in _cold_errors(site, each)]
        for site in (true_site, scenario.site(), surveyed_site)
    ]


def _cold_errors(site, round_):
    listed = {
        each.id: {"lat_deg": each.lat_deg, "lon_deg": each.lon_deg}
        | {"position_sigma_m": each.position_sigma_m or 0.0}
        for each in site.beacons
    }
    fix = solve_at(
        [o.model_copy(update=listed[o.beacon]) for o in round_.observations], site, AGENTS, 0
    )
    if fix.status != "ok":
        return [(np.inf, 0.0)] * 2
    return [(e.position_m, e.chi_square) for e in map(EstimateError.of, fix.agents, round_.truth)]
