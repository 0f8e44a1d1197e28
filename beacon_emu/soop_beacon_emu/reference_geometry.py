"""The reference geometry, on which accuracy in each environment is measured."""

import math
from typing import Any, Literal

import numpy as np

from soop_beacon_emu.random_geometry import AGENT_ALT_M, TOWER_ALT_M, on_any_bearing, place_near
from soop_beacon_emu.scenario import Scenario
from soop_beacon_emu.seeds import generator
from soop_formats.checking import check
from soop_protocol.values import dab

Signals = Literal["own", "one", "dab"]
_Table = dict[str, Any]

_BEACONS = (
    ("tv0", "dvbt", 474e6),
    ("dab0", "dab", 178.352e6),
    ("tv1", "dvbt", 498e6),
    ("dab1", "dab", 199.36e6),
    ("tv2", "dvbt", 522e6),
    ("dab2", "dab", 222.064e6),
    ("tv3", "dvbt", 546e6),
    ("fm", "fm", 98.5e6),
)
"""In order of bearing, so that each kind surrounds the agents."""
_SHARED_TV_HZ = 474e6, 498e6, 522e6
_SHARED_DAB_HZ = 178.352e6, 199.36e6, 222.064e6
_MAX_SEND_DELAY_S = 100e-6
_RANGE_M = (6e3, 18e3)
_BEARING_SPREAD_DEG = 13.0
_SEPARATION_M = (2.5e3, 5e3)
_SPEED_MPS = (7.0, 12.0)
_TCXO = {"oscillator": "tcxo", "skew_sigma_ppm": 1.0}


def reference_scenario(
    seed: int,
    environment: str = "ideal",
    *,
    moving: bool = True,
    sample_rate_hz: float = 2.048e6,
    tv_bandwidth_hz: float = 1.8e6,
    tv_slices: int = 1,
    snr_db: float = 25.0,
    gain_variation_db: float = 0.0,
    group_delay_variation_s: float = 0.0,
) -> Scenario:
    """Draw four TV, three DAB and one FM tower, evenly spread around two agents with TCXOs.

    A seed gives the same places and clocks whatever the other arguments. All seeds share the same
    waveforms, so that each is built once. The site is the same whether or not the agents move,
    and it does not state the environment.
    The two variations are the second radio's. The first is flat, so the radios differ by that much.
    A whole TV channel is `tv_bandwidth_hz=7.6e6`, which takes `tv_slices=5` at 2.048 MS/s.
    """
    rng = generator(seed, "reference geometry")
    scenario, places = _layout(rng, len(_BEACONS), moving)
    scenario["agents"][1]["radio"] = {
        "gain_variation_db": gain_variation_db,
        "group_delay_variation_s": group_delay_variation_s,
    }
    scenario["beacons"] = [
        place
        | {"id": name, "waveform": kind, "waveform_seed": n, "frequency": frequency_hz}
        | ({"bandwidth": tv_bandwidth_hz, "slices": tv_slices} if kind == "dvbt" else {})
        for n, (place, (name, kind, frequency_hz)) in enumerate(zip(places, _BEACONS, strict=True))
    ]
    scenario |= {"seed": seed, "environment": environment, "snr_db": snr_db}
    return check(Scenario, scenario | {"sample_rate_hz": sample_rate_hz}, "reference_scenario")


def shared_scenario(
    seed: int,
    signals: Signals,
    environment: str = "ideal",
    *,
    anchored: bool = False,
    level_spread_db: float = 6.0,
    towers: int = 9,
) -> Scenario:
    """Draw the reference geometry with its towers dealt at random to three frequencies.

    With `own` signals they are TV towers. With `one` signal on each frequency they are DAB
    networks, whose towers send up to 100 µs apart, and with `dab` those also send their TII.
    Each tower's level at each agent is drawn from `level_spread_db` below 25 dB. The agents move,
    except that an anchored first one stands.
    """
    rng = generator(seed, "shared frequencies")
    scenario, places = _layout(rng, towers, moving=True)
    if anchored:
        del scenario["agents"][0]["velocity_mps"]
        scenario["settings"]["anchor"] = {
            key: scenario["agents"][0][key] for key in ("id", "lat", "lon", "alt")
        }
    scenario["beacons"] = []
    for n, at in enumerate(rng.permutation(towers).tolist()):
        channel, send_delay_s = n % len(_SHARED_TV_HZ), rng.uniform(0, _MAX_SEND_DELAY_S)
        beacon = {"id": f"m{n}", "gain_db": rng.uniform(-level_spread_db, 0, 2).tolist()}
        if signals == "own":
            beacon |= {"waveform": "dvbt", "waveform_seed": n, "bandwidth": 1.8e6}
            beacon |= {"frequency": _SHARED_TV_HZ[channel]}
        else:
            beacon |= {"waveform": "dab", "waveform_seed": channel, "network": f"net{channel}"}
            beacon |= {"frequency": _SHARED_DAB_HZ[channel], "send_delay_s": send_delay_s}
            beacon |= {"clock": {"offset_spread_s": dab.FRAME_S}}
            beacon |= {"tii": (11 * channel + 5, 1 + n % 23)} if signals == "dab" else {}
        scenario["beacons"].append(places[at] | beacon)
    scenario |= {"seed": seed, "environment": environment, "snr_db": 25.0}
    return check(Scenario, scenario, "shared_scenario")


def _layout(rng: np.random.Generator, towers: int, moving: bool) -> tuple[_Table, list[_Table]]:
    """Return a scenario with its agents, and the towers' places in order of bearing."""
    centre = rng.uniform(-60, 60), rng.uniform(-180, 180)
    apart_m = on_any_bearing(rng, rng.uniform(*_SEPARATION_M))
    agents = []
    for name, side in (("a", -0.5), ("b", 0.5)):
        velocity_mps = on_any_bearing(rng, rng.uniform(*_SPEED_MPS)).tolist()
        agents.append(
            place_near(centre, side * apart_m, AGENT_ALT_M)
            | {"id": name, "velocity_mps": velocity_mps if moving else None, "clock": _TCXO}
        )
    places, first_deg = [], rng.uniform(0, 360)
    for n in range(towers):
        off_deg = rng.uniform(-_BEARING_SPREAD_DEG, _BEARING_SPREAD_DEG)
        bearing = math.radians(first_deg + 360 * n / towers + off_deg)
        offset_m = rng.uniform(*_RANGE_M) * np.array([math.sin(bearing), math.cos(bearing)])
        places.append(place_near(centre, offset_m, rng.uniform(*TOWER_ALT_M)))
    return {"guard_s": 0.2, "settings": {"environment": None}, "agents": agents}, places
