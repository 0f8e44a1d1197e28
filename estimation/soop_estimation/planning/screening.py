"""A quick guide to which frequencies are worth the exact bound.

It keeps only the TDOAs, as if all were taken at once. Each beacon then adds one outer product to
the information, so every candidate is tried at once by the Sherman-Morrison formula. A shared
frequency adds those of all its beacons.
"""

from collections.abc import Sequence

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.bounds.link import Link
from soop_estimation.bounds.report import agent_ids
from soop_estimation.models.problem import Problem
from soop_estimation.models.state import PAIR
from soop_protocol.values.observation import Observation
from soop_protocol.values.site import AnyBeacon, Site

# Lets sets that are still too small for a fix be ranked.
_LOOSE_M = 1e3
_MAX_PASSES = 5


class Screen:
    def __init__(
        self, site: Site, channels: Sequence[tuple[AnyBeacon, ...]], link: Link, states: Floats
    ) -> None:
        """`link` gives the dwell that every channel is tried with."""
        observations: list[Observation] = []
        self._members: list[list[int]] = []
        for channel in channels:
            heard = link.observations(site.model_copy(update={"beacons": channel}))
            firsts = {each.beacon: each for each in reversed(heard)}
            self._members.append([len(observations) + n for n in range(len(firsts))])
            observations += firsts.values()
        problem = Problem.of(observations, site, agent_ids(site))
        unknowns, is_tdoa = (
            [*PAIR.position[problem.free[PAIR.position]], PAIR.offset],
            problem.model.is_tdoa,
        )
        jacobian = problem.predict(states.reshape(-1, PAIR.size))[1][:, is_tdoa]
        sigmas_m = np.sqrt(problem.model.covariance.diagonal()[is_tdoa])
        self._rows = jacobian[..., unknowns] / sigmas_m[:, None]
        self._loose_m = _LOOSE_M * max(1.0, float(np.median(sigmas_m)))

    def best_additions(self, chosen: Sequence[int]) -> list[int]:
        """The other channels, from the one that would lower the typical error most."""
        rows = self._rows[:, [row for index in chosen for row in self._members[index]]]
        floor = np.eye(rows.shape[-1]) / self._loose_m**2
        covariance = np.linalg.pinv(rows.mT @ rows + floor, hermitian=True)
        gains = self._rows @ covariance
        falls = np.sum(gains[..., :-1] ** 2, axis=-1) / (1 + np.vecdot(gains, self._rows))
        squares = np.trace(covariance[:, :-1, :-1], axis1=1, axis2=2)[:, None] - falls
        squares = squares[:, [members[0] for members in self._members]]
        for index, members in enumerate(self._members):
            if len(members) > 1:
                joint = np.concatenate([rows, self._rows[:, members]], axis=1)
                variances = np.linalg.inv(joint.mT @ joint + floor).diagonal(axis1=1, axis2=2)
                squares[:, index] = variances[:, :-1].sum(axis=-1)
        ranked = np.log(squares.clip(min=1e-30)).mean(axis=0).argsort(kind="stable")
        taken = set(chosen)
        return [index for index in ranked.tolist() if index not in taken]

    def grow(self, count: int) -> list[int]:
        chosen: list[int] = []
        while len(chosen) < count:
            chosen.append(self.best_additions(chosen)[0])
        return chosen

    def exchange(self, chosen: Sequence[int]) -> list[int]:
        """Replaces each channel in turn by the best for its place, until none changes."""
        chosen = list(chosen)
        for _ in range(_MAX_PASSES):
            before = set(chosen)
            for _ in before:
                chosen = [*chosen[1:], self.best_additions(chosen[1:])[0]]
            if set(chosen) == before:
                break
        return chosen
