"""How differently two nodes respond to the inputs (survey, §3.3)."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import pdist, squareform

import lmi
from problems.gramians import Gramian, PseudoGramian
from problems.numerics.dense import EPS, square_root
from reduction.analysis.modal.modes import find_modes
from reduction.analysis.norms import require_synchronization
from reduction.analysis.stability import is_semistable, synchronizes
from reduction.errors import InputError, NotApplicable
from reduction.networks.network import Network

_MOST_DENSE_STATES = 1500
_MOST_NODES = 20_000


def dissimilarity(network: Network, route: str = "modal") -> np.ndarray:
    """The matrix Dᵢⱼ = ‖ηᵢ − ηⱼ‖ in H2; infinite between components.

    `route` is "modal", or one of the survey's two: "pseudo-gramian", for semistable networks, and
    "disagreement", which also serves unstable agents. All give the same matrix.
    """
    if network.nodes > _MOST_NODES:
        raise NotApplicable(f"the matrix for {network.nodes} nodes is too large; the limit is {_MOST_NODES}")
    if route == "modal":
        modes = require_synchronization(find_modes(network))
        points = modes.basis @ modes.factor()
    else:
        points = survey_points(network, route)
    distances = squareform(pdist(points))
    distances[network.components[:, None] != network.components] = np.inf
    return distances


def survey_points(network: Network, route: str, solve: Callable[..., lmi.Solution] = lmi.solve) -> np.ndarray:
    """Points whose distances are the dissimilarities, from a dense Lyapunov equation."""
    if route not in ("pseudo-gramian", "disagreement"):
        raise InputError(f"unknown route {route!r}; choose modal, pseudo-gramian or disagreement")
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
