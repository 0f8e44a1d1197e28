"""Rounds in which one agent's stream loses bytes, and the round after each."""

from functools import partial
from typing import NamedTuple

from soop_beacon_emu.offline import emulate_round, random_scenario, reference_scenario
from soop_beacon_emu.scenario import Scenario
from soop_beacon_emu.seeds import generator
from soop_console.study import scoring
from soop_estimation import Locator
from soop_protocol.schedule.dwell_plan import plan_length_s
from soop_protocol.values.ellipse import CHI_SQUARE_999
from support.fault_trials import remarks
from support.hard_rounds import lose_bytes


class Outcome(NamedTuple):
    is_ok: bool
    is_named: bool
    blames_the_other: bool
    is_ok_next: bool
    outside: int
    """Of the two rounds' `ok` fixes and tracks."""


def _odd(rng, length_s, most_samples=250):
    return {rng.uniform(0, length_s): 2 * int(rng.integers(most_samples + 1)) + 1}


def _repeated(rng, length_s, count):
    return {rng.uniform(0, length_s): 2 * int(rng.integers(40, 171)) for _ in range(count)}


def _free_space(seed):
    """With TCXOs, so that the round ends with a revisit."""
    tables = random_scenario(seed).model_dump(exclude_unset=True)
    tables["settings"] = {"oscillator": "tcxo", "acceleration": 0.5}
    for agent in tables["agent"]:
        agent["clock"]["oscillator"] = "tcxo"
    return Scenario.model_validate(tables)


def _suburb(seed):
    return reference_scenario(seed, "suburb")


# The world, the losses, and whether a sound round comes first.
CASES = {
    "an odd loss, cold": (_free_space, _odd, False),
    "an odd loss, locked": (_free_space, _odd, True),
    "one byte, locked": (_free_space, partial(_odd, most_samples=0), True),
    "an odd loss, locked, in `suburb`": (_suburb, _odd, True),
    "3 losses, cold": (_free_space, partial(_repeated, count=3), False),
    "3 losses, locked, in `suburb`": (_suburb, partial(_repeated, count=3), True),
    "10 losses, cold": (_free_space, partial(_repeated, count=10), False),
    "10 losses, locked, in `suburb`": (_suburb, partial(_repeated, count=10), True),
}


def rounds(name, seed):
    """The agent at fault, then the fix and the truth of its bad round and of the next."""
    world, draw, is_locked = CASES[name]
    scenario, rng = world(seed), generator(seed, "losses")
    locator, side = Locator(scenario.site()), int(rng.integers(2))
    if is_locked:
        locator.locate(*emulate_round(scenario, 1).recordings)
    bad, after = emulate_round(scenario, 4), emulate_round(scenario, 7)
    losses, results = draw(rng, plan_length_s(bad.dwells)), []
    for emulated, lost in ((bad, losses), (after, {-1.0: sum(losses.values())})):
        recordings = [*emulated.recordings]
        recordings[side] = lose_bytes(recordings[side], lost)
        results.append((locator.locate(*recordings), emulated.truth))
    return scenario.agents[side].id, results


def trial(name, seed):
    culprit, results = rounds(name, seed)
    (fix, _), (later, _) = results
    blame = [each for each in remarks(fix) if any(w in each for w in (" lost ", "losing", "step"))]
    outside = sum(
        scoring.errors(each, truth).position_chi_square.max() > CHI_SQUARE_999
        for result, truth in results
        for each in (result, result.track)
        if each and each.status == "ok"
    )
    return Outcome(
        is_ok=fix.status == "ok",
        is_named=any(f"agent {culprit}" in each for each in blame),
        blames_the_other=any(f"agent {'b' if culprit == 'a' else 'a'}" in each for each in blame),
        is_ok_next=later.status == "ok",
        outside=int(outside),
    )
