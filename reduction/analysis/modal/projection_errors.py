"""The true errors of many partitions of a small network at once.

Each row of `assignments` is a partition. Rows have equally many cells, none empty and none across components.
"""

import numpy as np

from problems.numerics.blocks import Blocks, Matrices
from problems.numerics.dense import fewer_rows
from reduction.analysis.modal.modes import Modes

_NEARLY_CONSTANT = 1e-6  # of the slowest pole: stands in for frequency 0


def squared_errors(modes: Modes, assignments: np.ndarray) -> np.ndarray:
    """The squared H2 errors; infinite where the reduced network does not synchronize."""
    network, agent, (mu, V) = modes.network, modes.network.agent.matrices, _reduced_modes(modes, assignments)
    inputs, outputs = (network.F @ network.F.T).toarray() @ V, (network.H.T @ network.H).toarray() @ V
    cross = (modes.basis.T @ inputs) * (modes.basis.T @ outputs)
    own = (V.transpose(0, 2, 1) @ inputs) * (V.transpose(0, 2, 1) @ outputs)
    stable = np.ones(len(mu), dtype=bool)
    if network.agent.is_integrator:
        cross /= modes.eigenvalues[:, None] + mu[:, None, :]
        own /= mu[:, :, None] + mu[:, None, :]
    elif mu.size:
        stable &= Blocks.coupled(agent, mu.ravel()).decaying.reshape(mu.shape).all(axis=1)
        if network.agent.order <= 3:
            cross[stable] *= _kernel(agent, modes.eigenvalues[:, None], mu[stable, None, :])
            own[stable] *= _kernel(agent, mu[stable, :, None], mu[stable, None, :])
        else:
            for row in np.flatnonzero(stable):
                blocks = Blocks.coupled(agent, mu[row])
                cross[row] *= modes.blocks.inner_products(blocks)
                own[row] *= blocks.inner_products(blocks)
    return np.where(stable, modes.norm**2 - 2 * cross.sum(axis=(1, 2)) + own.sum(axis=(1, 2)), np.inf)


def gains_at(modes: Modes, assignments: np.ndarray) -> np.ndarray:
    """Lower bounds on the H∞ errors: the largest gain at a few frequencies, on the agents' first port."""
    network, (mu, V) = modes.network, _reduced_modes(modes, assignments)
    F, H = fewer_rows(network.F.toarray().T).T, fewer_rows(network.H.toarray())
    blocks, poles = Blocks.coupled(network.agent.matrices, mu.ravel()), np.abs(modes.blocks.poles)
    best = np.zeros(len(mu))
    for s in (
        1j * np.r_[_NEARLY_CONSTANT * poles.min(), np.geomspace(poles.min() / 2, poles.max(), 4)]
        if poles.size
        else []
    ):
        full = H @ modes.basis * modes.blocks.response(s)[:, 0, 0] @ (modes.basis.T @ F)
        reduced = H @ V * blocks.response(s)[:, 0, 0].reshape(mu.shape)[:, None] @ (V.transpose(0, 2, 1) @ F)
        best = np.maximum(best, np.linalg.norm(full - reduced, 2, axis=(1, 2)))
    return best


def _reduced_modes(modes: Modes, assignments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    network = modes.network
    Pi = np.eye(assignments.max() + 1)[assignments]
    Pi /= np.sqrt(network.masses @ Pi)[:, None, :]
    mu, U = np.linalg.eigh(Pi.transpose(0, 2, 1) @ network.L.toarray() @ Pi)
    return mu[:, network.component_count :], Pi @ U[:, :, network.component_count :]


def _kernel(agent: Matrices, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """H2 inner products by Kronecker sums, which batch better than Schur forms when the agent is tiny."""
    A, B, C = agent
    I = np.eye(len(A))
    pairs = left[..., None, None] * np.kron(B @ C, I) + right[..., None, None] * np.kron(I, B @ C)
    return np.linalg.solve(pairs - np.kron(A, I) - np.kron(I, A), (B @ B.T).ravel()) @ (C.T @ C).ravel()
