"""§4.1: reducing the agents under a small-gain condition, with M = I."""

import numpy as np
import scipy.linalg

from problems.numerics.blocks import Matrices
from reduction.errors import NotApplicable
from reduction.networks.agent import Agent
from reduction.networks.network import Network
from reduction.result import Result
from reduction.theorems.claim import Sides, Truth, bound, holds, stated
from reduction.theorems.generators import Networks
from reduction.theorems.instance import Instance
from reduction.theorems.systems import balancing, decay_rate, disagreement

AGENTS = Networks(agents="general", outputs="edges", nodes=(3, 5))
_RICCATI = 1e-8  # the relative residual of a Riccati equation's solution


def _loop(x: Instance, sign: int = -1) -> tuple[Matrices, float, float]:
    """(A − λBC, B, C), λ and δ, for the nonzero eigenvalue λ nearest the middle of the spectrum."""
    (A, B, C), spectrum = x.network.agent.matrices, x.eigenvalues
    distances = np.maximum(spectrum - spectrum[0], spectrum[-1] - spectrum)
    centre = spectrum[distances.argmin()]
    return (A + sign * centre * B @ C, B, C), centre, max(distances.min(), 0.01 * centre)


def _synchronizes(network: Network) -> bool:
    return decay_rate(disagreement(network)[0]) > 0


@holds(AGENTS, source="Lemma 5")
def small_gain(x: Instance) -> Truth:
    """The network synchronizes if A − λBC is Hurwitz and ‖C(sI − A + λBC)⁻¹B‖∞ < γ/δ for some 0 < γ < 1."""
    loop, _, delta = _loop(x)
    if not x.hinf_norm(loop) < 1 / delta:
        raise NotApplicable("the gain is not small")
    return _synchronizes(x.network)


@holds(AGENTS, source="Lemma 5", corrected_by="small-gain")
def small_gain_printed(x: Instance) -> Truth:
    """The network synchronizes if A − λBC is Hurwitz and ‖C(sI − A + λBC)⁻¹B‖∞ < δ/γ, here with γ = 0.01."""
    loop, _, delta = _loop(x)
    if not x.hinf_norm(loop) < delta / 0.01:
        raise NotApplicable("the gain is not small")
    return _synchronizes(x.network)


def _extremal_gramians(x: Instance) -> tuple[np.ndarray, np.ndarray, float]:
    """K_M⁻¹ and K_m of the Riccati inequality, and a γ for which it is solvable."""
    (A, B, C), _, delta = _loop(x)
    gamma = (1 + 3 * delta * x.hinf_norm((A, B, C))) / 4
    if gamma > 0.999 or len(A) < 2:
        raise NotApplicable("the gain is not small, or the agent has one state")
    B, ports = B * delta / gamma, -np.eye(len(C))
    solve = scipy.linalg.solve_continuous_are
    return solve(A.T, C.T, B @ B.T, ports), solve(A, B, C.T @ C, ports), gamma


def _are_gramians(x: Instance, sign: int) -> bool:
    (P, Q, gamma), ((A, B, C), _, delta) = _extremal_gramians(x), _loop(x, sign)
    pairs = (A @ P, B * delta / gamma), (Q @ A, C.T)
    return all(np.linalg.eigvalsh(S + S.T + G @ G.T)[-1] <= _RICCATI * np.linalg.norm(S) for S, G in pairs)


@holds(AGENTS, source="§4.1")
def small_gain_gramians(x: Instance) -> Truth:
    """K_M⁻¹ and K_m are generalized Gramians of (A − λBC, (δ/γ)B, C)."""
    return _are_gramians(x, -1)


@holds(AGENTS, source="§4.1", corrected_by="small-gain-gramians")
def small_gain_gramians_printed(x: Instance) -> Truth:
    """K_M⁻¹ and K_m are generalized Gramians of (A + λBC, (δ/γ)B, C)."""
    return _are_gramians(x, 1)


def _by_the_method(x: Instance) -> Result[Network]:
    if x.network.agent.order < 2:
        raise NotApplicable("the agent has one state")
    return x.reduce("small-gain", nodes=None, agent_order=x.network.agent.order // 2)


def _truncated(x: Instance) -> tuple[Network, float]:
    """The network with half of each agent's states, and the printed bound on its error."""
    (P, Q, gamma), (A, B, C) = _extremal_gramians(x), x.network.agent.matrices
    T, sigma = balancing(P, Q)
    order = len(A) // 2
    W, V = T[:order], np.linalg.inv(T)[:, :order]
    factor = 2 * gamma * np.sqrt(x.eigenvalues[-1]) / (_loop(x)[2] * (1 - gamma**2))
    return x.network.replace(agent=Agent(W @ A @ V, W @ B, C @ V)), factor * sigma[order:].sum()


@holds(AGENTS, source="Theorem 8")
def small_gain_synchronization(x: Instance) -> Truth:
    """Truncating the agents by K_M⁻¹ and K_m leaves a network that synchronizes."""
    return _synchronizes(_by_the_method(x).network)


@bound(AGENTS, source="§4.1")
def small_gain_bound(x: Instance) -> Sides:
    """With y = (W^½Rᵀ⊗C)x, the H∞ error is at most ‖F‖ · 2γ√λₙ / (δ(1 − γ²)) times the sum of the σᵢ left out."""
    result = _by_the_method(x)
    return x.hinf_error(result.network), stated(result.hinf.bound)


@bound(AGENTS, source="§4.1", corrected_by="small-gain-bound")
def small_gain_bound_printed(x: Instance) -> Sides:
    """The same bound holds for any F, without the factor ‖F‖."""
    reduced, printed = _truncated(x)
    return x.hinf_error(reduced), printed
