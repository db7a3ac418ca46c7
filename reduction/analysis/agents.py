"""Smaller agents that are still passive and still synchronize."""

import numpy as np
import scipy.linalg

from problems.numerics.blocks import Blocks
from problems.numerics.dense import norm2, split_stable, square_root
from problems.passivity import Passivity
from problems.riccati import LeastStorage
from reduction.analysis.balancing import Balancing
from reduction.errors import NotApplicable
from reduction.methods.job import Job
from reduction.networks.agent import Agent


def storage(job: Job) -> np.ndarray:
    """A rechecked storage matrix of the network's agent."""
    agent = job.network.agent
    solution = job.solve(Passivity(agent.A, agent.B, agent.C))
    if not solution.solved:
        raise NotApplicable(f"the agent is not passive: {_shortfall(agent)}. small-gain serves such agents")
    return solution["K"]


def _shortfall(agent: Agent) -> str:
    poles = np.linalg.eigvals(agent.A)
    size, plain = np.abs(poles).max() or 1.0, Blocks.coupled(agent.matrices, np.zeros(1))
    if poles.real.max() > 1e-9 * size:
        return f"it has a pole with real part {poles.real.max():.3g}"
    frequencies = size * np.geomspace(1.1e-3, 1e3, 400)
    least = [np.linalg.eigvalsh((g := plain.response(1j * w)[0]) + g.conj().T)[0] / 2 for w in frequencies]
    if min(least) >= 0:
        return "no storage matrix passed the recheck, as happens when it is not minimal"
    return f"its response has the real part {min(least):.3g} at {frequencies[np.argmin(least)]:.3g} rad/s"


def _require_ports(agent: Agent, order: int) -> None:
    if order < np.linalg.matrix_rank(agent.B):
        raise NotApplicable(
            f"a passive agent with {agent.ports} ports needs at least as many states, not {order}"
        )


def balanced_agent(job: Job, order: int) -> tuple[Agent, np.ndarray, int]:
    """The agent truncated by its extremal storage matrices, the values τ, and how many of them were kept."""
    agent = job.network.agent
    if agent.is_integrator:
        return agent, np.ones(1), 1
    _require_ports(agent, order)
    # In coordinates where one storage matrix is I, that one stands in for an extremal one that is not found.
    A, B, C = _with_unit_storage(job).matrices
    lossless = norm2(A + A.T) <= 1e-7 * norm2(A)
    solutions = [None if lossless else job.solve(LeastStorage(*s)) for s in ((A.T, C.T, B.T), (A, B, C))]
    P, Q = (found["K"] if found is not None and found.solved else np.eye(len(A)) for found in solutions)
    balancing = Balancing.of_pair((A, B, C), P, Q)
    if order == agent.order:
        return agent, balancing.values, order
    A, B, C = balancing.truncate(len(A))
    # The ports lie among the values at 1. Ordering those by reachability keeps the result minimal.
    tied = max(int(np.sum(balancing.values > 1 - 1e-6)), np.linalg.matrix_rank(B))
    U = scipy.linalg.block_diag(_reachable(A[:tied, :tied], B[:tied], complete=True), np.eye(len(A) - tied))
    U = U[:, :order]
    return Agent(U.T @ A @ U, U.T @ B, C @ U), balancing.values, U.shape[1]


def projected_agent(job: Job, order: int) -> Agent:
    """The agent projected on its undamped modes, then on the directions that the network excites most."""
    _require_ports(job.network.agent, order)
    agent, modes = _with_unit_storage(job), job.modes
    A, B, _ = agent.matrices
    blocks = Blocks.coupled(agent.matrices, modes.eigenvalues)
    gramian = sum(
        (
            scipy.linalg.solve_continuous_lyapunov(a, -B @ B.T) * w
            for a, w in zip(blocks.A, modes.input_gram.diagonal(), strict=True)
        ),
        start=np.zeros(A.shape),
    )
    undamped = split_stable(A, margin=1e-9 * np.abs(A).max()).V0
    if undamped.shape[1] > order:
        undamped = _reachable(A, undamped @ np.linalg.pinv(undamped) @ B)[:, :order]
    U = scipy.linalg.orth(undamped) if undamped.size else undamped
    rest = np.eye(len(A)) - U @ U.T
    U = np.hstack([U, np.linalg.eigh(rest @ (gramian + norm2(gramian) * rest + rest) @ rest)[1][:, ::-1]])[
        :, :order
    ]
    U = U @ _reachable(U.T @ A @ U, U.T @ B)
    return Agent(U.T @ A @ U, U.T @ B, B.T @ U)


def _with_unit_storage(job: Job) -> Agent:
    A, B, _ = job.network.agent.matrices
    T = square_root(storage(job)).T
    return Agent(T @ A @ np.linalg.inv(T), T @ B, (T @ B).T)


def _reachable(A: np.ndarray, B: np.ndarray, complete: bool = False) -> np.ndarray:
    """An orthonormal basis of the reachable space, in the order of B, AB, …; of the whole space if `complete`."""
    basis, block = np.zeros((len(A), 0)), B / (norm2(B) or 1.0)
    while block.size:
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        U, sizes, _ = np.linalg.svd(block, full_matrices=False)
        basis = np.hstack([basis, U[:, sizes > 1e-8]])
        block = A @ U[:, sizes > 1e-8] / (norm2(A) or 1.0)
    return np.hstack([basis, scipy.linalg.null_space(basis.T)]) if complete else basis
