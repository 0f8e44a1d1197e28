"""Rounds with nine towers on three frequencies, and their scores."""

import copy
from dataclasses import replace
from typing import NamedTuple

from soop_beacon_emu.reference_geometry import Signals, shared_scenario
from soop_beacon_emu.scenario import Scenario
from soop_beacon_emu.seeds import generator
from soop_console.study.scoring import errors
from soop_estimation import Locator
from soop_protocol.values.ellipse import CHI_SQUARE_999
from support.multipath_trials import Run, Score, emulated_rounds, located
from support.shared_cases import TROUBLES
from support.thin_link_trials import as_received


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

    def without_anchor(self, score):
        """An anchor has no error, and so is left out."""
        return Score(score.ok, *(each[int(self.anchored) :] for each in score[1:]))


def trial(case, seed, count=1):
    """The scores of so many rounds."""
    return Run(
        *([case.without_anchor(s) for s in own] for own in located(case.rounds(seed, count)))
    )


class SwapOutcome(NamedTuple):
    """Of the first `ok` fix with I and Q swapped at one agent, or else of the last fix."""

    rounds: int
    score: Score
    is_velocity_outside: bool
    named: str | None
    """The agent that the warning names: "swapped", "sound" or "neither". None with no warning."""


def swap_trial(case, seed, most_rounds):
    case = case._replace(trouble="I and Q swapped")
    rounds = case.rounds(seed, most_rounds)
    locator = Locator(rounds[0].site)
    for number, emulated in enumerate(rounds, 1):
        fix = locator.locate(*emulated.recordings)
        if fix.status == "ok" or number == most_rounds:
            break
    roles = {
        f"agent {each.id} ": "swapped" if each.radio.swap_iq else "sound"
        for each in emulated.scenario.agents
    }
    warning = next((each for each in fix.warnings if "I and Q swapped" in each), None)
    named = warning and next((roles[name] for name in roles if name in warning), "neither")
    score = case.without_anchor(Score.of(fix, emulated.truth))
    is_outside = score.ok and errors(fix, emulated.truth).velocity_chi_square.max() > CHI_SQUARE_999
    return SwapOutcome(number, score, bool(is_outside), named)


def thin_trial(case, seed, budgets):
    """The score of one locked round under each link budget."""
    before, emulated = case.rounds(seed, 2)
    locator = Locator(emulated.site, tracking=False)
    locator.locate(*before.recordings)
    pairs = (as_received(emulated, seed % 2, each) for each in budgets)
    fixes = (copy.deepcopy(locator).locate(*pair) for pair in pairs)
    return [case.without_anchor(Score.of(fix, emulated.truth)) for fix in fixes]
