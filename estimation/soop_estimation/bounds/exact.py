"""The Cramér-Rao bound of a round, from the bounds of its dwells."""

from collections.abc import Sequence

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.solving import state
from soop_estimation.solving.model import predict
from soop_estimation.solving.problem import pose
from soop_protocol.fix import AgentState
from soop_protocol.observation import Observation
from soop_protocol.site import Settings


def round_covariance(
    observations: Sequence[Observation], agents: tuple[AgentState, AgentState], settings: Settings
) -> Floats:
    """(H^T R^-1 H + prior)^-1 over the solver's state, of which only the sigmas are read.

    Positions, velocities, offset and skew are unknown. Acceleration and clock drift, where the
    settings allow any, have their stated spread. The clocks' common rate is taken as known.
    """
    problem = pose(observations, settings, (agents[0].id, agents[1].id), epoch_s=0.0)
    truth = np.zeros(state.SIZE)
    for which, agent in enumerate(agents):
        truth[state.POSITION[which]] = *np.radians([agent.lon_deg, agent.lat_deg]), agent.alt_m
        truth[state.VELOCITY[which]] = agent.velocity_enu_mps
    free = problem.free
    free[state.SCALE] = False
    spread = np.zeros(state.SIZE, bool)
    spread[[*state.ACCELERATION.ravel(), state.DRIFT]] = True

    jacobian = predict(problem, truth[None])[1][0][:, free]
    whitened = np.linalg.solve(np.linalg.cholesky(problem.covariance), jacobian)
    prior = np.diag(spread[free] / problem.prior_sigma[free])
    root = np.linalg.pinv(np.vstack([whitened, prior]), rcond=1e-13)
    covariance = np.zeros((state.SIZE, state.SIZE))
    covariance[np.ix_(free, free)] = root @ root.T
    return covariance
