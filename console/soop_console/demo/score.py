"""Scores the demo's fixes against the truth."""

import json
import math
from dataclasses import dataclass, field
from typing import Any

from soop_console.estimate_error import EstimateError
from soop_protocol.values.ellipse import CHI_SQUARE_95
from soop_protocol.values.fix import AgentFix, AgentState, Fix


@dataclass(frozen=True)
class CheckedFix:
    """A fix, with both agents' true states at its time if they are known."""

    fix: Fix
    truth: tuple[AgentState, ...] = ()

    def to_json(self) -> str:
        fields: dict[str, Any] = self.fix.model_dump(mode="json")
        states = [state.model_dump(mode="json") for state in self.truth]
        return json.dumps(fields | {"truth": {"agents": states} if states else None})

    @property
    def error(self) -> EstimateError | None:
        """The error in the solving agent's own state."""
        return self._own_error(self.fix.agents)

    @property
    def track_error(self) -> EstimateError | None:
        """The error in the solving agent's own track, if that is ok."""
        track = self.fix.track
        return self._own_error(track.agents) if track and track.status == "ok" else None

    def _own_error(self, agents: tuple[AgentFix, ...]) -> EstimateError | None:
        for estimate, truth in zip(agents, self.truth, strict=False):
            if estimate.id == self.fix.solved_by:
                return EstimateError.of(estimate, truth)
        return None


@dataclass
class Score:
    """Totals over a run. Errors count only for `ok` fixes, and never for an anchor."""

    fixes: int = 0
    ok_fixes: int = 0
    scored: int = 0
    inside_ellipse: int = 0
    tracked: int = 0
    _track_m2: float = 0.0
    _position_m2: float = 0.0
    _velocity_m2ps2: float = 0.0
    _last_is_ok: dict[str | None, bool] = field(default_factory=dict)

    def add(self, checked: CheckedFix) -> None:
        ok = self._last_is_ok[checked.fix.solved_by] = checked.fix.status == "ok"
        self.fixes += 1
        self.ok_fixes += ok
        if ok and (error := checked.error) and error.chi_square is not None:
            self.scored += 1
            self._position_m2 += error.position_m**2
            self._velocity_m2ps2 += error.velocity_mps**2
            self.inside_ellipse += error.chi_square <= CHI_SQUARE_95
        if (error := checked.track_error) and error.chi_square is not None:
            self.tracked += 1
            self._track_m2 += error.position_m**2

    @property
    def ends_ok(self) -> bool:
        """Whether each agent's latest fix is `ok`."""
        return bool(self._last_is_ok) and all(self._last_is_ok.values())

    @property
    def position_rms_m(self) -> float:
        return math.sqrt(self._position_m2 / self.scored)

    @property
    def velocity_rms_mps(self) -> float:
        return math.sqrt(self._velocity_m2ps2 / self.scored)

    def __str__(self) -> str:
        text = f"{self.ok_fixes} of {self.fixes} fixes ok"
        if self.scored:
            text += f"; RMS error {self.position_rms_m:.2f} m and {self.velocity_rms_mps:.3f} m/s"
            text += f"; {self.inside_ellipse / self.scored:.0%} inside the 95% ellipse"
        if self.tracked:
            text += f"; track {math.sqrt(self._track_m2 / self.tracked):.2f} m"
        return text
