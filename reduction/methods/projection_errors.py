"""The true H2 errors of many partitions of a small network at once."""

import numpy as np

from problems.numerics.blocks import Blocks
from reduction.analysis.modes import Modes


def squared_errors(modes: Modes, assignments: np.ndarray) -> np.ndarray:
    """One squared error per row. Rows have equally many cells, none empty and none across components."""
    network, agent = modes.network, modes.network.agent.matrices
    Pi = np.eye(assignments.max() + 1)[assignments]
    Pi /= np.sqrt(network.masses @ Pi)[:, None, :]
    mu, U = np.linalg.eigh(Pi.transpose(0, 2, 1) @ network.L.toarray() @ Pi)
    mu, V = mu[:, network.component_count :], Pi @ U[:, :, network.component_count :]
    inputs, outputs = (network.F @ network.F.T).toarray() @ V, (network.H.T @ network.H).toarray() @ V
    cross = (modes.basis.T @ inputs) * (modes.basis.T @ outputs)
    own = (V.transpose(0, 2, 1) @ inputs) * (V.transpose(0, 2, 1) @ outputs)
    if network.agent.is_integrator:
        cross /= modes.eigenvalues[:, None] + mu[:, None, :]
        own /= mu[:, :, None] + mu[:, None, :]
    else:
        for row, gains in enumerate(mu):
            blocks = Blocks.coupled(agent, gains)
            if not blocks.decaying.all():
                cross[row], own[row] = 0.0, np.inf
                continue
            cross[row] *= modes.blocks.inner_products(blocks)
            own[row] *= blocks.inner_products(blocks)
    return modes.norm**2 - 2 * cross.sum(axis=(1, 2)) + own.sum(axis=(1, 2))
