"""The room that an aided track's ellipse leaves for a walk-off."""

import numpy as np
import pymap3d
import pytest

from soop_estimation.tracking.protection import protected
from soop_protocol import Track
from soop_protocol.values.ellipse import CHI_SQUARE_999
from tests.dashboard.samples import agent


def track(north_m, *sigmas_m):
    lat, lon, _ = pymap3d.enu2geodetic(0, north_m, 0, 52.5, 13.4, 80)
    spread = {"position_cov_enu_m2": np.diag(np.square([*sigmas_m, 0.0])).tolist()}
    agents = tuple(agent(name, lat, lon).model_copy(update=spread) for name in "ab")
    return Track(status="ok", agents=agents, age_s=9, rounds=9, towers=8, coasted_s=0)


def test_the_ellipse_reaches_beyond_the_most_doubtful_copy():
    widened = protected(track(0, 3, 5), [track(1, 4, 6), track(10, 5, 13)], max_error_m=100)
    levels_m = np.array([10 + 1.5 * 4, 10 + 1.5 * 12, 0])
    expected = np.diag([9, 25, 0] + levels_m**2 / CHI_SQUARE_999)
    assert np.array(widened.agents[1].position_cov_enu_m2) == pytest.approx(expected, abs=0.01)
    assert widened.status == "ok"


def test_a_track_that_is_widened_past_the_limit_is_not_ok():
    widened = protected(track(0, 2, 2), [track(10, 20, 20)], max_error_m=20)
    assert widened.status == "coasting"
    assert "beyond the limit of 20" in widened.reason
