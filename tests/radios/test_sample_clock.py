from fractions import Fraction

import numpy as np
import pytest

from soop_agent.radios.device import RadioError, SamplesLostError
from soop_agent.radios.rtl_rates import true_rate_hz
from soop_agent.radios.sample_clock import SampleClock

HOST_NS = 1_800_000_000 * 10**9
BLOCK, BLOCK_NS = 131_072, 64_000_000


def new_clock():
    return SampleClock(Fraction(2_048_000), HOST_NS)


@pytest.mark.parametrize("ppm", [-150, 0, 150])
def test_the_clock_follows_its_crystal_smoothly_between_jittery_blocks(ppm):
    clock, rng, errors_ns = new_clock(), np.random.default_rng(1), []
    for n in range(1, 10_000):  # by the end, host time is 96 ms out
        arrived_ns = round(n * BLOCK_NS / (1 + ppm * 1e-6) + min(rng.exponential(4e6), 30e6))
        clock.advance(n * BLOCK, arrived_ns)
        for asked_ns in (arrived_ns, arrived_ns + 30_000_000):
            errors_ns.append(clock.now_ns(asked_ns) - HOST_NS - asked_ns * (1 + ppm * 1e-6))
    assert np.abs(errors_ns).max() < 2e6


def test_a_year_of_an_inexact_rate_loses_no_sample():
    clock = SampleClock(true_rate_hz(2e6), HOST_NS)
    index = 2_000_000 * 86_400 * 365
    assert clock.index_at(clock.reading_ns(index) - 1) == index
    assert clock.index_at(clock.reading_ns(index) + 1) == index + 1
    gained_ns = 86_400 * 365 * 10**9 - (clock.reading_ns(index) - HOST_NS)
    assert gained_ns / (86_400 * 365) == pytest.approx(26.5, abs=0.05)


@pytest.mark.parametrize("rate_hz", [1_024_000, 1_920_000, 2_048_000, 2_400_000])
def test_the_usual_rates_are_exact(rate_hz):
    assert true_rate_hz(rate_hz) == rate_hz


def feed(clock, arrival_ns):
    for n in range(1, 200):
        clock.advance(n * BLOCK, round(arrival_ns(n)))


def test_a_backlog_that_drains_is_no_fault():
    clock = new_clock()
    feed(clock, lambda n: max(n * BLOCK_NS, 5e9 + n * 20e6 if n > 20 else 0))
    assert clock.on_time_count == 199 * BLOCK


def test_a_lost_block_is_noticed_and_resynchronising_does_not_step_the_clock():
    clock = new_clock()
    with pytest.raises(SamplesLostError, match=r"about 6[34] ms"):
        feed(clock, lambda n: (n + (n > 20)) * BLOCK_NS)
    assert clock.on_time_count == 20 * BLOCK
    clock.synchronise(BLOCK, 60 * 10**9)
    assert clock.reading_ns(BLOCK) == clock.now_ns(60 * 10**9)
    assert abs(clock.reading_ns(BLOCK) - HOST_NS - 60 * 10**9) < 2e6


@pytest.mark.parametrize(
    ("speed", "said"),
    [
        (0.5, "1.024 MS/s for 2.048.*power supply"),
        (1.25, "2.560 MS/s for 2.048.*ignores the rate"),
        (2, "4.096 MS/s for 2.048.*16-bit samples"),
    ],
)
def test_a_stream_at_another_rate_is_named(speed, said):
    clock = new_clock()
    with pytest.raises(RadioError, match=said):
        feed(clock, lambda n: n * BLOCK_NS / speed)
