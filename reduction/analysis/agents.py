"""Smaller agents that are still passive and still synchronize."""

import numpy as np
import scipy.linalg

from problems.numerics.blocks import Blocks
from problems.numerics.dense import norm2, split_stable, square_root
from problems.passivity import Passivity, storage_matrix
from problems.riccati import LeastStorage
from reduction.analysis.balancing import Balancing
from reduction.analysis.context import Context, Solve
from reduction.analysis.linear import LinearAnalysis
from reduction.errors import CheckFailed, NotApplicable
from reduction.networks.agent import ON_THE_AXIS, Agent
from reduction.networks.model import LinearModel

_LOSSLESS = 1e-7  # of ‖A‖: a rechecked storage matrix may leave this much dissipation of either sign
_TIED_WITH_ONE = 1e-6  # the accuracy of the extremal storage matrices
_UNREACHED = 1e-8  # a new direction this much shorter than its block is rounding
_LOWEST_FREQUENCY = 1.1e-3  # of the fastest pole; not round, so that the grid misses poles on the axis


def storage(agent: Agent, solve: Solve) -> np.ndarray:
    """A rechecked storage matrix."""
    solution = solve(Passivity(agent.A, agent.B, agent.C))
    if solution.attempts and all(own.outcome in ("failed", "crashed") for own in solution.attempts):
        raise CheckFailed(
            f"{solution.route} failed on the agent's passivity ({solution.attempts[0].detail}); try another --solver"
        )
    if (K := storage_matrix(solution)) is None:
        raise NotApplicable(f"the agent is not passive: {_shortfall(agent)}. small-gain serves such agents")
    return K


def _shortfall(agent: Agent) -> str:
    poles = np.linalg.eigvals(agent.A)
    size, plain = np.abs(poles).max() or 1.0, Blocks.coupled(agent.matrices, np.zeros(1))
    if poles.real.max() > ON_THE_AXIS * size:
        return f"it has a pole with real part {poles.real.max():.3g}"
    frequencies = size * np.geomspace(_LOWEST_FREQUENCY, 1e3, 400)
    least = [np.linalg.eigvalsh((g := plain.response(1j * w)[0]) + g.conj().T)[0] / 2 for w in frequencies]
    if min(least) >= 0:
        return "no storage matrix passed the recheck, as happens when it is not minimal"
    return f"its response has the real part {min(least):.3g} at {frequencies[np.argmin(least)]:.3g} rad/s"


def _require_ports(agent: Agent, order: int) -> None:
    if order < np.linalg.matrix_rank(agent.B):
        raise NotApplicable(
            f"a passive agent with {agent.ports} ports needs at least as many states, not {order}"
        )


def balanced_agent(agent: Agent, order: int, context: Context) -> tuple[Agent, np.ndarray, int]:
    """The agent truncated by its extremal storage matrices, the values τ, and how many of them were kept."""
    if agent.is_integrator:
        return agent, np.ones(1), 1
    _require_ports(agent, order)
    # In coordinates where one storage matrix is I, that one stands in for an extremal one that is not found.
    A, B, C = _with_unit_storage(agent, context)[0].matrices
    lossless = norm2(A + A.T) <= _LOSSLESS * norm2(A)
    solutions = [None if lossless else context.solve(LeastStorage(*s)) for s in ((A.T, C.T, B.T), (A, B, C))]
    P, Q = (found["K"] if found is not None and found.solved else np.eye(len(A)) for found in solutions)
    balancing = Balancing.of_pair((A, B, C), P, Q)
    if order == agent.order:
        return agent, balancing.values, order
    A, B, C = balancing.truncate(len(A))
    # The ports lie among the values at 1. Ordering those by reachability keeps the result minimal.
    tied = max(int(np.sum(balancing.values > 1 - _TIED_WITH_ONE)), np.linalg.matrix_rank(B))
    U = scipy.linalg.block_diag(_reachable(A[:tied, :tied], B[:tied], complete=True), np.eye(len(A) - tied))
    U = U[:, :order]
    return Agent(U.T @ A @ U, U.T @ B, C @ U), balancing.values, U.shape[1]


def projected_agent(analysis: LinearAnalysis[LinearModel], order: int) -> Agent:
    """The agent projected on its undamped modes, then on the directions that the network excites most."""
    _require_ports(analysis.model.agent, order)
    agent, T = _with_unit_storage(analysis.model.agent, analysis.context)
    (A, B, _), gramian = agent.matrices, analysis.agent_gramian(agent, T)
    undamped = split_stable(A, margin=ON_THE_AXIS * np.abs(A).max()).V0
    if undamped.shape[1] > order:
        undamped = _reachable(A, undamped @ np.linalg.pinv(undamped) @ B)[:, :order]
    U = scipy.linalg.orth(undamped) if undamped.size else undamped
    rest = np.eye(len(A)) - U @ U.T
    U = np.hstack([U, np.linalg.eigh(rest @ (gramian + norm2(gramian) * rest + rest) @ rest)[1][:, ::-1]])[
        :, :order
    ]
    if norm2(U.T @ B) <= _UNREACHED * norm2(
        B
    ):  # a spring's position may be excited most, yet no port touches it
        U = _reachable(A, B)[:, :order]
    U = U @ _reachable(U.T @ A @ U, U.T @ B)
    return Agent(U.T @ A @ U, U.T @ B, B.T @ U)


def _with_unit_storage(agent: Agent, context: Context) -> tuple[Agent, np.ndarray]:
    """The agent in the states Tx, whose storage matrix is I, and T."""
    A, B, _ = agent.matrices
    T = square_root(storage(agent, context.solve)).T
    return Agent(T @ A @ np.linalg.inv(T), T @ B, (T @ B).T), T


def _reachable(A: np.ndarray, B: np.ndarray, complete: bool = False) -> np.ndarray:
    """An orthonormal basis of the reachable space, in the order of B, AB, …; of the whole space if `complete`."""
    basis, block = np.zeros((len(A), 0)), B / (norm2(B) or 1.0)
    while block.size:
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        U, sizes, _ = np.linalg.svd(block, full_matrices=False)
        basis = np.hstack([basis, U[:, sizes > _UNREACHED]])
        block = A @ U[:, sizes > _UNREACHED] / (norm2(A) or 1.0)
    return np.hstack([basis, scipy.linalg.null_space(basis.T)]) if complete else basis
