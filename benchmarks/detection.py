"""How faint a locked beacon may be, and how often noise passes for one.

python -m benchmarks.detection [--rounds 200] [--dwells 4000] [--first-seed 0]
"""

import argparse
from functools import partial

import numpy as np

from benchmarks import trials
from soop_beacon_emu.offline import emulate_round, random_scenario
from soop_console.study import scoring
from soop_estimation import Locator, measure
from soop_estimation.measuring.find import find
from soop_estimation.measuring.pair import Line, Pair, Window
from soop_estimation.measuring.refine import refine
from soop_protocol import Snippet

WIDEBAND = ("dab", "lte", "noise")


def faded_round(snr_db, seed):
    """Lock at 10 dB, then fade every beacon. Gives the observations' errors in their sigmas."""
    scenario = random_scenario(seed, waveforms=WIDEBAND)
    locator = Locator(scenario.site())
    locator.locate(*emulate_round(scenario, 1).recordings)
    faded = emulate_round(scenario.model_copy(update={"snr_db": snr_db}), 2)
    fix = locator.locate(*faded.recordings)
    scores = [
        (
            (report.tdoa_s - faded.true_tdoa_s(report.id, report.at_s)) / report.tdoa_sigma_s,
            (report.fdoa_hz - faded.true_fdoa_hz(report.id, report.at_s)) / report.fdoa_sigma_hz,
        )
        for report in fix.beacons
        if report.used
    ]
    missed = scoring.errors(fix, faded.truth) if fix.status == "ok" else None
    return scores, missed


def noise_is_detected(search, seed):
    rng = np.random.default_rng(seed)
    samples = rng.standard_normal((2, 2 * 131_072), np.float32).view(np.complex64)
    snippets = [Snippet(each, 2.048e6, 222e6) for each in samples]
    half_hz = (100e3, 540e3, 768e3)[seed % 3]
    pair, line = Pair.within(*snippets, 222e6 - half_hz, 222e6 + half_hz), Line(0, 4e-3, 30e-6)
    if search == "locked":
        return refine(pair, line) is not None
    if search == "near the clock":
        return find(pair, Window(line, 400e-6, 4e-6)) is not None
    return measure(*snippets, bandwidth_hz=2 * half_hz, max_delay_s=0.01, max_skew_ppm=20).detected


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--dwells", type=int, default=4000)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    seeds = partial(range, options.first_seed)

    rows = []
    for snr_db in (-12, -15):
        rounds = seeds(options.first_seed + options.rounds)
        results = trials.on_all_cores(partial(faded_round, snr_db), rounds)
        scores = [score for each, _ in results for score in each]
        fixes = [missed for _, missed in results if missed]
        inside = np.array([each.position_chi_square for each in fixes]) < scoring.ELLIPSE_95
        rows.append(
            {
                "Locked, at": f"{snr_db} dB",
                "Dwells used": f"{len(scores) / (8 * options.rounds):.1%}",
                "Error / stated sigma": f"{scoring.rms(scores):.2f}",
                "`ok`": f"{len(fixes) / options.rounds:.1%}",
                "In the 95% ellipse": f"{inside.mean():.1%}",
                "Median error": f"{np.median([each.position_m for each in fixes]):.0f} m",
            }
        )
    trials.print_table(rows)

    rows = []
    for search, share in (("locked", 2.5), ("near the clock", 1), ("cold", 0.25)):
        dwells = seeds(options.first_seed + round(share * options.dwells))
        found = trials.on_all_cores(partial(noise_is_detected, search), dwells)
        rows.append({"Search of noise alone": search, "Dwells": len(found), "Detected": sum(found)})
    trials.print_table(rows)


if __name__ == "__main__":
    main()
