"""The plan for a real place: what to record there, what to expect, and what would help."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from soop_estimation.bounds.area import Area, east_north_m, errors_m
from soop_estimation.bounds.link import Link
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.planning.choice import Channel, Chooser
from soop_estimation.planning.geometry import TowerGeometry
from soop_estimation.planning.levels import (
    AUDIBLE_SNR_DB,
    USUAL_ENVIRONMENT,
    Receiver,
    expected_snrs_db,
)
from soop_estimation.planning.outlook import Outlook, outlook
from soop_estimation.planning.parameters import PLANNING
from soop_estimation.planning.plan import DEFAULT_COUNT, Choice, Plan
from soop_estimation.planning.reception import Reception
from soop_protocol.schedule.channels import channels
from soop_protocol.schedule.dwell_plan import dwell_of
from soop_protocol.values.errors import InputError
from soop_protocol.values.site import Anchor, Site
from soop_protocol.wire import limits

_LEAST_SEPARATION_M = 1e3


@dataclass(frozen=True)
class Planner:
    site: Site
    """With fixed beacons alone."""
    area: Area
    link: Link
    receiver: Receiver = Receiver()  # noqa: RUF009 (frozen)
    count: int = DEFAULT_COUNT
    budget_s: float = limits.MAX_PLAN_S

    def plan(self) -> Plan:
        chooser, best = self._chooser, self.best_site()
        expected = outlook(best, self.reception, chooser.geometry)
        reason = None if expected.ok_share >= PLANNING.least_ok_share else self._why_not(expected)
        nearest = sorted(self._channels, key=self._distance_m)[: len(self._chosen) or 1]
        choices = (best, chooser.site_of(self._chosen or nearest), chooser.site_of(nearest))
        error_m = None if reason else expected.median_error_m
        chosen, even, plain = map(self._judged, choices)
        return Plan(chosen, even, plain, reason, (), self.reception, error_m, expected.ok_share)

    def best_site(self) -> Site:
        """The chosen frequencies with their audible beacons. If none is heard, the strongest."""
        chosen = self._chooser.lengthen(self._chosen)
        strongest = max(
            self._channels, key=lambda c: max(self.reception.snrs[b.id].min() for b in c)
        )
        if not self._chooser.fits([min(self._channels, key=lambda each: each[0].dwell_s or 0.0)]):
            raise InputError(f"a budget of {self.budget_s:g} s holds no dwell; lengthen it")
        return self._chooser.site_of(chosen or [strongest])

    @cached_property
    def reception(self) -> Reception:
        environment = self.site.environment or USUAL_ENVIRONMENT
        places = self.area.agents(self.site)
        return Reception.at(self.site, places, self.link, environment, self.receiver)

    @cached_property
    def _chooser(self) -> Chooser:
        states = self.area.states(self.site, self.area.samples_m())
        geometry = TowerGeometry(self.site, self.reception, states)
        return Chooser(self.site, self.reception, geometry, self.budget_s)

    @cached_property
    def _chosen(self) -> list[Channel]:
        return self._chooser.choose(self._channels, self.count)

    @cached_property
    def _channels(self) -> list[Channel]:
        """With the usual dwell, and without the beacons that no agent in the area can hear."""
        beacons, environment = self.site.fixed_beacons, self.reception.environment
        usual_db = max(self.link.snrs_db)
        snrs_db = np.max(
            [
                expected_snrs_db(beacons, place, environment, self.receiver, usual_db)
                for place in self.area.places(self.site)
            ],
            axis=0,
        )
        is_audible = snrs_db >= min(AUDIBLE_SNR_DB, snrs_db.max())
        bare = (
            each.model_copy(update={"dwell_s": None, "slices": 1})
            for each, kept in zip(beacons, is_audible, strict=True)
            if kept
        )
        return [self._with_one_dwell(channel) for channel in channels(bare)]

    def _with_one_dwell(self, channel: Channel) -> Channel:
        dwell_s = max(dwell_of(each, self.link.dwell_s) for each in channel)
        return tuple(each.model_copy(update={"dwell_s": dwell_s}) for each in channel)

    def _distance_m(self, channel: Channel) -> float:
        fixed = self.site.model_copy(update={"beacons": channel}).fixed_beacons
        return float(np.hypot(*east_north_m(fixed, self.area.centre).T).min())

    def _judged(self, site: Site) -> Choice:
        if not (self._chooser.fits(channels(site.beacons)) and self.reception.observations(site)):
            return Choice(site, np.inf)
        logs = np.log(errors_m(site, self.reception, self._chooser.geometry.states))
        return Choice(site, float(np.exp(logs.mean())))

    def _why_not(self, expected: Outlook) -> str:
        spare = expected.spare_towers
        if spare is None:
            cause = "no beacon is likely to be heard by both agents"
        elif spare < 1:
            cause = (
                f"a round would measure too few towers for an ok fix, and needs {1 - spare} more"
            )
        else:
            cause = f"only {expected.ok_share:.0%} of the rounds would be ok, as the towers "
            cause += "are too few, too weak or too much in one direction"
        return f"{cause}. What would help: {'; '.join(self._remedies())}"

    def _remedies(self) -> Sequence[str]:
        site, remedies = self.site, []
        if not site.anchor and self.area.separation_m < _LEAST_SEPARATION_M:
            remedies.append(f"agents that are more than {self.area.separation_m:.0f} m apart")
        if not site.anchor:
            anchor = Anchor(id="a", **dict(self.area.agents(site)[0]))
            rover = Area(self.area.agents(site)[1], self.area.radius_m, 0.0)
            anchored = replace(self, site=site.model_copy(update={"anchor": anchor}), area=rover)
            if error_m := anchored.plan().expected_error_m:
                remedies.append(f"an anchor (--anchor), with which to expect {error_m:.0f} m")
        if site.agent_alt_m is None:
            remedies.append("the agents' height (--agent-alt)")
        if self.budget_s < limits.MAX_PLAN_S or self.count < DEFAULT_COUNT:
            remedies.append("more frequencies (--beacons, --budget)")
        if self.link.dwell_s > PLANNING.longest_dwell_s:
            remedies.append("shorter dwells (--min-dwell), as a round holds few of these")
        is_wide = any(each.bandwidth_hz >= CO_CHANNEL.min_band_hz for each in site.beacons)
        remedies.append(
            "another list" if is_wide else "a list of DAB or TV, whose signals are wide"
        )
        return [
            *remedies,
            "a wider --radius in `site import`",
            "a higher antenna (--antenna-height)",
        ]
