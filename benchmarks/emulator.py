"""How fast the emulator renders the default scenario on one core."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

from threadpoolctl import threadpool_limits

from soop_beacon_emu.scenario import load_scenario
from soop_beacon_emu.waveforms.catalogue import build_waveform
from soop_protocol.recording import Dwell

REPEATS = 50


def cpu_s(work: Callable[[], object]) -> float:
    started_s = time.process_time()
    work()
    return time.process_time() - started_s


def main() -> None:
    scenario = load_scenario(None)
    names = [beacon.id for beacon in scenario.beacons]
    setup_s = sum(cpu_s(partial(scenario.transmitter, name, 0)) for name in names)
    build_waveform.cache_clear()
    tracemalloc.start()
    air = [scenario.transmitter(name, 0) for name in names]
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(f"{len(air)} waveforms: {setup_s:.2f} s, {held_bytes / 1e6:.0f} MB")

    receiver, carrier_hz = scenario.receiver("a", 0), scenario.beacons[0].frequency_hz
    for label, detune_hz in (("inside the band", 0.0), ("across its edge", 500e3)):
        dwell = Dwell(frequency_hz=carrier_hz + detune_hz, start_s=0, duration_s=scenario.dwell_s)
        times_s = [cpu_s(partial(receiver.snippet, air, n * 10**9, dwell)) for n in range(REPEATS)]
        median_s = statistics.median(times_s)
        print(
            f"a dwell, beacon {label}: median {median_s * 1e3:.1f} ms "
            f"({scenario.dwell_s / median_s:.1f} times real time), best {min(times_s) * 1e3:.1f} ms"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
