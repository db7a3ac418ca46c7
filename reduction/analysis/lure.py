"""Simulation of a network of Lur'e agents, ẋ = Ax + Bv + Eφ(Gx)."""

from collections.abc import Callable

import numpy as np
import scipy.integrate

from reduction.errors import CheckFailed, NotApplicable
from reduction.networks.model import Model, require_model
from reduction.networks.network import Network

# Tight enough to tell synchronization from a small offset.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-8, 1e-10


def simulate_lure(
    network: Model,
    E: np.ndarray,
    G: np.ndarray,
    phi: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    times: np.ndarray,
    u: Callable[[float], np.ndarray] | None = None,
) -> np.ndarray:
    """The states (time × node × state) of a Lur'e network. `phi` acts entrywise; `u(t)` is inputs × ports."""
    if not isinstance(require_model(network), Network):
        raise NotApplicable(f"Lur'e agents sit on a Network, not on a {network.description}")
    (A, B, C), shape = network.agent.matrices, (network.nodes, network.agent.order)

    def field(t: float, flat: np.ndarray) -> np.ndarray:
        x = flat.reshape(shape)
        v = -(network.L @ x @ C.T) + (0 if u is None else network.F @ np.reshape(u(t), (-1, len(C))))
        return (x @ A.T + v / network.masses[:, None] @ B.T + phi(x @ G.T) @ E.T).ravel()

    run = scipy.integrate.solve_ivp(
        field,
        (times[0], times[-1]),
        np.ravel(start),
        "LSODA",
        times,
        rtol=_RELATIVE_TOLERANCE,
        atol=_ABSOLUTE_TOLERANCE,
    )
    if not run.success:
        raise CheckFailed(f"the simulation failed: {run.message}")
    return run.y.T.reshape(-1, *shape)
