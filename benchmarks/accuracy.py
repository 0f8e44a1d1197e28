"""Errors against the exact Cramér-Rao bound, over random geometries under the paper's model.

python -m benchmarks.accuracy [--rounds 200] [--first-seed 0] [--plot docs/accuracy.png]
"""

import argparse
from collections import defaultdict
from functools import partial

import numpy as np

from benchmarks import trials
from soop_beacon_emu.offline import emulate_round, random_scenario
from soop_console.study import scoring
from soop_estimation import locate

HARD = {"skew_ppm": 200, "offset_s": 0.02, "speed_mps": 80}
EXTREME = {"skew_ppm": (200, 200), "offset_s": (0.02, 0.02), "speed_mps": (80, 80)}
SNRS_DB = (-5, 0, 10, 20, 25)
CONDITIONS = {
    **{f"{snr_db} dB": {"snr_db": snr_db, **HARD} for snr_db in SNRS_DB},
    "-5 dB, all at the limit": {"snr_db": -5, **EXTREME},
    "25 dB, all at the limit": {"snr_db": 25, **EXTREME},
    # At this skew a 1.8 MHz signal at 500 MHz would leave the band.
    "10 dB, 1,000 ppm": {"skew_ppm": (1000, 1000), "waveforms": ("dab", "dab", "dab", "fm")},
}
KINDS = ("noise", "dab", "lte", "gmsk", "fm")


def trial(condition, seed):
    """One cold round: every error over its bound, as lists by name."""
    emulated = emulate_round(random_scenario(seed, **condition))
    skew_ppm = max(200, np.max(condition.get("skew_ppm", 0)))
    fix = locate(emulated.site.model_copy(update={"max_skew_ppm": skew_ppm}), *emulated.recordings)
    bounds = scoring.dwell_bounds(emulated)
    scores = defaultdict(list, ok=[fix.status == "ok"])
    scores["started"] = [sum(report.tdoa_s is not None for report in fix.beacons) >= 6]
    for report, bound in zip(fix.beacons, bounds, strict=True):
        if report.tdoa_s is not None:
            kind = emulated.scenario.beacon(report.id).waveform
            late_s = report.tdoa_s - emulated.true_tdoa_s(report.id, report.at_s)
            high_hz = report.fdoa_hz - emulated.true_fdoa_hz(report.id, report.at_s)
            scores[kind, "tdoa"].append(late_s / bound.tdoa_sigma_s)
            scores[kind, "fdoa"].append(high_hz / bound.fdoa_sigma_hz)
            scores["in own sigmas"] += [
                late_s / report.tdoa_sigma_s,
                high_hz / report.fdoa_sigma_hz,
            ]
    if fix.status == "ok":
        missed = scoring.errors(fix, emulated.truth)
        position_m, velocity_mps = scoring.round_bounds(emulated, bounds)
        scores["position"] += list(missed.position_m / position_m)
        scores["velocity"] += list(missed.velocity_mps / velocity_mps)
        scores["inside"] += list(missed.position_chi_square < scoring.ELLIPSE_95)
        scores["error_m"] += list(missed.position_m)
        scores["bound_m"] += list(position_m)
    return scores


def run(condition, seeds, each=trials.on_all_cores):
    pooled = defaultdict(list)
    for scores in each(partial(trial, condition), seeds):
        for name, values in scores.items():
            pooled[name] += values
    return pooled


def fix_row(name, scores):
    return {
        "Condition": name,
        "Cold starts": f"{np.mean(scores['started']):.1%}",
        "`ok`": f"{np.mean(scores['ok']):.1%}",
        "Position / bound": f"{scoring.rms(scores['position']):.2f}",
        "Velocity / bound": f"{scoring.rms(scores['velocity']):.2f}",
        "In the 95% ellipse": f"{np.mean(scores['inside']):.1%}",
        "Median error": f"{np.median(scores['error_m']):.2g} m",
    }


def observation_row(name, scores):
    row = {"Condition": name}
    for kind in KINDS:
        ratios = [scoring.rms(scores[kind, what]) for what in ("tdoa", "fdoa")]
        row[kind] = "{:.2f}, {:.2f}".format(*ratios) if scores[kind, "tdoa"] else ""
    return row | {"Error / stated sigma": f"{scoring.rms(scores['in own sigmas']):.2f}"}


def plot(results, path):
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for snr_db in (-5, 10, 25):
        scores = results[f"{snr_db} dB"]
        left.loglog(scores["bound_m"], scores["error_m"], ".", ms=3, label=f"{snr_db} dB")
    left.axline((1, 1), (10, 10), color="k", lw=1, label="error = bound")
    left.set(xlabel="RMS bound of the geometry (m)", ylabel="position error of one fix (m)")
    for what in ("position", "velocity"):
        ratios = [scoring.rms(results[f"{snr_db} dB"][what]) for snr_db in SNRS_DB]
        right.plot(SNRS_DB, ratios, "o-", label=what)
    right.axhline(1, color="k", lw=1)
    right.set(xlabel="in-band SNR (dB)", ylabel="RMS of error / bound", ylim=(0.8, 1.3))
    left.legend()
    right.legend()
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--plot")
    options = parser.parse_args()
    results = {}
    for index, (name, condition) in enumerate(CONDITIONS.items()):
        first = options.first_seed + index * options.rounds
        results[name] = run(condition, range(first, first + options.rounds))
    trials.print_table([fix_row(*result) for result in results.items()])
    trials.print_table([observation_row(*result) for result in results.items()])
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
