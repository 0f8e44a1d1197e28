"""An agent's own settings, apart from its site, its radio and its broker."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from soop_protocol.values.base import Name, StrictValue
from soop_protocol.wire import limits
from soop_protocol.wire.messages import AgentId


class AgentOptions(StrictValue):
    """An agent's own settings. The leader's dwell, guard and interval apply to both agents."""

    id: AgentId
    network: Name
    dwell_s: Annotated[float, Field(gt=0, le=limits.MAX_DWELL_S)] = 0.064
    fit_dwell: bool = False
    """Shorten the dwell by up to a half, where a round then keeps to the interval."""
    guard_s: Annotated[float, Field(ge=0, le=limits.MAX_PLAN_S)] = 0.008
    retune_s: Annotated[float, Field(ge=0, le=limits.MAX_RETUNE_S)] = 0.0
    """The least guard that this radio needs, before its first dwell too, whoever leads."""
    interval_s: Annotated[float, Field(ge=0, le=86_400)] = 1.0
    """The time from one t0 to the next. A round that takes longer delays the next."""
    rounds: Annotated[int, Field(ge=1, le=limits.MAX_ROUND)] | None = None
    """The round to stop after. An agent that joins a pair already past it tries that many."""
    first_round: Annotated[int, Field(ge=1, le=limits.MAX_ROUND)] = 1
    link_budget_bytes: Annotated[int, Field(ge=1)] | None = None
    """The cap on the snippet frames that this agent sends in a round."""
    record_dir: Path | None = None
    learnt_file: Path | None = None
    """Where to keep what GNSS teaches about the towers."""
    check_time: bool = False
    """Warn in each fix whose time this host's clock does not bear out."""
