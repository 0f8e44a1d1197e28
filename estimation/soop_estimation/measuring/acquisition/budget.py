"""The limit on a round's searching, and the memory by which a long search goes on across rounds."""

import math
from collections.abc import Hashable

from soop_estimation.measuring.parameters import PARAMETERS


class SearchBudget:
    """Grants the parts of a search, in the order asked, until a round's cost limit is reached.

    Every round asks for the same parts in the same order, the likeliest first. It repeats the first
    few, since a strong signal may have come back, and then goes on where the last round stopped.
    """

    def __init__(self, points_a_round: float = math.inf) -> None:
        self._points_a_round = points_a_round
        self._spent_points = 0.0
        self._this_round: set[Hashable] = set()
        self._earlier_rounds: set[Hashable] = set()
        self.is_cut_short = False
        """Whether this round has had to refuse a part that no round has searched yet."""

    def begin_round(self) -> bool:
        """Renew the budget. Returns whether the last round left its search unfinished."""
        is_unfinished = self.is_cut_short
        self._earlier_rounds = self._earlier_rounds | self._this_round if is_unfinished else set()
        self._this_round, self._spent_points, self.is_cut_short = set(), 0.0, False
        return is_unfinished

    def grants(self, part: Hashable, points: float) -> bool:
        """Whether to search this part now. If so, its cost is charged."""
        is_repeating = self._spent_points < PARAMETERS.repeated_search_share * self._points_a_round
        if part in self._this_round or (part in self._earlier_rounds and not is_repeating):
            return False
        if self._spent_points >= self._points_a_round:
            self.is_cut_short = True
            return False
        self._this_round.add(part)
        self.charge(points)
        return True

    def charge(self, points: float) -> None:
        """Count other work against the round's budget."""
        self._spent_points += points
