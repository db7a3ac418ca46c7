"""From a spectrum back to a network (survey, §4.2)."""

import numpy as np
import scipy.linalg

from problems.numerics.dense import norm2
from reduction.analysis.modal.consensus import consensus_ports
from reduction.analysis.modal.modes import Modes
from reduction.errors import NotApplicable
from reduction.networks.agent import Agent
from reduction.networks.arrays import MatrixLike, real_array
from reduction.networks.network import Network

_EIGENVALUE_ROUNDING = 1e-10  # of the norm: a smaller eigenvalue or imaginary part is zero
_MOST_CONDITION = 1e7  # rounding splits a Jordan block into eigenvectors that are about this dependent


def laplacian_realization(matrix: MatrixLike) -> tuple[np.ndarray, np.ndarray]:
    """(L, T) with L = T⁻¹ΓT the Laplacian of a complete graph, for a square matrix Γ.

    Γ must be diagonalizable, with one eigenvalue at 0 and all others real and positive.
    """
    matrix = real_array("the matrix", matrix)
    if matrix.ndim != 2 or matrix.shape != matrix.T.shape or not matrix.size:
        raise NotApplicable(
            f"a matrix of shape {matrix.shape} is not similar to a Laplacian; it must be square"
        )
    values, vectors = np.linalg.eig(matrix)
    order, zero = np.argsort(-values.real), _EIGENVALUE_ROUNDING * norm2(matrix)
    # Rounding can turn a repeated real eigenvalue into a complex pair; its two real parts span the same space.
    values, vectors = values[order], np.where(values.imag < 0, vectors.imag, vectors.real)[:, order]
    for fails, fault in (
        (np.abs(values.imag).max() > zero, "has eigenvalues that are not real"),
        (values[-1].real < -zero, "has a negative eigenvalue"),
        (np.sum(np.abs(values) <= zero) != 1, "does not have exactly one eigenvalue at 0"),
        (np.linalg.cond(vectors) > _MOST_CONDITION, "is not diagonalizable"),
    ):
        if fails:
            raise NotApplicable(f"the matrix {fault}, so it is not similar to a connected graph's Laplacian")
    L, U = _complete_graph(values.real[:-1])
    return L, vectors @ U.T


def _complete_graph(descending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Laplacian with these nonzero eigenvalues, and its eigenvectors with the consensus last."""
    U = np.roll(scipy.linalg.helmert(len(descending) + 1, full=True), -1, axis=0).T
    return U[:, :-1] * descending @ U[:, :-1].T, U


def realize(full: Network, eigenvalues: np.ndarray, f: np.ndarray, h: np.ndarray, agent: Agent) -> Network:
    """The network with these modes, and the consensus mode of `full`."""
    order = np.argsort(-eigenvalues)
    (L, U), (level_f, level_h) = _complete_graph(eigenvalues[order]), consensus_ports(full)
    F, H = U @ np.vstack([f[order], level_f.toarray()]), np.hstack([h[:, order], level_h.toarray()]) @ U.T
    return Network(L, F, H, agent=agent)


def realize_in_modes(modes: Modes, eigenvalues: np.ndarray, V: np.ndarray, W: np.ndarray) -> Network:
    """The network whose modes have the inputs Wᵀf and the outputs hV."""
    full = modes.network
    return realize(
        full, eigenvalues, (full.F.T @ (modes.basis @ W)).T, full.H @ (modes.basis @ V), full.agent
    )


def require_connected(network: Network, method: str) -> None:
    if network.component_count > 1:
        raise NotApplicable(f"{method} needs a connected network; use --largest-component, or auto")
