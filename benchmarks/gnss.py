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
    scenario, onset_s = gnss_trials.misplaced(seed, environment), gnss_trials.onset_s(seed)
    last_s = max(gnss_trials.end_s(scenario), (onset_s + LONGEST_WALK_S) * is_spoofed)
    drive = Drive.of(scenario, np.arange(ROUND_S, last_s + ROUND_S, ROUND_S))
    learning = drive.start()
    true = [*learning.go_on(LEARNING_S)]
    outages = {"25 s of GNSS": gnss_trials.after_an_outage(drive, learning.fork())}
    outages["no GNSS at all"] = gnss_trials.with_no_gnss(drive)
    if not is_spoofed:
        return outages, [*true, *learning.go_on(np.inf)], []
    unstated = drive.unstated()
    [*(unsure := unstated.start()).go_on(LEARNING_S)]
    outages["25 s of GNSS, no `position_sigma_m`"] = gnss_trials.after_an_outage(unstated, unsure)
    outages["no GNSS at all, no `position_sigma_m`"] = gnss_trials.with_no_gnss(unstated)
    true += learning.go_on(onset_s)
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


def _spoof_name(spoof):
    return "a jump of 100 m" if "jump_m" in spoof else f"a walk-off of {spoof['walk_mps']} m/s"


def _worst_m(rounds):
    return max((e.position_m for each in rounds for e in each.errors), default=0)


def _detection_row(spoof, runs):
    caught = [
        run.offset_m < np.inf and len(run.undetected) <= 2
        if "jump_m" in spoof
        else run.offset_m < 75
        for run in runs
    ]
    offsets_m = [run.offset_m for run in runs]
    dragged_m = [_worst_m(run.undetected) for run in runs]
    return {
        "False GNSS": _spoof_name(spoof),
        "Rejected in time": f"{sum(caught)} of {len(runs)}",
        "Offset then, median and worst (m)": f"{np.median(offsets_m):.0f}, {max(offsets_m):.0f}",
        "Track's largest error until then, median and worst (m)": (
            f"{np.median(dragged_m):.0f}, {max(dragged_m):.0f}"
        ),
        "Outside 99.9%": _outside([each for run in runs for each in run.undetected]),
    }


def _aftermath_row(spoof, runs):
    later = [each for run in runs for each in run.later]
    false, true = [], []
    for run in runs:
        for side in (0, 1):
            (false if side in run.sides else true).extend(r.statuses[side] for r in run.later)
    return {
        "In the 30 s after rejecting": _spoof_name(spoof),
        "False GNSS used": f"{false.count('used')} of {len(false)}",
        "The peer's true GNSS used": f"{true.count('used')} of {len(true)}",
        "Track's error, median and worst (m)": f"{_median_m(later):.1f}, {_worst_m(later):.0f}",
        "Outside 99.9%": _outside(later),
    }


def _print_stories(environment, is_spoofed, seeds):
    results = trials.on_all_cores(partial(_stories, environment, is_spoofed), seeds)
    outages, trues, spoofs = zip(*results, strict=True)
    rows = [_outage_row(f"`{environment}`, {n}", [each[n] for each in outages]) for n in outages[0]]
    trials.print_table(rows)
    if is_spoofed:
        for row in (_detection_row, _aftermath_row):
            trials.print_table([*map(row, SPOOFS, zip(*spoofs, strict=True))])
    true = [each for rounds in trues for each in rounds]
    ellipse_m = np.median([each.ellipse_m for each in true if each.time_s > 2 * LEARNING_S])
    print(
        f"True GNSS was rejected in {sum('rejected' in each.statuses for each in true)} of "
        f"{len(true)} rounds. The median error was {_median_m(true):.1f} m, and {_outside(true)} "
        "tracks lay outside their 99.9% ellipse. "
        f"After {2 * LEARNING_S:.0f} s the median 95% ellipse reached {ellipse_m:.0f} m.\n"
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
