"""Troubles for a site with shared frequencies. Each edits the tables of a scenario's file."""

from functools import partial

from soop_beacon_emu.random_geometry import on_any_bearing, place_near

_PLACE = "lat", "lon", "alt"


def _some(tables, rng, count):
    return [tables["beacon"][n] for n in rng.permutation(len(tables["beacon"]))[:count]]


def _radio(tables, rng):
    return tables["agent"][rng.integers(2)].setdefault("radio", {})


def no_trouble(tables, rng):
    pass


def with_settings(tables, rng, **changes):
    tables |= changes


def unheard(tables, rng):
    for beacon in _some(tables, rng, 1):
        beacon["silent"] = True


def unlisted(tables, rng):
    """A further transmitter on each frequency, as strong as the listed ones."""
    first = tables["agent"][0]
    for n, beacon in enumerate(tables["beacon"][:3]):
        offset_m = on_any_bearing(rng, rng.uniform(6e3, 25e3))
        extra = beacon | place_near((first["lat"], first["lon"]), offset_m, 200.0)
        extra |= {"id": f"x{n}", "unlisted": True, "gain_db": rng.uniform(-6, 0, 2).tolist()}
        if beacon.get("network"):
            extra["send_delay_s"] = rng.uniform(0, 100e-6)
        else:
            extra["waveform_seed"] = 20 + n
        if beacon.get("tii"):
            extra["tii"] = beacon["tii"][0], 20 + n
        tables["beacon"] = [*tables["beacon"], extra]


def long_list(tables, rng, count):
    """So many towers listed, of which the further ones are out to 150 km and unheard."""
    first, heard = tables["agent"][0], tables["beacon"]
    for n in range(count - len(heard)):
        offset_m = on_any_bearing(rng, 1e3 * rng.uniform(30**2, 150**2) ** 0.5)
        extra = heard[n % 3] | place_near((first["lat"], first["lon"]), offset_m, 200.0)
        extra |= {"id": f"far{n}", "silent": True}
        if extra.get("tii"):
            extra["tii"] = (extra["tii"][0] + 1 + n // 23) % 70, 1 + n % 23
        tables["beacon"] = [*tables["beacon"], extra]


def fm_stations(tables, rng, apart_hz, stronger_db):
    """Two further towers, the second higher in frequency and stronger."""
    first = tables["agent"][0]
    for n in (0, 1):
        offset_m = on_any_bearing(rng, rng.uniform(6e3, 18e3))
        station = {"id": f"fm{n}", "waveform": "fm", "waveform_seed": n, "gain_db": n * stronger_db}
        station |= place_near((first["lat"], first["lon"]), offset_m, 200.0)
        tables["beacon"] = [*tables["beacon"], station | {"frequency": 103.2e6 + n * apart_hz}]


def unheard_and_unlisted(tables, rng):
    unheard(tables, rng)
    unlisted(tables, rng)


def misplaced(tables, rng, count, by_m):
    for beacon in _some(tables, rng, count):
        beacon["listed_off_m"] = on_any_bearing(rng, by_m).tolist()


def shared_masts(tables, rng):
    """Three towers stand on the masts of three on another frequency, which leaves six places."""
    beacons = tables["beacon"]
    for guest, host in ((0, 1), (4, 5), (8, 6)):
        beacons[guest].update({key: beacons[host][key] for key in _PLACE})


def one_frequency(tables, rng):
    """Networks stay apart, so each is then the others' interference."""
    highest_hz = max(each["frequency"] for each in tables["beacon"])
    for beacon in tables["beacon"]:
        beacon["frequency"] = highest_hz


def six_towers(tables, rng):
    tables["beacon"] = tables["beacon"][:6]


def standing(tables, rng):
    for agent in tables["agent"]:
        agent.pop("velocity_mps", None)


def crystals(tables, rng):
    for agent in tables["agent"]:
        agent["clock"] = {"oscillator": "crystal", "skew_sigma_ppm": 30.0}


def tuner_errors(tables, rng):
    for agent in tables["agent"]:
        agent.setdefault("radio", {})["tuner_miss_hz"] = 430


def unequal_filters(tables, rng):
    _radio(tables, rng).update(gain_variation_db=1.0, group_delay_variation_s=20e-9)


def dc_and_spur(tables, rng):
    spur = {"offset_hz": rng.uniform(-500e3, 500e3), "power_db": rng.uniform(-10, 10)}
    _radio(tables, rng)["spurs"] = [spur]
    for agent in tables["agent"]:
        agent.setdefault("radio", {})["dc_db"] = rng.uniform(-3, 3)


def clipping(tables, rng):
    _radio(tables, rng)["level_dbfs"] = rng.uniform(0, 10)


def swapped(tables, rng):
    _radio(tables, rng)["swap_iq"] = True


def lost_samples(tables, rng):
    """At any time in a round of three dwells."""
    dwell_s = 0.222 if tables["beacon"][0].get("tii") else 0.064
    at_s = 1 + rng.uniform(0, 3 * (dwell_s + tables["guard_s"]) - tables["guard_s"])
    _radio(tables, rng)["lost"] = [{"at_s": at_s, "samples": int(rng.integers(20, 501))}]


def braking(tables, rng):
    tables["agent"][1]["manoeuvre"] = {"braking_mps2": rng.uniform(3, 5), "at_s": 0.9}


TROUBLES = {
    "none": no_trouble,
    "a tower unheard": unheard,
    "three unlisted": unlisted,
    "unheard and unlisted": unheard_and_unlisted,
    "30 listed": partial(long_list, count=30),
    "64 listed": partial(long_list, count=64),
    "one listed 1 km out": partial(misplaced, count=1, by_m=1000),
    "all listed 5 km out": partial(misplaced, count=9, by_m=5000),
    "shared masts": shared_masts,
    "one frequency": one_frequency,
    "six towers": six_towers,
    "FM stations 100 kHz apart": partial(fm_stations, apart_hz=100e3, stronger_db=20),
    "FM stations on one frequency": partial(fm_stations, apart_hz=0, stronger_db=3),
    "standing": standing,
    "braking": braking,
    "5 dB": partial(with_settings, snr_db=5.0),
    "2.4 MS/s": partial(with_settings, sample_rate_hz=2.4e6),
    "crystals": crystals,
    "tuner errors": tuner_errors,
    "unequal filters": unequal_filters,
    "DC spikes and a spur": dc_and_spur,
    "clipping": clipping,
    "I and Q swapped": swapped,
    "lost samples": lost_samples,
}
