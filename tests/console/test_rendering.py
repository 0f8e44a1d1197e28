import pytest

from soop_console.cli.rendering import ellipse_95, render_fix
from soop_console.terminal import console
from soop_protocol.values.fix import AgentFix, Alternative, Baseline, BeaconReport, Clock, Fix

COVARIANCE = ((4, 0, 0), (0, 1, 0), (0, 0, 0))
BASELINE = Baseline(enu_m=(300, 400, 0), cov_enu_m2=COVARIANCE)


def agent(name, lat=51.5):
    return AgentFix(
        id=name,
        lat=lat,
        lon=-0.12,
        alt=40,
        velocity_enu_mps=(-10, 0, 0),
        position_cov_enu_m2=COVARIANCE,
        velocity_cov_enu_m2ps2=COVARIANCE,
    )


def shown(capsys, **fields):
    console().print(render_fix(Fix(**fields)))
    return capsys.readouterr().out


def test_the_ellipse_has_its_axes_and_bearing():
    # Variances of 4 and 1, turned so that the longer axis points south-east.
    turned = ((2.5, -1.5, 0), (-1.5, 2.5, 0), (0, 0, 0))
    assert ellipse_95(turned) == pytest.approx((4.8955, 2.4477, 135), abs=1e-3)


def test_a_fix_shows_its_figures_and_its_competing_solutions(capsys):
    clock = Clock(offset_s=0.004, skew_ppm=-33.5)
    rival = Alternative(agents=(agent("a", 52.25),), baseline=BASELINE, clock=clock)
    text = shown(
        capsys,
        status="ambiguous",
        agents=(agent("a"), agent("b")),
        baseline=BASELINE,
        clock=clock,
        alternatives=(rival,),
    )
    for figure in ("± 4.9 by 2.4 m, along 090°", "270.0°", "500.0 m on a bearing of 036.9°"):
        assert figure in text
    for figure in ("+4.000000 ms", "-33.5000 ppm", "52.2500000°"):
        assert figure in text


def test_users_text_is_neither_markup_nor_control_codes(capsys):
    name = "[/red]:smile:\x1b[2J\u202e"
    text = shown(
        capsys,
        status="relative",
        reason=name,
        warnings=(name,),
        agents=(agent(name), agent("b")),
        beacons=(BeaconReport(id=name, used=False, reason=name),),
    )
    assert text.count(r"[/red]:smile:\x1b[2J\u202e") == 6
    assert "\x1b" not in text


def rows_of(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_multipath_has_one_row_for_each_beacon_that_shows_some(capsys):
    clear = BeaconReport(id="fm", used=True)
    assert "Multipath" not in shown(capsys, status="none", beacons=[clear])
    beacons = [
        BeaconReport(id="tv", used=True, delay_spread_s=0.4e-6, blocked_at=("b",)),
        BeaconReport(id="tv", used=True, delay_spread_s=0.6e-6, blocked_at=("a", "b")),
        BeaconReport(id="dab", used=True, delay_spread_s=0.085e-6),
        BeaconReport(id="cell", used=False, blocked_at=("[/red]\x1b",)),
        *[clear] * 40,
    ]
    assert rows_of(shown(capsys, status="none", beacons=beacons))[-3:] == [
        "tv seems blocked at a, b 0.50",
        "dab - 0.085",
        r"cell seems blocked at [/red]\x1b -",
    ]


def test_shared_frequencies_have_one_row_for_each_tower(capsys):
    alone = BeaconReport(id="fm", used=True)
    assert "Shared" not in shown(capsys, status="none", beacons=[alone])
    north = BeaconReport(id="north", used=True, shared_hz=222.064e6, identified_by="tii")
    beacons = [
        BeaconReport(id="tv", used=True, shared_hz=538e6, identified_by="geometry"),
        north,
        alone,
        BeaconReport(id="relay", used=False, reason="not heard", shared_hz=538e6),
        BeaconReport(id="south", used=False, shared_hz=222.064e6, identified_by="tii"),
        north.model_copy(update={"identified_by": None}),
    ]
    assert rows_of(shown(capsys, status="none", beacons=beacons))[-4:] == [
        "222.064 north by TII",
        "south by TII",
        "538.000 tv by geometry",
        "relay no",
    ]


def test_the_multipath_of_very_many_beacons_is_cut_short(capsys):
    beacons = [BeaconReport(id=f"t{n}", used=True, delay_spread_s=1e-6) for n in range(40)]
    rows = rows_of(shown(capsys, status="none", beacons=beacons))
    assert rows[-2:] == ["t31 - 1.0", "--json lists 8 more."]


def test_very_many_observations_are_summarised_by_reason(capsys):
    beacons = [
        BeaconReport(id=f"t{n}", used=n >= 70, reason=None if n >= 70 else f"off by {n} sigmas")
        for n in range(2000)
    ]
    text = shown(capsys, status="none", reason="too many outliers", beacons=beacons)
    assert "1930 of 2000 observations used" in text
    assert "70 like this: off by 0 sigmas" in text
    assert len(text.splitlines()) < 10
