"""Run the estimator on recordings and measurements that others made."""

import json
from dataclasses import replace

import numpy as np
import pymap3d

from soop_estimation import locate, measure, solve
from soop_formats.observations import read_observations
from soop_formats.recordings import read_recording
from soop_formats.sites import read_site
from soop_protocol import Settings
from soop_protocol.values.fix import AgentState

KIWISDR_GEOMETRY_S = {("HB9ODP", "JO51xl"): -423.4e-6, ("DF0KL", "F1JEK"): 1203.7e-6}
"""The difference of the great-circle distances to the transmitter, over c."""
AIR_ROUNDS = "open", "suburb", "town-standing"
SHARED_AIR_ROUNDS = "reuse", "one-signal"


def error_m(agent, true):
    found = agent.lat_deg, agent.lon_deg, agent.alt_m
    return np.linalg.norm(pymap3d.geodetic2enu(*found, true["lat"], true["lon"], true["alt"]))


def locate_scene(data):
    folder = data / "scene"
    recordings = [read_recording(folder / f"{name}.sigmf-meta") for name in "ab"]
    fix = locate(read_site(folder / "site.toml"), *recordings)
    return fix, json.loads((folder / "truth.json").read_text())


def locate_air(data, name):
    """A round in multipath from an independent emulator, and its agents' true states."""
    folder = data / "air" / name
    paths = [folder / "round-000001" / f"{agent}.sigmf-meta" for agent in "ab"]
    fix = locate(read_site(folder / "site.toml"), *map(read_recording, paths))
    (agents,) = json.loads((folder / "truth.json").read_text())["rounds"]
    states = [AgentState(velocity_enu_mps=each.pop("velocity_enu"), **each) for each in agents]
    return fix, states


def kiwisdr_tdoa_s(data, receivers):
    paths = (next((data / "kiwisdr").glob(f"*{name}*")) for name in receivers)
    first, second = map(read_recording, paths)
    later = replace(second.snippets[0], start_s=(second.start_ns - first.start_ns) / 1e9)
    return measure(first.snippets[0], later).tdoa_s


def solve_locards(data, name):
    truth = json.loads((data / "locards" / "truth.json").read_text())[name]
    heights = [agent["alt"] for agent in truth["agents"]]
    settings = Settings(static=True, oscillator="gpsdo", agent_alt_m=heights)
    return solve(read_observations(data / "locards" / name), settings), truth
