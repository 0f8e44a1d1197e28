"""The long runs behind docs/explanation/reliability.md:  python -m benchmarks.reliability RUN

Each prints JSON Lines, and exits with status 1 if it misses its target.
"""

import argparse
import asyncio
import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from support.reliability.capacity import capacity
from support.reliability.clocks import CASES, MAX_ERROR_M, run_case
from support.reliability.slow_link import slow_link
from support.reliability.soak import soak
from support.reliability.stress import stress_runs

MAX_GROWTH_PERCENT = 10


def _rounds(_, rounds):
    with ProcessPoolExecutor() as pool:
        yield stress_runs(rounds or 10_000, pool.map), True  # a violation raises


def _clocks(*_):
    for name, case in CASES.items():
        result = run_case(case)
        passed = result["ok"] >= case.rounds - len(case.steps)
        yield {"case": name} | result, passed and result["worst_error_m"] < MAX_ERROR_M


def _link(folder, rounds):
    result = asyncio.run(slow_link(folder, rounds or 10))
    yield result, min(result["ok"]) == result["rounds"]
    (thin := folder / "thin").mkdir()
    result = asyncio.run(slow_link(thin, rounds or 10, bytes_per_s=12e3))
    yield result, not result["breaks"] and min(result["ok"]) >= result["rounds"] - 1


def _soak(folder, rounds):
    result = soak(folder, rounds or 1000)
    steady = all(node["growth_percent"] < MAX_GROWTH_PERCENT for node in result["memory"].values())
    whole = not any(agent["logged_then_lost"] for agent in result["agents"].values())
    yield result, steady and whole


def _capacity(folder, rounds):
    for result in asyncio.run(capacity(folder, seconds=rounds or 5)):
        yield result, True  # a measurement, with no target


RUNS = {"rounds": _rounds, "clocks": _clocks, "link": _link, "soak": _soak, "capacity": _capacity}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", choices=RUNS)
    parser.add_argument("--rounds", type=int, help="in place of the run's own; not for `clocks`")
    arguments, missed = parser.parse_args(), False
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        for result, passed in RUNS[arguments.run](Path(folder), arguments.rounds):
            print(json.dumps(result), flush=True)
            missed |= not passed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
