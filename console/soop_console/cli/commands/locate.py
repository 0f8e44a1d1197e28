"""`soopnav locate`: a fix from two agents' recordings of one round."""

from typing import Annotated

import typer

from soop_console.cli import options
from soop_console.cli.options import flag


def locate(
    context: typer.Context,
    first: options.First,
    second: options.Second,
    site_file: options.SiteFile,
    agent_alt: options.AgentAlt = None,
    static: options.Static = None,
    anchor: options.Anchor = None,
    oscillator: options.Oscillator = None,
    acceleration: options.Acceleration = None,
    max_delay: options.MaxDelay = None,
    max_skew: options.MaxSkew = None,
    max_error: options.MaxError = None,
    environment: options.Environment = None,
    format: options.Format = None,
    sample_rate: options.SampleRate = None,
    frequency: Annotated[str | None, flag("HZ", "The tuning of a file that states none.")] = None,
    tunings: options.Tunings = None,
    as_json: options.Json = False,
) -> None:
    """Compute a fix from two agents' recordings of one round.

    Flags override the site file. Exits 0 if the fix is ok, 3 if it is not, and 2 on bad input.
    """
    from soop_console.cli.results import finish_with_fix
    from soop_formats import read_site
    from soop_formats.coarse_stamps import with_coarse_stamps
    from soop_formats.recordings import load_round

    site = options.override(read_site(site_file), context.params)
    stored = options.open_pair(first, second, context.params)
    recordings = load_round(*stored)

    import soop_estimation  # Slow to import, so bad input is refused first.

    finish_with_fix(with_coarse_stamps(soop_estimation.locate(site, *recordings), stored), as_json)
