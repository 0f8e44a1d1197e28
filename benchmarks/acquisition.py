"""Narrow beacons, lost bytes, and what the hardest rounds cost.

python -m benchmarks.acquisition [narrow] [losses] [costs] [--rounds 50] [--first-seed 0]
"""

import argparse
import statistics
import time
import tracemalloc
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import trials
from soop_agent.unpacking import unpack_round
from soop_beacon_emu.offline import emulate_round, random_scenario
from soop_console.study import scoring
from soop_estimation import Locator
from soop_protocol.session.events import Solve
from soop_protocol.values.ellipse import CHI_SQUARE_999
from soop_protocol.wire.payload import pack
from support import hard_rounds, loss_trials

CONSECUTIVE = 9
"""So many rounds hold two thorough searches."""


def narrow(seeds):
    rows = []
    for bandwidth_hz in (5e3, 12.5e3, 25e3):
        results = trials.on_all_cores(partial(hard_rounds.narrow_trial, bandwidth_hz), seeds)
        scores = [score for each, _ in results for score in each]
        fixes = [errors for _, errors in results if errors]
        outside = sum(each.position_chi_square.max() > CHI_SQUARE_999 for each in fixes)
        rows.append(
            {
                "Bandwidth": f"{bandwidth_hz / 1e3:g} kHz",
                "Heard": f"{len(scores)} of {8 * len(seeds)}",
                "Fewest in a round": min(len(each) for each, _ in results),
                "Error / stated sigma": f"{scoring.rms(scores):.2f}",
                "`ok`": f"{len(fixes)} of {len(seeds)}",
                "Outside 99.9%": outside,
                "Median error": f"{np.median([each.position_m for each in fixes]):.0f} m",
            }
        )
    trials.print_table(rows)


def losses(seeds):
    rows = []
    for name in loss_trials.CASES:
        outcomes = trials.on_all_cores(partial(loss_trials.trial, name), seeds)
        rows.append(
            {
                "Case": name,
                "`ok`": f"{sum(each.is_ok for each in outcomes)} of {len(seeds)}",
                "Agent named": sum(each.is_named for each in outcomes),
                "The other agent blamed": sum(each.blames_the_other for each in outcomes),
                "`ok` in the next round": sum(each.is_ok_next for each in outcomes),
                "Fixes or tracks outside 99.9%": sum(each.outside for each in outcomes),
            }
        )
    trials.print_table(rows)


def _rounds(scenario, change=None):
    for number in range(1, CONSECUTIVE + 1):
        recordings = emulate_round(scenario, number).recordings
        yield change(number, *recordings) if change else recordings


def _cases(seed):
    """Each gives a site, and its rounds' recordings."""
    usual = random_scenario(seed)

    def peer(damage, **size):
        return lambda number, first, second: (first, damage(second, number, **size))

    def falls_silent(number, first, second):
        return first, hard_rounds.noise_alone(second, number) if number > 1 else second

    def longest_plan(number, *recordings):
        return [hard_rounds.longest_plan(r, 2 * number + n) for n, r in enumerate(recordings)]

    worlds = {
        "noise alone": (usual, peer(hard_rounds.noise_alone)),
        "noise after a lock": (usual, falls_silent),
        "I and Q swapped at the first agent": (hard_rounds.with_radios(usual, [0], swap_iq=True),),
        "at the second": (hard_rounds.with_radios(usual, [1], swap_iq=True),),
        "at both": (hard_rounds.with_radios(usual, [0, 1], swap_iq=True),),
        "wide beacons at -11 dB": (random_scenario(seed, snr_db=-11),),
        "5 kHz beacons at 0 dB": (hard_rounds.narrow_scenario(seed, 5e3, 0),),
        "12.5 kHz beacons at -10 dB, 1.6 GHz": (
            hard_rounds.narrow_scenario(seed, 12.5e3, -10, carriers_hz=1.6e9 + 3e6 * np.arange(8)),
        ),
        "a peer 3 times faster, with noise": (usual, peer(hard_rounds.largest_offer, faster=3.1)),
        "the largest offer, of noise": (usual, peer(hard_rounds.largest_offer, faster=15.7)),
        "the longest plan, of noise": (usual, longest_plan),
    }
    return {name: (world[0].site(), _rounds(*world)) for name, world in worlds.items()}


def _solved(locator, solve):
    began = time.process_time()
    fix = locator.locate(*unpack_round(solve))
    return time.process_time() - began, fix


def _solve_of(recordings):
    first, second = recordings
    return Solve(1, pack(first), pack(second), second.declared_offset_ns, "", 0)


def costs(seeds):
    """From the payloads to the fix. An ordinary cold round is timed beside every round."""
    ratios, firsts, peaks = {}, {}, {}
    for seed in seeds[:3]:
        ordinary = emulate_round(random_scenario(seed))
        usual = _solve_of(ordinary.recordings)
        for name, (site, rounds) in _cases(seed).items():
            locator, times_s, units_s, heard = Locator(site), [], [], []
            for solve in map(_solve_of, rounds):
                units_s.append(_solved(Locator(ordinary.site), usual)[0])
                time_s, fix = _solved(locator, solve)
                times_s.append(time_s)
                heard.append(sum(each.tdoa_s is not None for each in fix.beacons) >= 4)
            ratios.setdefault(name, []).extend(np.divide(times_s, statistics.median(units_s)))
            firsts.setdefault(name, []).append(heard.index(True) + 1 if any(heard) else "never")
            tracemalloc.start()
            _solved(Locator(site), solve)
            held = tracemalloc.get_traced_memory()[1] + len(solve.first.data + solve.second.data)
            tracemalloc.stop()
            peaks[name] = max(peaks.get(name, 0), held)
    trials.print_table(
        [
            {
                "Case": name,
                "Median round": f"{np.median(each):.1f}",
                "Worst round": f"{max(each):.1f}",
                "Memory": f"{peaks[name] / 1e6:.0f} MB",
                "Acquired in round": ", ".join(map(str, firsts[name])),
            }
            for name, each in ratios.items()
        ]
    )


def main():
    tables = {each.__name__: each for each in (narrow, losses, costs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=", ".join(tables))
    parser.add_argument("--rounds", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.tables or tables:
        tables[name](range(options.first_seed, options.first_seed + options.rounds))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
