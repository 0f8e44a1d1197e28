"""Shared frequencies as real places have them: with levels that differ by tens of decibels."""

import numpy as np
import pytest

from soop_beacon_emu.offline import emulate_round
from soop_console.demo.rehearsal import Rehearsal
from soop_estimation import locate
from soop_estimation.measuring.measurer import Measurer
from soop_protocol.schedule.dwell_plan import plan_dwells
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS
from tests.planning.town import BASE, ROVER, beacon, network, site_of, television


def emulated(site, seed, on_air=(), environment="suburb"):
    world = Rehearsal(site, (BASE, ROVER), environment, seed).scenario([*site.beacons, *on_air])
    return emulate_round(world, dwells=plan_dwells(site, 0.064, 0.2, 2.048e6))


def at_levels(beacons, *snrs_db):
    return [b.model_copy(update={"snr_db": db}) for b, db in zip(beacons, snrs_db, strict=True)]


def errors_m(round_, observations):
    """Each one's error, and its sigma."""
    rows = [
        (o.tdoa_s - round_.true_tdoa_s(o.beacon, o.time_s), o.tdoa_sigma_s) for o in observations
    ]
    return SPEED_OF_LIGHT_MPS * np.reshape(rows, (-1, 2))


@pytest.mark.slow
def test_beside_a_strong_mast_no_id_is_tied_to_a_false_delay_and_no_sigma_is_too_small():
    site, rows = site_of(*at_levels(network(), 50, 24, 22, 20, 18)), []
    for seed in range(40):
        round_ = emulated(site, seed)
        rows.append(errors_m(round_, Measurer(site).measure(*round_.recordings).observations))
    missed_m, sigmas_m = np.vstack(rows).T
    assert len(missed_m) > 80
    assert np.abs(missed_m / sigmas_m).max() < 4.5


def test_a_much_stronger_next_block_does_not_hide_the_ids():
    site = site_of(*at_levels(network(227.36)[:2], 22, 20))
    round_ = emulated(site, 1, at_levels(network(225.648)[2:3], 45), "ideal")
    observations = Measurer(site).measure(*round_.recordings).observations
    assert {each.beacon for each in observations} == {each.id for each in site.beacons}
    assert np.abs(errors_m(round_, observations)[:, 0]).max() < 5


@pytest.mark.slow
def test_a_faint_tower_on_its_frequency_does_not_cost_a_strong_one_its_first_path():
    faint = beacon("faint", (215, 30), "dvbt", 474, 1, snr_db=0)
    site = site_of(*at_levels(television(), 35, 25, 25, 25, 25), faint)
    round_ = emulated(site, 2)
    fix = locate(site, *round_.recordings)
    strong = next(each for each in fix.beacons if each.id == "north-474")
    assert (fix.status, strong.used, strong.identified_by) == ("ok", True, "geometry")
    assert strong.tdoa_sigma_s * SPEED_OF_LIGHT_MPS < 8
    assert abs(strong.tdoa_s - round_.true_tdoa_s(strong.id, strong.at_s)) < 4 * strong.tdoa_sigma_s
