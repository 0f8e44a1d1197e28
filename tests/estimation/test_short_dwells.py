"""An FDOA averages the clocks' white noise over its dwell, so a short one holds more of it."""

import numpy as np
import pytest

from soop_beacon_emu.offline import emulate_round, reference_scenario
from soop_console.study import scoring
from soop_estimation import Locator


@pytest.mark.slow
def test_the_velocitys_covariance_holds_with_short_dwells():
    scenario = reference_scenario(0).model_copy(update={"dwell_s": 0.02, "guard_s": 0.06})
    locator, chi_squares = Locator(scenario.site(), tracking=False), []
    for number in range(1, 61):
        emulated = emulate_round(scenario, number)
        fix = locator.locate(*emulated.recordings)
        assert fix.status == "ok"
        chi_squares.append(scoring.errors(fix, emulated.truth).velocity_chi_square)
    assert 1.2 < np.mean(chi_squares) < 2.8
