"""The track on rendered rounds: through the locator, and through `soopnav replay`."""

from dataclasses import replace
from functools import cache

import pytest

from soop_agent.recorder import RoundFolder
from soop_beacon_emu.offline import emulate_round
from soop_beacon_emu.scenario import load_scenario
from soop_console.study import scoring
from soop_estimation import Locator, locate
from soop_estimation.locating import observe
from tests.console.processes import finish, json_lines, running

SCENARIO = load_scenario(None)


@cache
def emulated(number):
    """From round 2 on, the second agent declares its offset."""
    return emulate_round(SCENARIO, number, declare_above_s=0 if number > 1 else 1)


@pytest.mark.slow
def test_the_track_outlasts_a_new_declared_offset_and_leaves_the_fix_alone():
    with_track, without = Locator(SCENARIO.site()), Locator(SCENARIO.site(), tracking=False)
    for number in (1, 2):
        fix = with_track.locate(*emulated(number).recordings)
        alone = without.locate(*emulated(number).recordings)
        assert fix.model_copy(update={"track": None}) == alone
    assert fix.track.rounds == 2
    assert fix.best_agents == fix.track.agents
    missed = scoring.errors(fix.track, emulated(2).truth)
    assert missed.position_chi_square.max() < scoring.ELLIPSE_999
    assert locate(SCENARIO.site(), *emulated(1).recordings).track is None


@pytest.mark.slow
def test_a_beacon_with_no_lock_is_found_where_the_track_expects_it(monkeypatch):
    locator = Locator(SCENARIO.site())
    locator.locate(*(replace(r, snippets=r.snippets[:-1]) for r in emulated(1).recordings))
    monkeypatch.delattr(observe, "find")
    monkeypatch.delattr(observe, "acquire")
    assert locator.locate(*emulated(2).recordings).track.towers == 8


@pytest.mark.slow
def test_replay_smooths_a_run_and_notes_the_rounds_that_it_skips(tmp_path):
    folder = RoundFolder(tmp_path, SCENARIO.site())
    for number, source in ((1, 1), (2, 1), (4, 4)):
        folder.write(number, *emulated(source).recordings)
    (tmp_path / "round-000002" / "b.sigmf-meta").write_text("{")
    with running("replay", str(tmp_path), "--json") as one, running("replay", str(tmp_path)) as two:
        result, table = finish(one), finish(two)
    assert result.returncode == table.returncode == 0
    assert "skipping round 2" in result.stderr
    assert "round 3 is missing" in result.stderr
    first, last = json_lines(result.stdout)
    assert (first["round"], last["round"], last["track"]["rounds"]) == (1, 4, 2)
    smoothed, filtered = (first[key]["agents"][0] for key in ("smoothed", "track"))
    assert smoothed["position_cov_enu_m2"][0][0] < filtered["position_cov_enu_m2"][0][0]
    assert table.stdout.splitlines()[-1].split()[:3] == ["4", "b", "ok"]


def test_replay_refuses_a_folder_with_no_rounds(tmp_path):
    with running("replay", str(tmp_path)) as process:
        result = finish(process)
    assert result.returncode == 2
    assert "--record" in result.stderr
