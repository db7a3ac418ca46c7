"""§4.2: balancing the graph and its passive agents together, with M = I."""

from typing import NamedTuple

import numpy as np

import lmi
from problems.gramians import Gramian
from problems.numerics.blocks import Matrices
from problems.numerics.dense import square_root
from problems.passivity import Passivity
from reduction.analysis.modal import realization
from reduction.errors import NotApplicable
from reduction.theorems.claim import Sides, Truth, bound, holds, stated
from reduction.theorems.generators import Networks
from reduction.theorems.instance import Instance
from reduction.theorems.survey.preliminaries import is_connected_laplacian
from reduction.theorems.survey.tolerances import (
    COMPOUNDED,
    FACTORISED,
    SOLVED,
)
from reduction.theorems.systems import difference

AGENTS = Networks(agents="dissipative", nodes=(3, 6))


class _Factor(NamedTuple):
    """The graph (−Λ̄, F̄, H̄) or the agent, with its two generalized Gramians."""

    system: Matrices
    P: np.ndarray
    Q: np.ndarray

    @property
    def hankel_values(self) -> np.ndarray:
        """By square-root factors, since X is singular in effect."""
        return np.linalg.svd(square_root(self.Q).T @ square_root(self.P), compute_uv=False)


def _graph(x: Instance) -> _Factor:
    rates, T = (part[..., 1:] for part in np.linalg.eigh(x.L))
    A, F, H = -np.diag(rates), T.T @ x.F, x.H @ T
    return _Factor((A, F, H), x.solve(Gramian(A, F))["P"], x.solve(Gramian(A, H.T, "diagonal"))["P"])


def _agent(x: Instance) -> _Factor:
    least, greatest = lmi.extremal(Passivity(*x.network.agent.matrices), "K")
    return _Factor(x.network.agent.matrices, np.linalg.inv(greatest["K"]), least["K"])


def _order(x: Instance) -> int:
    """The reduced agent keeps the values τ = 1, of which there is one for each port."""
    return max(x.network.agent.ports, x.network.agent.order // 2)


def _coupled(graph: Matrices, agent: Matrices) -> Matrices:
    (minus_rates, F, H), (A, B, C) = graph, agent
    return np.kron(np.eye(len(F)), A) + np.kron(minus_rates, B @ C), np.kron(F, B), np.kron(H, C)


def _stable_error(x: Instance, order: int) -> tuple[float, float]:
    result = x.reduce("balanced", agent_order=order)
    return x.hinf_error(result.network), result.details["stable_bound"]


@holds(AGENTS, source="Theorem 9")
def kronecker_gramians(x: Instance) -> Truth:
    """X⊗K_M⁻¹ and Y⊗K_m are generalized Gramians of the stable part, with the Hankel values σᵢτⱼ."""
    graph, agent = _graph(x), _agent(x)
    A, B, C = _coupled(graph.system, agent.system)
    P, Q = np.kron(graph.P, agent.P), np.kron(graph.Q, agent.Q)
    excess = max(
        np.linalg.eigvalsh(S + S.T + G @ G.T)[-1] / np.linalg.norm(S) for S, G in ((A @ P, B), (Q @ A, C.T))
    )
    squares = np.sort(np.outer(graph.hankel_values, agent.hankel_values).ravel() ** 2)
    found = np.sort(np.linalg.eigvals(P @ Q).real)[-len(squares) :]
    return excess <= SOLVED and np.allclose(found, squares, rtol=0, atol=SOLVED * squares[-1])


@holds(Networks(masses="general", weights="badly-scaled"), source="Theorem 10")
def laplacian_realization(x: Instance) -> Truth:
    """A diagonalizable Γ with a simple zero eigenvalue and the others positive is similar to a Laplacian."""
    Gamma = np.linalg.solve(x.M, x.L)
    L, T = realization.laplacian_realization(Gamma)
    return is_connected_laplacian(L) and np.linalg.norm(T @ L - Gamma @ T) <= FACTORISED * np.linalg.norm(
        Gamma @ T
    )


@holds(AGENTS, source="§4.2")
def balanced_structure(x: Instance) -> Truth:
    """The truncated graph has positive real eigenvalues and the truncated agent is passive, so they synchronize."""
    reduced = x.reduce("balanced", agent_order=_order(x)).network
    (A, B, C), rates = (
        reduced.agent.matrices,
        np.sort(np.linalg.eigvals(reduced.L.toarray() / reduced.masses[:, None]))[1:],
    )
    real = np.all(rates.real > 0) and np.all(np.abs(rates.imag) <= SOLVED * rates.real)
    values = [
        C @ np.linalg.solve(1j * frequency * np.eye(len(A)) - A, B) for frequency in np.logspace(-3, 3, 60)
    ]
    positive_real = all(np.linalg.eigvalsh(G + G.conj().T)[0] >= -SOLVED * np.linalg.norm(G) for G in values)
    return (
        real and positive_real and all(np.linalg.eigvals(A - rate * B @ C).real.max() < 0 for rate in rates)
    )


@bound(AGENTS, source="§4.2", tolerance=COMPOUNDED)
def balanced_bound(x: Instance) -> Sides:
    """The H∞ error of the stable part is at most twice the sum of the σᵢτⱼ left out.

    That is the whole error if H1 = 0 or 1ᵀF = 0.
    """
    return _stable_error(x, _order(x))


@bound(AGENTS, source="§4.2", tolerance=COMPOUNDED)
def balanced_graph_bound(x: Instance) -> Sides:
    """With the agents untouched, the H∞ error is at most 2 Σⱼ τⱼ times the sum of the σᵢ left out."""
    return _stable_error(x, x.network.agent.order)


@bound(AGENTS, source="§4.2")
def balanced_average_bound(x: Instance) -> Sides:
    """The H∞ error of the average module is at most ‖H11ᵀF‖ / n times that of the agent."""
    if _order(x) == x.network.agent.order:
        raise NotApplicable("the agent is not reduced")
    result = x.reduce("balanced", agent_order=_order(x))
    average = np.zeros((1, 1)), x.F.sum(axis=0, keepdims=True), x.H.sum(axis=1, keepdims=True) / x.n
    full, small = (_coupled(average, network.agent.matrices) for network in (x.network, result.network))
    return x.hinf_norm(difference(full, small)), stated(result.details["average_bound"])
