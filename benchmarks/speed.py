"""The estimator's cost on one core, as ratios within one run.

python -m benchmarks.speed [--rival-python PYTHON] [--plot docs/explanation/speed.png]

--rival-python names a Python 3.12 that has gri-iqp, to time its `caf_estimate` as well.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

from benchmarks import trials
from soop_beacon_emu.offline import emulate_round, reference_scenario
from soop_beacon_emu.scenario import load_scenario
from soop_estimation import Locator, locate, measure
from soop_protocol import Snippet

RATE_HZ, MAX_DELAY_S, MAX_DOPPLER_HZ = 2.048e6, 0.01, 2000.0
# So high that the stretch is negligible, since the rivals ignore it.
CARRIER_HZ = 5.8e9

RIVAL = """
import sys, time, numpy as np
from gri_iqp import CafSearchRange, Stream, caf_estimate
from gri_nsepoch import Time
path, fs, fc, delay, doppler = sys.argv[1], *map(float, sys.argv[2:])
epoch = Time(s=0.0)
streams = [
    Stream(data=x, start_time=epoch, fs=fs, fc=fc, f_min=fc - fs / 2, f_max=fc + fs / 2,
           phase_epoch=epoch)
    for x in np.load(path)
]
window = CafSearchRange(tau_range=(-delay, delay), tau_dot_range=(-doppler / fc, doppler / fc))
began = time.process_time()
found = caf_estimate(*streams, window, snr_threshold=100.0)
peak = max((point for group in found.detections for point in group.points), key=lambda p: p.snr)
print(time.process_time() - began, -peak.tdoa, peak.tdoadot * fc)
"""


def seconds(function):
    began = time.process_time()
    function()
    return time.process_time() - began


def peak_bytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def round_costs(scenario, count, needs_fix=True):
    """Median seconds for the unit, a locked round and a cold one, timed in turn; then memory."""
    locator, times = Locator(scenario.site()), []
    for number in range(1, count + 2):
        emulated = emulate_round(scenario, number)
        recordings, fixes = emulated.recordings, []
        snippets = [snippet.samples for each in recordings for snippet in each.snippets]

        def unit(snippets=snippets):
            for samples in snippets:
                fft.fft(samples)

        def locked(recordings=recordings, fixes=fixes):
            fixes.append(locator.locate(*recordings))

        def cold(recordings=recordings, fixes=fixes):
            fixes.append(locate(scenario.site(), *recordings))

        times.append([min(seconds(unit), seconds(unit)), seconds(locked), seconds(cold)])
        if needs_fix and any(fix.status == "none" for fix in fixes):
            sys.exit(f"round {number} gave no fix, so its time means nothing")
    size = sum(samples.nbytes for samples in snippets)
    return *np.median(times[1:], axis=0), peak_bytes(locked) / size, peak_bytes(cold) / size


def faint_pair(count=262_144, lag=12_345, doppler_hz=-1234.5):
    """White signal at 0 dB."""
    signal, *noises = np.random.default_rng(0).normal(size=(3, count + lag, 2)) @ [1, 1j]
    shifted = signal * np.exp(2j * np.pi * doppler_hz / RATE_HZ * np.arange(len(signal)))
    return np.array([(signal + noises[0])[lag:], (shifted + noises[1])[:count]], np.complex64)


def one_inverse_fft_per_bin(first, second):
    reach = round(MAX_DELAY_S * RATE_HZ)
    size = fft.next_fast_len(len(first) + reach)
    ours, theirs = fft.fft(first, size).conj(), fft.fft(second, size)
    lags, bins = np.arange(-reach, reach + 1), round(MAX_DOPPLER_HZ / RATE_HZ * size)
    best = (0, 0, 0)
    for shift in range(-bins, bins + 1):
        row = np.abs(fft.ifft(np.roll(theirs, -shift) * ours, overwrite_x=True)[lags])
        best = max(best, (row.max(), lags[row.argmax()] / RATE_HZ, shift * RATE_HZ / size))
    return best[1:]


def search_costs(rival_python):
    """Seconds, TDOA and FDOA of each way of searching the whole plane."""
    pair = faint_pair()

    def ours():
        snippets = [Snippet(samples, RATE_HZ, CARRIER_HZ) for samples in pair]
        skew_ppm = 1e6 * MAX_DOPPLER_HZ / CARRIER_HZ
        found = measure(*snippets, max_delay_s=MAX_DELAY_S, max_skew_ppm=skew_ppm)
        return found.tdoa_s, found.fdoa_hz

    results = {"soopnav `measure`": (np.median([seconds(ours) for _ in range(5)]), *ours())}
    began = time.process_time()
    answer = one_inverse_fft_per_bin(*pair)
    results["One inverse FFT per Doppler bin"] = (time.process_time() - began, *answer)
    if rival_python:
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder) / "pair.npy", pair)
            numbers = map(str, (RATE_HZ, CARRIER_HZ, MAX_DELAY_S, MAX_DOPPLER_HZ))
            printed = subprocess.check_output([rival_python, "-c", RIVAL, path, *numbers])
        results["gri-iqp `caf_estimate`"] = tuple(map(float, printed.split()))
    return results


def plot(dwells_s, costs, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    names = ("one FFT of every snippet", "locked round", "cold round")
    for name, times_s in zip(names, np.transpose(costs), strict=False):
        axes.loglog(1e3 * np.array(dwells_s), 1e3 * times_s, "o-", label=name)
    axes.loglog(1e3 * np.array(dwells_s), 8e3 * np.array(dwells_s), "k:", label="time on the air")
    axes.set(xlabel="dwell (ms)", ylabel="CPU time for a round of 8 beacons (ms)")
    axes.legend()
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rival-python")
    parser.add_argument("--plot")
    options = parser.parse_args()
    default, dwells_s = load_scenario(None), (0.064, 0.2, 0.64)
    scenarios = [default.model_copy(update={"dwell_s": dwell_s}) for dwell_s in dwells_s]
    costs = [round_costs(each, count) for each, count in zip(scenarios, (9, 3, 3), strict=True)]
    named = {
        f"default, {1e3 * s:g} ms dwells": cost for s, cost in zip(dwells_s, costs, strict=True)
    }
    named["city"] = round_costs(load_scenario("city"), 9)
    for environment in ("ideal", "open", "town"):
        named[f"reference, `{environment}`"] = round_costs(reference_scenario(0, environment), 9)
    named["reference, `town`, standing"] = round_costs(
        reference_scenario(0, "town", moving=False), 9
    )
    trials.print_table(
        [
            {
                "Scenario": name,
                "Unit": f"{1e3 * unit:.0f} ms",
                "Locked": f"{locked / unit:.1f} units, {1e3 * locked:.0f} ms",
                "Cold": f"{cold / unit:.1f} units, {1e3 * cold:.0f} ms",
                "Memory over the snippets' size": f"{locked_size:.2f} locked, {cold_size:.2f} cold",
            }
            for name, (unit, locked, cold, locked_size, cold_size) in named.items()
        ]
    )
    locked, cold = np.divide(costs[-1], costs[0])[1:3]
    print(f"Ten times the dwell takes {locked:.1f} times as long locked, and {cold:.1f} cold.\n")

    results = search_costs(options.rival_python)
    fastest_s = results["soopnav `measure`"][0]
    trials.print_table(
        [
            {
                "Search": name,
                "Time": f"{time_s:.3g} s",
                "Ratio": f"{time_s / fastest_s:.0f}",
                "TDOA": f"{1e6 * tdoa_s:.3f} µs",
                "FDOA": f"{fdoa_hz:.1f} Hz",
            }
            for name, (time_s, tdoa_s, fdoa_hz) in results.items()
        ]
    )
    if options.plot:
        plot(dwells_s, costs, options.plot)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
