"""What GNSS teaches the track about misplaced towers, and how soon false GNSS is rejected.

python -m benchmarks.gnss [outage] [suburb] [survey] [--seeds 50] [--first-seed 5000]

`outage` also tries the spoofing, on the same drives.
"""

import argparse
from functools import partial

import numpy as np

from benchmarks import trials
from soop_protocol.values.ellipse import CHI_SQUARE_999
from support import gnss_trials
from support.gnss_trials import LEARNING_S, ROUND_S, Drive

SPOOFS = {"jump_m": 100}, *({"walk_mps": each} for each in (1, 3, 20))
LONGEST_WALK_S = 80


def _stories(environment, is_spoofed, seed):
    scenario = gnss_trials.misplaced(seed, environment)
    last_s = max(gnss_trials.end_s(scenario), (LEARNING_S + LONGEST_WALK_S) * is_spoofed)
    drive = Drive.of(scenario, np.arange(ROUND_S, last_s + ROUND_S, ROUND_S))
    learning = drive.start()
    true = [*learning.go_on(LEARNING_S)]
    outages = {"25 s of GNSS": gnss_trials.after_an_outage(drive, learning.fork())}
    outages["no GNSS at all"] = gnss_trials.with_no_gnss(drive)
    if not is_spoofed:
        return outages, true, []
    unstated = drive.unstated()
    [*(unsure := unstated.start()).go_on(LEARNING_S)]
    outages["25 s of GNSS, no `position_sigma_m`"] = gnss_trials.after_an_outage(unstated, unsure)
    spoofs = [gnss_trials.spoofed(learning.fork(), seed, **each) for each in SPOOFS]
    return outages, [*true, *learning.go_on(np.inf)], spoofs


def _median_m(rounds):
    """A round with no `ok` track counts as the worst."""
    return np.median([[e.position_m for e in r.errors] or [np.inf] * 2 for r in rounds])


def _outside(rounds):
    good = [max(e.chi_square for e in each.errors) for each in rounds if each.errors]
    return f"{np.sum(np.greater(good, CHI_SQUARE_999))} of {len(good)}"


def _outage_row(name, drives):
    first, last, whole = ([r for each in drives for r in each[part]] for part in range(3))
    return {
        "Case": name,
        "`ok` tracks": f"{np.mean([bool(each.errors) for each in whole]):.0%}",
        "Median in the first 20 s (m)": f"{_median_m(first):.1f}",
        "After a kilometre (m)": f"{_median_m(last):.1f}",
        "In the worst drive (m)": f"{max(_median_m(each[1]) for each in drives):.0f}",
        "Outside 99.9%": _outside(whole),
    }


def _spoof_row(spoof, runs):
    is_jump = "jump_m" in spoof
    caught = [
        off_m < np.inf and len(rounds) <= 2 if is_jump else off_m < 75 for rounds, off_m in runs
    ]
    dragged_m = [
        max((e.position_m for r in rounds for e in r.errors), default=0) for rounds, _ in runs
    ]
    return {
        "False GNSS": "a jump of 100 m" if is_jump else f"a walk-off of {spoof['walk_mps']} m/s",
        "Rejected in time": f"{sum(caught)} of {len(runs)}",
        "Median offset then (m)": f"{np.median([off_m for _, off_m in runs]):.0f}",
        "Track's worst error until then, median (m)": f"{np.median(dragged_m):.0f}",
        "Its error then, median (m)": f"{_median_m([rounds[-1] for rounds, _ in runs]):.1f}",
        "Outside 99.9% until then": _outside([each for rounds, _ in runs for each in rounds]),
    }


def _print_stories(environment, is_spoofed, seeds):
    results = trials.on_all_cores(partial(_stories, environment, is_spoofed), seeds)
    outages, trues, spoofs = zip(*results, strict=True)
    rows = [_outage_row(f"`{environment}`, {n}", [each[n] for each in outages]) for n in outages[0]]
    trials.print_table(rows)
    if is_spoofed:
        trials.print_table([*map(_spoof_row, SPOOFS, zip(*spoofs, strict=True))])
    true = [each for rounds in trues for each in rounds]
    print(
        f"True GNSS was rejected in {sum('rejected' in each.statuses for each in true)} of "
        f"{len(true)} rounds. The median error was {_median_m(true):.1f} m, and {_outside(true)} "
        "tracks lay outside their 99.9% ellipse.\n"
    )


def survey(seeds):
    errors_m = np.array(trials.on_all_cores(gnss_trials.survey_trial, seeds))
    true_m = np.median(errors_m[:, 0, :, 0])
    rows = [
        {
            "Cold fixes with": name,
            "`ok`": f"{np.isfinite(each[..., 0]).mean():.0%}",
            "Median (m)": f"{np.median(each[..., 0]):.1f}",
            "Over the true towers'": f"{np.median(each[..., 0]) / true_m:.2f}",
            "In the worst drive (m)": f"{np.median(each[..., 0], axis=1).max():.0f}",
            "Outside 99.9%": f"{np.sum(each[..., 1] > CHI_SQUARE_999)} of {each[..., 1].size}",
        }
        for name, each in zip(
            ("the true towers", "the list", "the survey"), errors_m.swapaxes(0, 1), strict=True
        )
    ]
    trials.print_table(rows)


def main():
    tables = {
        "outage": partial(_print_stories, "open", True),
        "suburb": partial(_print_stories, "suburb", False),
        "survey": survey,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=", ".join(tables))
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=5000)
    options = parser.parse_args()
    for name in options.tables or tables:
        tables[name](range(options.first_seed, options.first_seed + options.seeds))


if __name__ == "__main__":
    main()
