import pickle

import pytest

from soop_broker.link import Connected, Disconnected, Received
from soop_console.dashboard import fix_history
from soop_console.dashboard.network_state import NetworkState
from soop_protocol.values.fix import BeaconReport, Track
from tests.dashboard.samples import TOPICS, agent, fix, hello, published, truth


def state_after(*events):
    """One event a second, from time zero."""
    state = NetworkState("default")
    state.handle(Connected(), 0)
    for now_s, event in enumerate(events):
        state.handle(event, now_s)
    return state


def test_a_fix_is_shown_with_its_ellipse_and_its_distance_from_the_truth():
    state = state_after(truth("a", lat=52.50001), truth("b", lon=13.45), published(fix()))
    first, second = state.snapshot(2)["fix"]["agents"]
    assert list(first["ellipse"].values()) == pytest.approx([4.895, 2.448, 90], abs=1e-3)
    assert (first["error_m"], second["error_m"]) == pytest.approx((1.113, 0), abs=1e-3)


def test_the_truth_of_another_round_or_of_an_earlier_run_is_not_used():
    state = state_after(truth("a"), truth("b"), published(fix(round=2)))
    assert state.snapshot(2)["fix"]["truth"] == []
    state.handle(published(fix(round=1)), 1000)
    assert state.snapshot(1000)["fix"]["truth"] == []


@pytest.mark.parametrize(("period_s", "fresh_s"), [(1, 5), (20, 60)])
def test_a_fix_goes_stale_after_three_periods_and_no_sooner_than_five_seconds(period_s, fresh_s):
    state = state_after(published(fix()))
    state.handle(published(fix(round=2)), period_s)
    assert not state.snapshot(period_s + fresh_s - 0.1)["stale"]
    assert state.snapshot(period_s + fresh_s + 0.1)["stale"]


def test_without_the_broker_all_is_stale_and_offline_at_once():
    shown = state_after(hello("a"), published(fix()), Disconnected("gone")).snapshot(2)
    assert (shown["stale"], shown["agents"][0]["online"]) == (True, False)


def test_an_agent_goes_offline_by_its_goodbye_or_by_silence():
    state = state_after(hello("a"), hello("b"), hello("b", online=False))
    assert [each["online"] for each in state.snapshot(2)["agents"]] == [True, False]
    assert [each["online"] for each in state.snapshot(6)["agents"]] == [False, False]


def test_the_leaders_fixes_are_shown_until_it_falls_behind():
    state = state_after(published(fix(), "a"), published(fix(round=2), "b"))
    assert state.snapshot(1)["fix"]["solved_by"] == "a"
    state.handle(published(fix(round=3), "b"), 2)
    assert state.snapshot(2)["fix"]["solved_by"] == "b"


def test_a_failed_round_keeps_the_towers_shows_no_agent_and_breaks_the_trail():
    failed = fix(round=2, status="none", reason="no peer", agents=(), beacons=())
    shown = state_after(published(fix()), published(failed)).snapshot(1)["fix"]
    assert (shown["status"], shown["reason"], shown["agents"]) == ("none", "no peer", [])
    unheard = {"used": False, "excluded": False, "delay_spread_s": None, "blocked_at": []}
    unheard |= {"shared_hz": None, "identified_by": None}
    assert shown["towers"] == [{"id": "north", "lat": 52.6, "lon": 13.4} | unheard]
    assert shown["trails"][0]["points"] == [(52.5, 13.4), None]


def test_only_an_ok_track_or_an_ok_round_joins_the_trail():
    def tracked(number, status):
        counts = {"age_s": 1, "rounds": 2, "towers": 4, "coasted_s": 0}
        track = Track(status=status, agents=(agent("a", lat=50), agent("b")), **counts)
        return published(fix(number, status="relative", track=track))

    state = state_after(published(fix()), tracked(2, "ok"), tracked(3, "coasting"))
    assert state.snapshot(2)["fix"]["trails"][0]["points"] == [(52.5, 13.4), (50, 13.4), None]


def test_a_tower_moves_with_each_fix():
    moved = fix(2, beacons=(BeaconReport(id="north", used=True, lat=53, lon=14, alt=900),))
    (tower,) = state_after(published(fix()), published(moved)).snapshot(1)["fix"]["towers"]
    assert (tower["lat"], tower["lon"]) == (53, 14)


@pytest.mark.parametrize("topic", [TOPICS.fix, TOPICS.hello, TOPICS.truth, TOPICS.emission])
def test_unreadable_messages_are_counted_and_change_nothing_else(topic):
    payloads = [b"", b"\xff\xfe", b"[" * 20_000, b"{}", b"null", b" " * (2 << 20)]
    payloads += [b'{"status": "ok", "clock": {"offset_s": NaN, "skew_ppm": 0}}']
    payloads += [b'{"status": "ok", "round": 1' + b"0" * 400 + b"}"]
    state = state_after(published(fix()))
    before = state.snapshot(1)
    for payload in payloads:
        state.handle(Received(topic("a"), payload), 1)
    assert state.snapshot(1) == before | {"ignored": len(payloads)}


def test_a_retained_fix_is_not_taken_for_a_new_one():
    old = Received(TOPICS.fix("a"), published(fix()).payload, retained=True)
    assert state_after(old).snapshot(0)["fix"] is None


def test_long_lists_and_texts_are_cut_and_direction_codes_are_spelled_out():
    beacons = (BeaconReport(id="\u202e" + "x" * 200, used=False),) * 300
    huge = fix(beacons=beacons, reason="y" * 100_000, warnings=tuple(map(str, range(1000))))
    shown = state_after(published(huge)).snapshot(0)["fix"]
    assert [len(shown[key]) for key in ("beacons", "reason", "warnings")] == [256, 300, 21]
    assert shown["beacons"][0]["id"] == "\\u202e" + "x" * 121 + "…"


def test_a_warnings_long_list_of_beacons_is_abridged():
    warned = fix(warnings=("agent a is clipping (b0, b1, b2, b3, b4)", "a spur (b0, b1, b2)"))
    shown = state_after(published(warned)).snapshot(0)["fix"]["warnings"]
    assert shown == ["agent a is clipping (b0, b1 and 3 more)", "a spur (b0, b1, b2)"]


def test_what_is_kept_stops_growing(monkeypatch):
    monkeypatch.setattr(fix_history, "KEPT_ROUNDS", 20)
    state, truth_payload, sizes = state_after(), truth("a").payload, []
    for number in range(1000, 1160):
        for event in (
            published(fix(number)),
            published(fix(number), f"n{number}"),
            hello(f"n{number}"),
            Received(TOPICS.truth(f"n{number}"), truth_payload),
        ):
            state.handle(event, float(number))
        if number % 80 == 39:
            sizes.append(len(pickle.dumps(state)))
    assert sizes[1] < 1.02 * sizes[0]
