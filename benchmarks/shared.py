"""Cold rounds with nine towers on three frequencies, and moving agents.

python -m benchmarks.shared [TABLE ...] [--seeds 100] [--first-seed 16000]

The tables are `accuracy`, which is the default, `tracks`, `troubles`, `swaps`, `thin` and `costs`.
"""

import argparse
from collections import Counter
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import trials
from benchmarks.speed import round_costs
from support.multipath_trials import TRACKED_ROUNDS, Figures
from support.shared_cases import TROUBLES
from support.shared_trials import Case, swap_trial, thin_trial, trial

CASES = {
    "Own signals": Case("own"),
    "One signal, blind, with an anchor": Case("one", anchored=True),
    "DAB with TII": Case("dab"),
    "One signal, blind": Case("one"),
}
MAIN_CASES = dict(list(CASES.items())[:3])
CONDITIONS = ("ideal", 6), ("open", 6), ("suburb", 6), ("town", 6), ("open", 20)
"""The environment, and the spread of the towers' levels in dB."""
BUDGETS = 512_000, 64_000, 16_000


def run(case, seeds, rounds=1):
    return trials.on_all_cores(partial(trial, case, count=rounds), seeds)


def cold(case, seeds):
    return Figures.of([each.fixes[0] for each in run(case, seeds)])


def columns(figures):
    return {
        "`ok`": f"{figures.ok} of {figures.count}",
        "Median (m)": f"{figures.median_m:.1f}".replace("inf", "no fix"),
        "95th percentile (m)": f"{figures.p95_m:.1f}".replace("inf", "no fix"),
        "Outside 99.9%": figures.wrong,
    }


def accuracy(seeds):
    trials.print_table(
        [
            {"Case": name, "Channel": f"`{environment}`", "Levels within": f"{spread_db} dB"}
            | columns(
                cold(case._replace(environment=environment, level_spread_db=spread_db), seeds)
            )
            for name, case in CASES.items()
            for environment, spread_db in CONDITIONS
        ]
    )


def tracks(seeds):
    rows = []
    for name, case in CASES.items():
        runs = run(case._replace(environment="suburb"), seeds[::5], TRACKED_ROUNDS)
        every = Figures.of([score for each in runs for score in each.tracks])
        last = columns(Figures.of([each.tracks[-1] for each in runs]))
        rows.append({"Case": name} | last | {"In any round": f"{every.wrong} of {every.ok}"})
    print("The track in `suburb` after 20 s, on every fifth seed:\n")
    trials.print_table(rows)


def troubles(seeds):
    def cell(case, trouble):
        figures = cold(case._replace(environment="open", trouble=trouble), seeds[::5])
        return f"{figures.ok} / {figures.wrong}"

    print(f"Of {len(seeds[::5])} rounds in `open`, those `ok` / those also outside 99.9%:\n")
    trials.print_table(
        [
            {"Trouble": trouble} | {name: cell(case, trouble) for name, case in MAIN_CASES.items()}
            for trouble in TROUBLES
        ]
    )


def swaps(seeds):
    def row(case):
        one = partial(swap_trial, case._replace(environment="open"), most_rounds=12)
        outcomes = trials.on_all_cores(one, seeds[::2])
        rounds = [each.rounds for each in outcomes if each.score.ok]
        named = Counter(each.named for each in outcomes)
        return {
            "`ok` within 12 rounds": f"{len(rounds)} of {len(outcomes)}",
            "In round, median and worst": f"{np.median(rounds):.0f}, {max(rounds)}",
            "Position outside 99.9%": sum(each.score.is_wrong for each in outcomes),
            "Velocity outside 99.9%": sum(each.is_velocity_outside for each in outcomes),
            "Right agent named": named["swapped"],
            "Wrong agent named": named["sound"],
        }

    print("The first `ok` fix in `open` with I and Q swapped at one agent, on every other seed:\n")
    trials.print_table([{"Case": name} | row(case) for name, case in MAIN_CASES.items()])


def thin(seeds):
    def cells(case):
        one = partial(thin_trial, case._replace(environment="open"), budgets=BUDGETS)
        by_budget = map(Figures.of, zip(*trials.on_all_cores(one, seeds[::5]), strict=True))
        return {
            f"{budget // 1000} kB": f"{each.ok} / {each.wrong}, {each.median_m:.0f} m"
            for budget, each in zip(BUDGETS, by_budget, strict=True)
        }

    print(f"Of {len(seeds[::5])} locked rounds in `open`, `ok` / outside 99.9%, and the median:\n")
    trials.print_table([{"Case": name} | cells(case) for name, case in MAIN_CASES.items()])


def costs(seeds):
    def row(case):
        with threadpool_limits(1):
            times = [round_costs(case.scenario(seed), 3, needs_fix=False) for seed in seeds[::10]]
        unit_s, locked_s, cold_s = np.transpose(times)[:3]
        return {"Unit": f"{1e3 * np.median(unit_s):.0f} ms"} | {
            name: f"{np.median(units):.1f}, at worst {units.max():.1f}"
            for name, units in (("Locked", locked_s / unit_s), ("Cold", cold_s / unit_s))
        }

    print("Units of CPU time for a round in `open`, on every tenth seed:\n")
    trials.print_table(
        [
            {"Case": name, "Towers listed": count}
            | row(case._replace(environment="open", trouble=trouble))
            for name, case in MAIN_CASES.items()
            for count, trouble in ((9, "none"), (64, "64 listed"))
        ]
    )


def main():
    tables = {each.__name__: each for each in (accuracy, tracks, troubles, swaps, thin, costs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", default=["accuracy"])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=16000)
    flags = parser.parse_args()
    if unknown := set(flags.tables) - set(tables):
        parser.error(f"there is no table {unknown.pop()}; use {', '.join(tables)}")
    for name in flags.tables:
        tables[name](range(flags.first_seed, flags.first_seed + flags.seeds))


if __name__ == "__main__":
    main()
