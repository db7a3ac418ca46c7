"""The survey's two routes to the dissimilarities (§3.3)."""

import numpy as np

from problems.gramians import Gramian, PseudoGramian
from problems.numerics.dense import EPS, square_root
from reduction.analysis.context import Solve
from reduction.analysis.modal.stability import is_semistable, synchronizes
from reduction.errors import NotApplicable
from reduction.networks.network import Network

_MOST_DENSE_STATES = 1500


def survey_points(network: Network, route: str, solve: Solve) -> np.ndarray:
    """Points whose distances are the dissimilarities, from a dense Lyapunov equation."""
    n, (A, B, C) = network.nodes, network.agent.matrices
    if n * len(A) > _MOST_DENSE_STATES or network.component_count > 1 or not synchronizes(network):
        raise NotApplicable(
            f"the {route} route needs a connected network that synchronizes, of at most "
            f"{_MOST_DENSE_STATES} states; try the modal route"
        )
    if route == "pseudo-gramian":
        if not is_semistable(network):
            raise NotApplicable("the network is not semistable; the disagreement route serves it")
        problem = PseudoGramian(*network.state_space()[:2])
        P, output = problem.lift(solve(problem)), np.kron(np.eye(n), C)
    else:
        S = np.vstack([-np.eye(n - 1), np.ones(n - 1)])
        spread = S / network.masses[:, None]
        inverse = np.linalg.solve(S.T @ spread, spread.T)
        dynamics = np.kron(np.eye(n - 1), A) - np.kron(inverse @ (network.L @ spread), B @ C)
        P, output = solve(Gramian(dynamics, np.kron(inverse @ network.F, B)))["P"], np.kron(spread, C)
    return (output @ square_root(P, cut=EPS)).reshape(n, -1)
