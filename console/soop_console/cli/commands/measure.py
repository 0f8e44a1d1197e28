"""`soopnav measure`: the TDOA and FDOA of one signal in two recordings."""

from typing import Annotated

import typer

from soop_console.cli import options
from soop_console.cli.options import flag
from soop_formats.quantities import DURATION, NARROWEST_BARE_FRACTION, NARROWEST_CHANNEL_HZ
from soop_protocol import Settings


def measure(
    context: typer.Context,
    first: options.First,
    second: options.Second,
    format: options.Format = None,
    sample_rate: options.SampleRate = None,
    frequency: Annotated[
        str | None, flag("HZ", "The signal's carrier, and the tuning of a file that states none.")
    ] = None,
    bandwidth: Annotated[
        str | None, flag("HZ", "The signal's width (default: found from the data).")
    ] = None,
    max_delay: options.MaxDelay = None,
    max_skew: options.MaxSkew = None,
    tunings: options.Tunings = None,
    every: Annotated[
        str | None, flag("S", "Measure each interval of this length, over the whole files.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure one signal's TDOA and FDOA in two recordings.

    Both are second minus first. Exits 0 on a detection, 3 without one, and 2 on bad input.
    """
    from soop_formats.overlap import Overlap

    limits = options.override(Settings(), context.params)
    carrier_hz = options.frequency_hz(frequency)
    every_s = options.parse("--every", every, DURATION)
    stored = options.open_pair(first, second, context.params)
    overlaps = [Overlap.of(*stored, carrier_hz)]
    if tunings:
        overlaps = Overlap.in_turn(*stored, carrier_hz)
    narrowest_hz = NARROWEST_BARE_FRACTION * overlaps[0].sides[0].capture.frequency_hz
    bandwidth_hz = options.hertz("--bandwidth", bandwidth, min(narrowest_hz, NARROWEST_CHANNEL_HZ))

    # Slow to import, so bad input is refused first.
    from soop_console.cli.measurements import print_measurements
    from soop_estimation.measuring.measure import SignalSearch

    search = SignalSearch(carrier_hz, bandwidth_hz, limits.max_delay_s, limits.max_skew_ppm)
    print_measurements(overlaps, search, every_s, as_json)
