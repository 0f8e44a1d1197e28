"""Rounds with nine towers on three frequencies, and their scores."""

from dataclasses import replace
from typing import NamedTuple

from soop_beacon_emu.reference_geometry import Signals, shared_scenario
from soop_beacon_emu.scenario import Scenario
from soop_beacon_emu.seeds import generator
from support.multipath_trials import Run, Score, emulated_rounds, located
from support.shared_cases import TROUBLES


class Case(NamedTuple):
    signals: Signals
    environment: str = "ideal"
    anchored: bool = False
    level_spread_db: float = 6.0
    trouble: str = "none"

    def scenario(self, seed):
        scenario = shared_scenario(
            seed,
            self.signals,
            self.environment,
            anchored=self.anchored,
            level_spread_db=self.level_spread_db,
        )
        tables = scenario.model_dump(exclude_unset=True)
        TROUBLES[self.trouble](tables, generator(seed, "trouble"))
        return Scenario.model_validate(tables)

    def rounds(self, seed, count=1):
        """The site never says which towers form a network, so that is found from the data."""
        rounds = emulated_rounds(self.scenario(seed), count)
        beacons = tuple(b.model_copy(update={"network": None}) for b in rounds[0].site.beacons)
        site = rounds[0].site.model_copy(update={"beacons": beacons})
        return [replace(each, site=site) for each in rounds]


def trial(case, seed, count=1):
    """The scores of so many rounds. An anchor has no error, and so is left out."""
    run = located(case.rounds(seed, count))
    free = slice(int(case.anchored), None)
    return Run(*([Score(s.ok, *(each[free] for each in s[1:])) for s in own] for own in run))
