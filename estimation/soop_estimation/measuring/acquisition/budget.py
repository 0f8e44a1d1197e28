"""The limit on a round's searching, and the memory by which a long search goes on across rounds."""

import math
from collections.abc import Hashable

from soop_estimation.measuring.parameters import PARAMETERS


class SearchBudget:
    """Grants the parts of a search, in the order asked, until a round's cost limit is reached.

    Every round asks for the same parts in the same order, the likeliest first. It repeats the first
    few, since a strong signal may have come back, and then goes on where the last round stopped.
    """

    def __init__(self, cells_a_round: float = math.inf) -> None:
        self._cells_a_round = cells_a_round
        self._spent_cells = 0.0
        self._this_round: set[Hashable] = set()
        self._earlier_rounds: set[Hashable] = set()
        self.is_cut_short = False
        """Whether this round has had to refuse a part that no round has searched yet."""

    def begin_round(self) -> bool:
        """Renew the budget. Returns whether the last round left its search unfinished."""
        is_unfinished = self.is_cut_short
        self._earlier_rounds = self._earlier_rounds | self._this_round if is_unfinished else set()
        self._this_round, self._spent_cells, self.is_cut_short = set(), 0.0, False
        return is_unfinished

    def grants(self, part: Hashable, cells: float) -> bool:
        """Whether to search this part now. If so, its cost is charged."""
        is_repeating = self._spent_cells < PARAMETERS.repeated_search_share * self._cells_a_round
        if part in self._this_round or (part in self._earlier_rounds and not is_repeating):
            return False
        if self._spent_cells >= self._cells_a_round:
            self.is_cut_short = True
            return False
        self._this_round.add(part)
        self.charge(cells)
        return True

    def charge(self, cells: float) -> None:
        """Count other work against the round's budget."""
        self._spent_cells += cells
