"""Timing a radio's retunes, and the guard that follows from that."""

from types import SimpleNamespace

import pytest

from soop_agent.radios.retune import longest_retune_s, safe_guard_s
from soop_agent.radios.streaming import DEFAULT_GUARD_S
from soop_beacon_emu.dongle import Command, Dongle
from soop_beacon_emu.instants import WORLD_EPOCH_NS
from soop_beacon_emu.rtl_tcp_server import always_on_air
from soop_beacon_emu.scenario import Scenario
from soop_console.doctor.hardware import evaluate_retune
from soop_console.nodes.agent_config import AgentConfig
from soop_protocol import InputError, Snippet
from soop_protocol.wire.sample_codec import decode_samples
from support.hardware_pair import run_pair, usual_scenario

RATE_HZ = 256_000
PLACE = {"lat": 52.5, "lon": 13.4, "alt": 50}


def radio(delays_s, *, has_gain=True):
    """An emulated dongle, read without waiting. One of its two frequencies holds a beacon."""
    signal = {"frequency": 100e6, "waveform": "fm", "bandwidth": 180e3, "snr_db": 20}
    agents = [PLACE | {"id": name, "radio": {"retune_delay_s": delays_s}} for name in "ab"]
    beacons = [PLACE | signal | {"id": "x", "lat": 52.6}]
    world = {"agent": agents, "beacon": beacons, "sample_rate_hz": RATE_HZ}
    scenario = Scenario.model_validate(world)
    dongle, air = Dongle(scenario, "a", WORLD_EPOCH_NS), always_on_air(scenario)()

    async def watch_retune(frequency_hz, gain_db, duration_s):
        sent_ns, data, count = dongle.due_ns(0), b"", round(duration_s * RATE_HZ)
        dongle.command(Command.FREQUENCY, round(frequency_hz), sent_ns)
        if has_gain:
            dongle.command(Command.GAIN_MODE, 1, sent_ns)
            dongle.command(Command.GAIN, round(10 * gain_db), sent_ns)
        while len(data) < 2 * count:
            data += dongle.read(air, count - len(data) // 2)
        return Snippet(decode_samples(data, "cu8"), RATE_HZ, frequency_hz)

    return SimpleNamespace(watch_retune=watch_retune)


@pytest.mark.parametrize("delays_s", [(0.005, 0.005), (0.02, 0.05), (0.25, 0.3)])
async def test_the_guard_covers_the_slowest_retune_and_little_more(delays_s):
    retune_s = await longest_retune_s(radio(delays_s), [100e6, 200e6, 300e6])
    assert retune_s == pytest.approx(delays_s[1], abs=0.01)
    assert delays_s[1] + 0.005 < safe_guard_s(retune_s) < 1.1 * delays_s[1] + 0.012


async def test_a_radio_whose_level_never_steps_is_not_timed():
    assert await longest_retune_s(radio((0.02, 0.02), has_gain=False), [200e6, 300e6]) is None


@pytest.mark.parametrize(
    ("retune_s", "guard_s", "status"),
    [
        (0.05, 0.2, "ok"),
        (0.3, None, "ok"),
        (0.3, 0.2, "fail"),
        (0.19, 0.2, "warn"),
        (None, 0.2, "warn"),
    ],
)
def test_the_doctor_sets_the_retune_against_the_guard(retune_s, guard_s, status):
    assert evaluate_retune(retune_s, guard_s).status == status


@pytest.mark.parametrize(
    ("line", "guard_s"),
    [
        ('guard = "auto"', "auto"),
        ('Guard_s = " AUTO"', "auto"),
        ('guard = "80 ms"', 0.08),
        ("guard = 1", 1),
    ],
)
def test_the_guard_is_a_time_or_auto(line, guard_s, tmp_path):
    (path := tmp_path / "agent.toml").write_text(f'id = "a"\n{line}')
    config = AgentConfig.read(path)
    assert config.guard_s == guard_s
    assert config.options(guard_s=0.2).guard_s == (0.2 if guard_s == "auto" else guard_s)


def test_a_negative_guard_is_refused_in_plain_words():
    with pytest.raises(InputError, match="guard_s is -1: should be greater"):
        AgentConfig().with_flags(guard_s=-1)


@pytest.mark.slow
@pytest.mark.realtime
def test_a_pair_with_automatic_guards_gives_fixes_with_its_own_guard(tmp_path):
    fixes = run_pair(usual_scenario(tmp_path), 5, tmp_path, "--guard=auto")
    good = [each.fix for each in fixes if each.fix.status == "ok"]
    assert good, [each.fix.reason for each in fixes]
    times_s = [each.at_s for each in good[0].beacons if each.at_s is not None]
    step_s = (max(times_s) - min(times_s)) / 8
    assert 0.08 < step_s != pytest.approx(0.064 + DEFAULT_GUARD_S, abs=2e-3)
