from dataclasses import replace
from itertools import permutations

import numpy as np
import pymap3d
import pytest

from soop_formats.transmitters import whole_frequencies as causes
from soop_formats.transmitters.candidates import LevelModel, Request, audible_beacons
from soop_formats.transmitters.listing import Transmitter
from soop_formats.transmitters.merging import merge
from soop_formats.transmitters.selection import choose

CENTRE = 51.0, 0.0
REQUEST = Request(*CENTRE, radius_m=50e3)
BY_POWER = LevelModel(lambda beacons, _: 10 * np.log10([b.power_w for b in beacons]), -10.0)
"""A transmitter's SNR is its power in dBW, wherever it is."""


def station(east_m, north_m=10e3, *, mhz=90.0, db=30.0, **others):
    lat, lon, _ = pymap3d.enu2geodetic(east_m, north_m, 0, *CENTRE, 0)
    service = "fm" if mhz < 110 else "dab" if mhz < 240 else "dvbt"
    signal = {"service": service, "frequency": mhz * 1e6, "power_w": 10 ** (db / 10)}
    mast = {"name": "x", "lat": lat, "lon": lon, "alt": 100.0, "position_sigma_m": 8.0}
    return Transmitter(**mast | signal | others)


def kept(stations, **changes):
    choice = choose(stations, replace(REQUEST, **changes), BY_POWER)
    return sorted((b.frequency_hz / 1e6, round(10 * np.log10(b.power_w))) for b in choice.beacons)


@pytest.mark.parametrize(("gap_m", "towers"), [(150, 1), (250, 3)])
@pytest.mark.parametrize("levels_db", list(permutations([30, 40, 50])))
def test_a_row_of_aerials_is_grouped_alike_whichever_is_strongest(levels_db, gap_m, towers):
    row = [station(n * gap_m, mhz=90 + n, db=db) for n, db in enumerate(levels_db)]
    choice = choose(row, REQUEST, BY_POWER)
    assert (len(choice.beacons), choice.towers, choice.towers_in_range) == (3, towers, towers)


def test_the_order_of_the_rows_decides_no_tie():
    # All are equally strong, and have one name and one frequency.
    rows = [station(0, 0), station(0, 0, alt=130), station(150, 0), station(300, 0)]
    first, *others = (choose(list(order), REQUEST, BY_POWER) for order in permutations(rows))
    assert first.left_out["listed twice"] > 0
    assert all(other == first for other in others)


def test_a_frequency_keeps_those_that_a_roaming_agent_may_hear():
    network = [station(n * 5e3, mhz=220, db=db) for n, db in enumerate([20, -14, -16])]
    assert kept([*network, station(0, mhz=90, db=-12)]) == [(220, -14), (220, 20)]


@pytest.mark.parametrize("far_mhz", [90.0, 90.1])
@pytest.mark.parametrize(("far_db", "count"), [(23, 1), (25, 0)])
def test_a_frequency_is_dropped_if_one_beyond_the_radius_drowns_it(far_mhz, far_db, count):
    choice = choose([station(0), station(80e3, mhz=far_mhz, db=far_db)], REQUEST, BY_POWER)
    assert (len(choice.beacons), choice.left_out[causes.DROWNED]) == (count, 1 - count)


def test_tv_offsets_are_one_frequency_which_the_limit_never_splits():
    shared = [station(n * 5e3, mhz=mhz) for n, mhz in enumerate([489.833, 490, 490.167])]
    assert kept([*shared, station(-5e3, mhz=498)], most=2) == [(498, 30)]
    assert len(kept([*shared, station(-5e3, mhz=498)], most=3)) == 3


def test_the_limit_prefers_wide_signals_and_new_towers():
    one_mast = [station(0, mhz=mhz, db=50) for mhz in (490, 498, 506)]
    others = [station(5e3, mhz=220, db=10), station(10e3, mhz=90, db=60)]
    assert kept(one_mast + others, most=2) == [(220, 10), (490, 50)]
    assert (90, 60) in kept([*one_mast, *others, station(0, mhz=514, db=50)], most=5)


def test_an_fm_station_is_kept_with_its_overlapping_neighbour_or_not_at_all():
    pair = [station(0, mhz=103.2, db=40), station(5e3, mhz=103.3, db=-12)]
    clear = station(9e3, mhz=103.5, db=0)
    assert kept([*pair, clear], most=2) == [(103.2, 40), (103.3, -12)]
    assert kept([*pair, clear], most=1) == [(103.5, 0)]


def test_an_fm_station_goes_if_its_neighbour_is_drowned():
    stations = [station(0, db=40), station(5e3, mhz=90.1, db=0), station(80e3, mhz=90.1, db=10)]
    left_out = choose(stations, REQUEST, BY_POWER).left_out
    assert left_out == {causes.DROWNED: 1, causes.OVERLAPPED: 1}


def test_all_the_audible_beacons_have_no_limit_and_include_the_site_s_unchanged():
    stations = [station(n * 400.0, mhz=88 + n % 20, db=60 - n / 6) for n in range(340)]
    everything = audible_beacons(stations, replace(REQUEST, radius_m=150e3), BY_POWER)
    site = choose(stations, REQUEST, BY_POWER).beacons
    assert len(everything) == 340
    assert site
    assert set(site) <= set(everything)


@pytest.mark.parametrize(("agent_alt_m", "alt_m"), [(None, 20 + 46), ((5, 15), 10 + 46)])
def test_agents_stand_on_the_lowest_ground_nearby_unless_told(agent_alt_m, alt_m):
    asked = []
    model = LevelModel(lambda beacons, place: asked.append(place) or np.zeros(len(beacons)), -10.0)
    stations = [station(n * 1e3, mhz=90 + n, ground_m=25 - n) for n in range(10)]
    choose(stations, replace(REQUEST, agent_alt_m=agent_alt_m, geoid_m=46), model)
    assert asked[0].alt_m == alt_m


@pytest.mark.parametrize(
    ("gap_m", "sigma_m", "masts"), [(20, 10, 1), (120, 58, 1), (120, 10, 2), (300, 58, 2)]
)
def test_aerials_share_the_best_listed_place_if_their_errors_allow(gap_m, sigma_m, masts):
    precise, coarse = station(0), station(gap_m, mhz=490, position_sigma_m=sigma_m, alt=250)
    merged = merge([coarse, precise]).transmitters
    assert len({(t.lat_deg, t.lon_deg, t.position_sigma_m) for t in merged}) == masts
    assert precise in merged
    assert sorted(each.alt_m for each in merged) == [100, 250]


def test_a_digest_gives_way_to_the_regulator_and_takes_its_name_for_the_network():
    own = station(0, mhz=220, network="c181-city", position_sigma_m=58)
    copies = [station(east_m, mhz=220, network="city", is_secondary=True) for east_m in (9, 5e3)]
    merged, repeats = merge([*copies, own])
    assert (merged[0], repeats) == (own, copies[:1])
    assert merged[1].network == "c181-city"


def test_a_licensed_tv_station_replaces_its_planned_place_however_far_it_moved():
    signal = {"mhz": 491, "service": "atsc", "network": "facility-7"}
    licensed, planned = station(0, **signal), station(5e3, is_secondary=True, **signal)
    assert merge([planned, licensed]) == ([licensed], [planned])
