"""Noticing, during a run, that retunes outlast the guard. The dongle runs in simulated time."""

from contextlib import suppress

import numpy as np
import pytest

from soop_agent.radios.device import RadioError
from soop_agent.radios.guarded import GuardedRadio
from soop_beacon_emu.dongle import Command, Dongle
from soop_beacon_emu.instants import WORLD_EPOCH_NS
from soop_beacon_emu.rtl_tcp_server import always_on_air
from soop_beacon_emu.scenario import Scenario
from soop_protocol import Dwell, Recording, Snippet
from soop_protocol.wire.sample_codec import decode_samples

RATE_HZ, DWELL_S = 256_000, 0.08
PLACE = {"lat": 52.5, "lon": 13.4, "alt": 50}
TUNINGS_HZ = [100e6, 200e6, 300e6, 400e6]
USUAL_S = 0.02, 0.05


class SimulatedRadio:
    """Stands in for a `StreamingRadio`. With `burst_s`, the beacons go on and off at random."""

    identity, tuned_hz = "simulated", None
    sample_rate_hz = planning_rate_hz = RATE_HZ

    def __init__(self, delays_s, offsets_hz=(-60e3, 50e3, 0, 70e3), burst_s=None, **world):
        signal = PLACE | {"lat": 52.6, "waveform": "noise", "bandwidth": 50e3, "snr_db": 20}
        world["beacon"] = [
            signal | {"id": f"b{hz:.0f}", "frequency": hz + offset_hz}
            for hz, offset_hz in zip(TUNINGS_HZ, offsets_hz, strict=True)
        ]
        self._world, self._burst_s = world | {"sample_rate_hz": RATE_HZ}, burst_s
        self.elapsed_s, self.timed = 0.0, 0
        self.set_delays(delays_s)

    def set_delays(self, delays_s):
        radio = {"radio": {"retune_delay_s": delays_s}}
        agents = [PLACE | radio | {"id": name} for name in "ab"]
        scenario = Scenario.model_validate(self._world | {"agent": agents})
        self._dongle, self._air = Dongle(scenario, "a", WORLD_EPOCH_NS), always_on_air(scenario)()

    def set_guard(self, *_):
        pass

    async def watch_retune(self, frequency_hz, gain_db, duration_s):
        self.timed += 1
        return Snippet(self._tune_and_read(frequency_hz, gain_db, duration_s), RATE_HZ, 1e8)

    async def capture(self, agent, _round, _t0_ns, dwells):
        step_s, kept = dwells[1].start_s, round(DWELL_S * RATE_HZ)
        reads = ((self._tune_and_read(d.frequency_hz, 20, step_s), d.frequency_hz) for d in dwells)
        return Recording(agent, tuple(Snippet(each[-kept:], RATE_HZ, hz) for each, hz in reads))

    def _tune_and_read(self, frequency_hz, gain_db, duration_s):
        dongle, data, count = self._dongle, b"", round(duration_s * RATE_HZ)
        dongle.command(Command.FREQUENCY, round(frequency_hz), dongle.due_ns(0))
        dongle.command(Command.GAIN, round(10 * gain_db), dongle.due_ns(0))
        while len(data) < 2 * count:
            most, air = count - len(data) // 2, self._air
            if self._burst_s:
                most = min(most, round(self._burst_s * RATE_HZ))
                air = air if np.random.default_rng(dongle.due_ns(0)).random() < 0.5 else []
            data += dongle.read(air, most)
        self.elapsed_s += duration_s
        return decode_samples(data, "cu8")


def guarded(radio, guard_s):
    return GuardedRadio(radio, guard_s, lambda: radio.elapsed_s)


async def run_round(radio):
    dwells = [
        Dwell(frequency_hz=hz, start_s=n * (DWELL_S + radio.guard_s), duration_s=DWELL_S)
        for n, hz in enumerate([*TUNINGS_HZ, TUNINGS_HZ[0]])
    ]
    return await radio.capture("a", 1, 0, dwells)


@pytest.mark.parametrize("delay_s", [0.14, 0.2, 0.3, 0.5])
async def test_a_retune_that_outlasts_a_fixed_guard_is_named_with_the_remedy(delay_s, caplog):
    radio = guarded(SimulatedRadio((delay_s, delay_s)), 0.1)
    with pytest.raises(RadioError, match=r'outlast the 100 ms guard.*set guard = "auto"'):  # noqa: PT012
        for _ in range(3):
            await run_round(radio)
    assert "dwells begin on the wrong frequency" in caplog.text
    assert radio.guard_s == 0.1


async def test_an_automatic_guard_grows_with_the_retunes_and_shrinks_again():
    simulated = SimulatedRadio(USUAL_S)
    radio = guarded(simulated, 0.2)
    await radio.fit_guard(TUNINGS_HZ)
    usual_s, timed = radio.guard_s, simulated.timed
    for _ in range(3):
        await run_round(radio)
    assert (usual_s < 0.07, simulated.timed) == (True, timed)

    simulated.set_delays((0.2, 0.25))
    for _ in range(2):
        with suppress(RadioError):
            await run_round(radio)
    assert 0.25 < radio.tuner_state.retune_s < 0.3
    await run_round(radio)

    simulated.set_delays(USUAL_S)
    simulated.elapsed_s += 60
    await run_round(radio)
    assert radio.guard_s == usual_s


@pytest.mark.parametrize(
    "world", [{"burst_s": 0.03}, {"burst_s": 0.1}, {"environment": "town"}], ids=str
)
async def test_bursts_and_fading_raise_no_alarm_even_on_beacons_that_look_alike(world, caplog):
    simulated = SimulatedRadio(USUAL_S, offsets_hz=[50e3] * 4, **world)
    radio = guarded(simulated, 0.065)
    for _ in range(12):
        await run_round(radio)
    assert not caplog.records
    assert simulated.timed <= 7
