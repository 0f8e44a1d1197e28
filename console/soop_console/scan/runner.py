"""Runs one scan: opens the radio, sweeps it, and keeps what was measured if that is cut short."""

from collections.abc import Callable
from dataclasses import dataclass

from soop_agent.radios.device import RadioError
from soop_console.scan.evaluation import evaluate
from soop_console.scan.gains import R820T_GAINS_DB, gain_steps_db
from soop_console.scan.report import Report
from soop_console.scan.sampling import Sampler
from soop_console.scan.sharing import Viewpoint
from soop_console.scan.sweep import Sweep
from soop_console.scan.tunings import schedule
from soop_estimation.bounds.area import middle_of
from soop_protocol import Site
from soop_protocol.values.base import Place

Progress = Callable[[int, int], None]
"""Takes the count of tunings that are done, and the count of all."""

_FIRST_GAIN_DB = 29.7
_LOWEST_MAST_M = 30.0
"""With no height for the radio, the lowest beacon is taken to stand this far above it."""


@dataclass
class Scan:
    site: Site
    at: tuple[float, ...] | None = None
    """The radio's latitude and longitude, and perhaps its height."""
    max_gain_db: float | None = None
    sweep: Sweep | None = None
    fault: str | None = None
    """How the radio failed, if it did so during the sweep."""

    async def run(self, radio: Sampler, progress: Progress = lambda *_: None) -> None:
        highest_db = R820T_GAINS_DB[-1] if self.max_gain_db is None else self.max_gain_db
        planned = schedule(self.site.fixed_beacons, radio.sample_rate_hz, radio.range_hz)
        sweep = self.sweep = Sweep(radio, planned, gain_steps_db(highest_db))
        total = len(planned.tunings)
        progress(0, total)
        try:
            await sweep.run(self.site, _FIRST_GAIN_DB, lambda: progress(len(sweep.spectra), total))
        except RadioError as error:
            self.fault = str(error)

    @property
    def is_complete(self) -> bool:
        sweep = self.sweep
        return sweep is not None and len(sweep.spectra) == len(sweep.schedule.tunings)

    def report(self) -> Report:
        """Return what was measured so far, with the reason if that is of no use."""
        if self.sweep is None:
            return Report(radio="", reason="stopped before the radio was open")
        report = evaluate(self.sweep, self.site, self._viewpoint())
        reason, warnings = None, report.warnings
        if not self.is_complete:
            done = f"{len(report.frequencies)} of {len(self.sweep.schedule.channels)} frequencies"
            reason = f"stopped after {done}"
            if self.fault:
                reason = f"the radio failed after {done}: {self.fault}"
        elif not report.heard_count:
            reason = "no listed beacon was heard; check the antenna, and the site's frequencies"
        is_placed = self.at or self.site.anchor or self.site.centre
        if not is_placed and any(each.method == "predicted_share" for each in report.beacons):
            warnings += (
                "shared frequencies were split as if the radio stood amid the towers; "
                "give its place as --at LAT,LON",
            )
        return report.model_copy(update={"reason": reason, "warnings": warnings})

    def _viewpoint(self) -> Viewpoint:
        site = self.site
        known = site.anchor or site.centre
        lat_deg, lon_deg, *alt_m = self.at or (
            (known.lat_deg, known.lon_deg) if known else middle_of(site)[:2]
        )
        if site.anchor:
            alt_m.append(site.anchor.alt_m)
        alt_m += site.agent_alt_m or ()
        alt_m.append(max(min(each.alt_m for each in site.fixed_beacons) - _LOWEST_MAST_M, -500))
        place = Place(lat_deg=lat_deg, lon_deg=lon_deg, alt_m=alt_m[0])
        return Viewpoint(place, site.environment or "suburb")
