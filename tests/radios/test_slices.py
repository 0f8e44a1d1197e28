"""A beacon that is wider than the radio is recorded in slices."""

from dataclasses import replace

import numpy as np
import pytest

from soop_agent.packing import fits, pack_thin
from soop_beacon_emu.offline import emulate_round, reference_scenario
from soop_console.study.scoring import dwell_bounds
from soop_estimation import locate
from soop_estimation.bounds.area import Area
from soop_estimation.bounds.link import Link, flat_dwell_bound
from soop_estimation.planning.free_space import plan
from soop_formats.sites import read_site, site_as_toml, write_site
from soop_protocol import InputError
from soop_protocol.schedule.dwell_plan import objection, plan_dwells, plan_length_s, with_gains
from soop_protocol.schedule.tunings import tunings
from soop_protocol.session import events
from soop_protocol.session.context import Setup
from soop_protocol.session.endpoint import Endpoint
from soop_protocol.values.site import Beacon, Site
from soop_protocol.wire.digest import beacons_digest
from soop_protocol.wire.topics import Topics
from tests.bounds.sites import place, towers, with_beacons

RATE_HZ, TV_HZ, WIDTH_HZ = 2.048e6, 474e6, 7.6e6


def tv(slices, name="tv", **keys):
    keys = {"frequency": TV_HZ, "bandwidth": WIDTH_HZ} | keys
    return Beacon(id=name, lat=50, lon=0, alt=0, slices=slices, **keys)


def offsets_hz(slices, rate_hz=RATE_HZ, **keys):
    planned = tunings(Site(beacons=[tv(slices, **keys)]), rate_hz)
    return np.array([each.frequency_hz - TV_HZ for each in planned])


@pytest.mark.parametrize("rate_hz", [1.024e6, 2.048e6, 2.4e6, 6e6])
@pytest.mark.parametrize("slices", [2, 3, 5, 16])
def test_slices_are_even_symmetric_overlapping_and_inside_the_band(slices, rate_hz):
    centres_hz = offsets_hz(slices, rate_hz)
    steps_hz = np.diff(centres_hz)
    assert 2 <= len(centres_hz) <= slices
    assert centres_hz == pytest.approx(-centres_hz[::-1])
    assert steps_hz == pytest.approx(steps_hz[0])
    assert 0 < steps_hz[0] <= 0.7 * rate_hz
    left_hz = WIDTH_HZ - np.ptp(centres_hz) - 0.88 * rate_hz
    assert left_hz >= 0
    assert len(centres_hz) == slices or left_hz < 0.11 * rate_hz


@pytest.mark.parametrize(
    ("slices", "rate_hz", "width_hz", "count"),
    [
        (1, RATE_HZ, WIDTH_HZ, 1),
        (5, RATE_HZ, WIDTH_HZ, 5),
        (16, RATE_HZ, WIDTH_HZ, 5),
        (5, 8e6, WIDTH_HZ, 1),
        (5, RATE_HZ, 1.8e6, 1),
        (16, RATE_HZ, 1e12, 16),
    ],
)
def test_only_the_slices_that_are_needed_are_used(slices, rate_hz, width_hz, count):
    centres_hz = offsets_hz(slices, rate_hz, bandwidth=width_hz)
    assert (len(centres_hz), centres_hz.mean()) == (count, 0)


def test_each_slice_gets_the_beacons_dwell_and_gain_and_the_lowest_is_revisited():
    site = Site(beacons=[tv(5, dwell=0.03, gain=20), tv(1, "other", frequency=498e6)])
    dwells = with_gains(plan_dwells(site, 0.064, 0.2, RATE_HZ), site, RATE_HZ)
    sliced, other = (0.03, 20), (0.064, None)
    assert [(each.duration_s, each.gain_db) for each in dwells] == [sliced, other, *[sliced] * 5]
    assert dwells[-1].frequency_hz == dwells[0].frequency_hz < dwells[2].frequency_hz


def test_beacons_on_one_carrier_share_the_slices_that_hold_them():
    site = Site(beacons=[tv(1, "dab", bandwidth=1.536e6), tv(5), tv(1, "far")])
    assert [len(each.beacons) for each in tunings(site, RATE_HZ)] == [2, 2, 3, 2, 2]


def test_too_many_slices_in_all_are_refused():
    site = Site(beacons=[tv(5, f"tv{n}", frequency=TV_HZ + 8e6 * n) for n in range(110)])
    with pytest.raises(InputError, match=r"551 dwells .* fewer slices"):
        plan_dwells(site, 0.01, 0.01, RATE_HZ)


def test_a_follower_stays_inside_the_band_and_limits_the_dwells():
    site = Site(beacons=[tv(1)])
    dwells = plan_dwells(Site(beacons=[tv(5)]), 0.01, 0, RATE_HZ)
    beyond = dwells[0].model_copy(update={"frequency_hz": TV_HZ + 3.9e6})
    assert objection(dwells, site, RATE_HZ) is None
    assert "no beacon" in objection([beyond], site, RATE_HZ)
    assert "4 more for slices" in objection(2 * dwells, site, RATE_HZ)


def test_a_fast_follower_that_lists_no_slices_records_a_slow_leaders():
    sliced, whole = Site(beacons=[tv(5)]), Site(beacons=[tv(1)])
    assert beacons_digest(sliced) == beacons_digest(whole)
    dwells = plan_dwells(sliced, 0.01, 0, RATE_HZ)
    leader = Setup("a", "a" * 8, Topics("t"), sliced, "x", RATE_HZ, dwells, 1)
    follower = replace(leader, id="b", boot="b" * 8, site=whole, sample_rate_hz=10e6)
    ends = Endpoint(leader), Endpoint(follower)
    pending, captured = [(0, events.LinkUp()), (1, events.LinkUp())], []
    for at, event in pending:
        for action in ends[at].handle(event, events.Now(0, 0)):
            if isinstance(action, events.Send):
                pending.append((1 - at, events.Frame(action.topic, action.payload, 0)))
            elif isinstance(action, events.Capture):
                captured.append(action.dwells)
    assert captured == [dwells, dwells]


def test_slices_are_written_only_where_they_are_used(tmp_path):
    site = Site(beacons=[tv(5), tv(1, "other")])
    write_site(tmp_path / "site.toml", site)
    assert read_site(tmp_path / "site.toml") == site
    assert site_as_toml(site).count("slices") == site.model_dump_json().count("slices") == 1


def table(tmp_path, cell):
    path = tmp_path / "site.csv"
    path.write_text(f"id,lat,lon,alt,frequency,bandwidth,Slices\ntv,50,0,0,474e6,7.6e6,{cell}\n")
    return path


@pytest.mark.parametrize(("cell", "slices"), [("5", 5), ("", 1)])
def test_a_table_may_give_slices(tmp_path, cell, slices):
    assert read_site(table(tmp_path, cell)).beacons[0].slices == slices


@pytest.mark.parametrize("cell", ["0", "17", "2.5", "all"])
def test_a_bad_count_is_named(tmp_path, cell):
    with pytest.raises(InputError, match=f"slices.*{cell}"):
        read_site(table(tmp_path, cell))


def test_each_slice_is_bounded_by_the_band_that_it_records():
    site = Site(beacons=[tv(5)], oscillator="ideal")
    outer_hz = WIDTH_HZ / 2 - offsets_hz(5)[-1] + RATE_HZ / 2
    widths_hz = [outer_hz, *[RATE_HZ] * 3, outer_hz]
    expected_s = [flat_dwell_bound(hz, (10, 10), 0.064).tdoa_sigma_s for hz in widths_hz]
    found_s = [each.tdoa_sigma_s for each in Link().observations(site)]
    assert found_s == pytest.approx(expected_s, rel=1e-9, abs=0)


def test_a_plan_keeps_slices_within_its_budget():
    site = towers(8, static=True)
    wide = {"bandwidth_hz": WIDTH_HZ, "slices": 5}
    beacons = [b.model_copy(update=wide) if n % 4 == 3 else b for n, b in enumerate(site.beacons)]
    area = Area(place(0, 0), radius_m=0, separation_m=3000)
    best = plan(with_beacons(site, beacons), area, Link(), 7, budget_s=1.0).best.site
    assert max(each.slices for each in best.beacons) == 5
    assert 0.9 < plan_length_s(plan_dwells(best, 9.0, 0.008, RATE_HZ)) <= 1.0 + 1e-12


def whole_channels(environment="ideal", **keys):
    scenario = reference_scenario(1, environment, tv_bandwidth_hz=WIDTH_HZ, tv_slices=5, **keys)
    return emulate_round(scenario.model_copy(update={"dwell_s": 0.016}))


@pytest.mark.parametrize(("rate_hz", "slices"), [(RATE_HZ, 5), (8.192e6, 1)])
def test_every_emulated_slice_is_measured_at_the_stated_snr(rate_hz, slices):
    emulated = whole_channels(sample_rate_hz=rate_hz, snr_db=15)
    fix = locate(emulated.site, *emulated.recordings)
    reports = [each for each in fix.beacons if each.id == "tv1"]
    bounds = [each for each in dwell_bounds(emulated) if each.beacon == "tv1"]
    assert (fix.status, len(reports)) == ("ok", slices)
    for report, bound in zip(reports, bounds, strict=True):
        error_s = report.tdoa_s - emulated.true_tdoa_s("tv1", report.at_s)
        assert abs(error_s) < 5 * report.tdoa_sigma_s < 10 * bound.tdoa_sigma_s
        assert report.snr_db == pytest.approx(15, abs=1)


def density_db(snippet, edges_hz):
    """The power in each band, less the mean: every dwell has its own automatic gain."""
    hz = snippet.frequency_hz + np.fft.fftfreq(len(snippet.samples), 1 / snippet.sample_rate_hz)
    power = np.abs(np.fft.fft(snippet.samples)) ** 2
    levels_db = 10 * np.log10(np.histogram(hz, edges_hz, weights=power)[0])
    return levels_db - levels_db.mean()


def test_slices_show_the_same_channel_as_a_wide_radio():
    narrow, wide = (
        whole_channels("town", moving=False, sample_rate_hz=hz).recordings[0].snippets
        for hz in (RATE_HZ, 8.192e6)
    )
    slices = [each for each in narrow if abs(each.frequency_hz - wide[0].frequency_hz) < 4e6]
    assert len(slices) == 6
    for snippet in slices:
        edges_hz = snippet.frequency_hz + np.linspace(-0.8e6, 0.8e6, 17)
        ours_db, theirs_db = density_db(snippet, edges_hz), density_db(wide[0], edges_hz)
        assert np.std(ours_db - theirs_db) < 0.4 < 1.5 < np.std(theirs_db)


def test_slices_cross_a_thin_link():
    emulated = whole_channels()
    payload = pack_thin(emulated.site, emulated.recordings[0], 64_000, 0.0)
    assert fits(payload, 64_000)
    assert len(payload.headers) == len(emulated.dwells) == 25
