import pytest
from pymap3d import enu2geodetic

from soop_console.cli import fix_rows
from soop_console.demo.score import CheckedFix, Score
from soop_protocol.values.fix import AgentFix, AgentState, Fix
from support.demo_output import checked_fix

PLACE = {"lat": -33.9, "lon": 151.2, "alt": 40.0}


def checked(east_m, north_m, status="ok", agent="a", variances_m2=(4, 1)):
    covariance = ((variances_m2[0], 0, 0), (0, variances_m2[1], 0), (0, 0, 0))
    estimate = AgentFix(
        id=agent,
        **PLACE,
        velocity_enu_mps=(1, 0, 0),
        position_cov_enu_m2=covariance,
        velocity_cov_enu_m2ps2=covariance,
    )
    lat, lon, alt = enu2geodetic(east_m, north_m, 0, *PLACE.values())
    truth = AgentState(id=agent, lat=lat, lon=lon, alt=alt, velocity_enu_mps=(1, 0.25, 0))
    return CheckedFix(Fix(round=1, solved_by=agent, status=status, agents=[estimate]), (truth,))


def test_the_score_counts_the_errors_of_ok_fixes_along_the_ellipses_axes():
    score = Score()
    for fix in checked(4, 0), checked(0, 4), checked(900, 0, "ambiguous", "b"):
        score.add(fix)
    assert (
        str(score) == "2 of 3 fixes ok; RMS error 4.00 m and 0.250 m/s; 50% inside the 95% ellipse"
    )
    assert not score.ends_ok
    score.add(checked(0, 0, agent="b"))
    assert score.ends_ok


def test_an_anchor_has_no_ellipse_and_does_not_dilute_the_rovers_error():
    score, anchor = Score(), checked(0, 0, variances_m2=(0, 0))
    assert anchor.error.chi_square is None
    for fix in anchor, checked(4, 0, agent="b"):
        score.add(fix)
    assert score.position_rms_m == pytest.approx(4)


def test_the_stated_uncertainty_is_the_longer_half_axis():
    assert float(fix_rows.cells(checked(0, 0).fix)["95% m"]) == pytest.approx(2 * 2.448, abs=0.01)


def test_a_failed_round_is_a_row_with_its_reason_as_plain_text():
    fix = Fix(round=3, solved_by="a", status="none", reason="[red]\x1b[2J")
    line = fix_rows.line(fix_rows.DEMO_COLUMNS, fix_rows.cells(fix), fix_rows.reason(fix))
    assert line.split() == ["3", "a", "none", "-", "-", "-", "-", "-", "[red]\\x1b[2J"]
    assert checked_fix(CheckedFix(fix).to_json()) == CheckedFix(fix)
