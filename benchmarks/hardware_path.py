"""Two agents on two `emulate-radio` servers, through Mosquitto: errors against their covariance.

python -m benchmarks.hardware_path [--rounds 50] [--scenario FILE] [--guard auto]

The usual world is the default scenario with TCXO wander, and tuners that take 20 to 50 ms.
"""

import argparse
import math
import statistics
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from soop_console.demo.score import Score
from soop_formats.timestamps import parse_time_ns
from support.hardware_pair import run_pair, usual_scenario


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=50)
    parser.add_argument("--scenario")
    parser.add_argument("--guard", default="0.2")
    flags = parser.parse_args()
    started_s, score = time.monotonic(), Score()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scenario = flags.scenario or usual_scenario(folder)
        fixes = run_pair(scenario, flags.rounds, folder, f"--guard={flags.guard}")
    for checked in fixes:
        score.add(checked)
        if (fix := checked.fix).status != "ok":
            print(f"round {fix.round} at {fix.solved_by}: {fix.status}: {fix.reason}")
    print(f"{score}; {time.monotonic() - started_s:.0f} s")
    times_s = sorted({parse_time_ns(each.fix.time) / 1e9 for each in fixes if each.fix.time})
    if gaps_s := [later - earlier for earlier, later in pairwise(times_s)]:
        median_s, mean_s = statistics.median(gaps_s), statistics.mean(gaps_s)
        print(f"a round every {median_s:.2f} s at the median, and {mean_s:.2f} s on average")
    if score.scored:
        squares = [each.error.chi_square for each in fixes if each.fix.status == "ok"]
        ratio = math.sqrt(statistics.mean(squares) / 2)
        print(f"errors are {ratio:.2f} times their sigmas; worst chi-square {max(squares):.1f}")
    return 0 if score.ok_fixes == 2 * flags.rounds else 3


if __name__ == "__main__":
    sys.exit(main())
