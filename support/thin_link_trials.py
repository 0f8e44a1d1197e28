"""Rounds located over a whole link and over thin ones."""

import copy

from soop_agent.packing import pack_thin
from soop_beacon_emu.offline import emulate_round
from soop_beacon_emu.scenario import load_scenario
from soop_console.study import scoring
from soop_estimation import Locator
from soop_protocol.wire.payload import pack, unpack


def as_received(emulated, sender, budget):
    """Both recordings, with the sender's cut to a budget of bytes."""
    pair = list(emulated.recordings)
    later_s = (emulated.clock.offset_s - pair[1].declared_offset_ns / 1e9) * (1 - 2 * sender)
    pair[sender] = unpack(pack_thin(emulated.site, pair[sender], budget, later_s))
    return pair


def thin_round(seed, budgets):
    """A locked default round: by bytes sent, the whole link's first, its fix and its errors."""
    scenario, start_s = load_scenario(None, 1), 1 + 37 * seed
    locator = Locator(scenario.site())
    locator.locate(*emulate_round(scenario, start_s).recordings)
    emulated, sender = emulate_round(scenario, start_s + 1), seed % 2
    results = {}
    for budget in (None, *budgets):
        pair = as_received(emulated, sender, budget) if budget else emulated.recordings
        fix = copy.deepcopy(locator).locate(*pair)
        missed = scoring.errors(fix, emulated.truth) if fix.status == "ok" else None
        results[budget or len(pack(pair[sender]).data)] = fix, missed
    return results
