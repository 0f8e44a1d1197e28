"""Small scenarios that the emulator's tests share."""

from soop_beacon_emu.scenario import Scenario

CARRIER_HZ = 600e6
TRUE_CLOCK = {"skew_ppm": 0, "offset_s": 0}


def agent(name, **keys):
    return {"id": name, "lat": 48.0, "lon": 11.0, "alt": 500.0} | keys


def beacon(name="one", **keys):
    place = {"id": name, "lat": 48.1, "lon": 11.05, "alt": 700.0}
    return place | {"frequency": CARRIER_HZ, "waveform": "noise", "bandwidth": 100e3} | keys


def world(beacons=None, first=None, second=None, **keys):
    agents = [agent("a", **(first or {})), agent("b", **(second or {"lon": 11.04}))]
    return Scenario.model_validate({"agent": agents, "beacon": beacons or [beacon()]} | keys)
