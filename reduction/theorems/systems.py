"""Small dense systems, and their norms by two unrelated computations."""

import numpy as np
import scipy.integrate
import scipy.linalg
import scipy.optimize

from problems.numerics.blocks import Matrices
from problems.numerics.dense import split_stable
from reduction.networks.model import LinearModel
from reduction.networks.network import Network

_QUADRATURE = 1e-9  # well below the tolerance of any claim
_LASTING = 1e-11  # of |A|: what rounding leaves of a pole on the axis, on these small models
_PEAK_WIDTH = 1e-8  # of the frequency: as finely as a smooth maximum can be located


def disagreement(network: LinearModel) -> Matrices:
    """The network without its consensus mode. A digraph must have exactly one. Other classes lose their lasting modes."""
    if not isinstance(network, Network):
        A, B, C = network.state_space()
        split = split_stable(A, _LASTING * np.abs(A).max())
        return split.stable, split.W.T @ B, C @ split.V
    coupling = network.L.toarray() / network.masses[:, None]
    ones = np.ones((network.nodes, 1))
    average = np.linalg.svd(coupling)[0][:, -1:].T if network.directed else network.masses[None]
    V = scipy.linalg.null_space(average)
    inputs = (
        V.T @ (np.eye(network.nodes) - ones @ average / average.sum()) @ (network.F / network.masses[:, None])
    )
    A, B, C = network.agent.matrices
    dynamics = np.kron(np.eye(V.shape[1]), A) - np.kron(V.T @ coupling @ V, B @ C)
    return dynamics, np.kron(inputs, B), np.kron(network.H @ V, C)


def difference(first: Matrices, second: Matrices) -> Matrices:
    A = scipy.linalg.block_diag(first[0], second[0])
    return A, np.vstack([first[1], second[1]]), np.hstack([first[2], -second[2]])


def response(system: Matrices, s: complex) -> np.ndarray:
    A, B, C = system
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B)


def decay_rate(A: np.ndarray) -> float:
    """Positive exactly if A is Hurwitz; relative to the size of A."""
    return float(-np.linalg.eigvals(A).real.max() / (np.linalg.norm(A, 2) or 1.0)) if A.size else 1.0


def h2_by_lyapunov(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> float:
    P = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    return float(np.sqrt(max(np.sum(C @ P * C), 0.0)))


def h2_by_quadrature(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> float:
    def density(logarithm: float) -> float:
        return np.exp(logarithm) * np.sum(np.abs(response((A, B, C), 1j * np.exp(logarithm))) ** 2)

    corners = np.unique(np.log(np.abs(np.linalg.eigvals(A))).round(6))
    area = scipy.integrate.quad(
        density,
        corners[0] - 25,
        corners[-1] + 25,
        points=corners,
        limit=500,
        epsabs=0,
        epsrel=_QUADRATURE,
        full_output=1,
    )[0]
    return float(np.sqrt(area / np.pi))


def hinf_by_sweep(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> float:
    def loss(frequency: float) -> float:
        return -float(np.linalg.norm(response((A, B, C), 1j * frequency), 2))

    poles = np.linalg.eigvals(A)
    grid = np.geomspace(np.abs(poles).min() / 100, np.abs(poles).max() * 100, 400)
    grid = np.unique(np.concatenate([[0.0], grid, np.abs(poles.imag)]))
    losses = [loss(frequency) for frequency in grid]
    for peak in np.argsort(losses)[:4]:
        around = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
        losses.append(
            scipy.optimize.minimize_scalar(
                loss, bounds=around, options={"xatol": _PEAK_WIDTH * around[1]}
            ).fun
        )
    return -min(losses)


def balancing(P: np.ndarray, Q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """T and σ with TPTᵀ = T⁻ᵀQT⁻¹ = diag σ, for definite P and Q."""
    X, Y = np.linalg.cholesky(P), np.linalg.cholesky(Q)
    U, sigma, _ = np.linalg.svd(Y.T @ X)
    return (Y @ U / np.sqrt(sigma)).T, sigma
