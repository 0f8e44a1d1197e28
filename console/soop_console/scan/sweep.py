"""Visits a scan's tunings in turn, and finds a gain for each that neither clips nor is faint."""

import asyncio
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from soop_console.scan.gains import better_gain_db, step_below_db
from soop_console.scan.sampling import Sampler
from soop_console.scan.tunings import Schedule, Tuning
from soop_estimation.measuring.levels.dab_ids import IdShares, id_shares
from soop_estimation.measuring.levels.spectrum import Spectrum
from soop_protocol import Settings, Snippet

_MOST_TRIES = 4
_GAIN_TOLERANCE_DB = 4.0
"""A level that misses a change of gain by more has not merely faded."""
_LINEAR_SIGMA = 2 / 128
"""Below two steps of 8 bits, quantisation adds to a snippet's level."""


@dataclass
class Sweep:
    """What a radio has shown so far. It stays valid if the sweep is cut short."""

    radio: Sampler
    schedule: Schedule
    steps_db: Sequence[float]
    spectra: dict[Tuning, Spectrum] = field(default_factory=dict)
    ids: dict[Tuning, IdShares] = field(default_factory=dict)
    """For each tuning in which a DAB frame was found."""
    gain_errors_db: list[float] = field(default_factory=list)
    """By how much the level missed each change of gain."""

    async def run(self, settings: Settings, gain_db: float, advance: Callable[[], None]) -> None:
        """Measure every tuning, each starting from the gain that suited the one before."""
        gain_db = step_below_db(self.steps_db, gain_db)
        for tuning in self.schedule.tunings:
            snippet, spectrum = await self._at_a_good_gain(tuning, gain_db)
            if (carrier_hz := tuning.ids_on_hz) and (
                ids := await asyncio.to_thread(id_shares, snippet, carrier_hz, settings)
            ):
                self.ids[tuning] = ids
            self.spectra[tuning], gain_db = spectrum, spectrum.gain_db
            advance()

    @property
    def follows_gain(self) -> bool:
        """Whether the radio's level followed at least three in four of the changes of gain."""
        misses = sum(abs(each) > _GAIN_TOLERANCE_DB for each in self.gain_errors_db)
        return 4 * misses <= len(self.gain_errors_db)

    async def _at_a_good_gain(self, tuning: Tuning, gain_db: float) -> tuple[Snippet, Spectrum]:
        """Return the try with the highest gain that does not clip, or else the lowest gain's."""
        steps_db, tries = self.steps_db, dict[float, tuple[Snippet, Spectrum]]()
        while gain_db not in tries and len(tries) < _MOST_TRIES:
            snippet = await self.radio.sample(tuning.frequency_hz, gain_db, tuning.duration_s)
            spectrum = Spectrum.of(snippet, gain_db, self.radio.bits)
            tries[gain_db] = snippet, spectrum
            if spectrum.is_clipped:
                steps_db = [each for each in steps_db if each < gain_db] or steps_db[:1]
            gain_db = better_gain_db(spectrum, steps_db)
        clean = {gain: each for gain, each in tries.items() if not each[1].is_clipped}
        if len(clean) > 1 and clean[min(clean)][1].sigma >= _LINEAR_SIGMA:
            rise_db = 20 * math.log10(clean[max(clean)][1].sigma / clean[min(clean)][1].sigma)
            self.gain_errors_db.append(rise_db - (max(clean) - min(clean)))
        return clean[max(clean)] if clean else tries[min(tries)]
