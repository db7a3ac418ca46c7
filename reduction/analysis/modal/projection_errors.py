"""The true errors of many partitions of a small network at once.

Each row of `assignments` is a partition. Rows have equally many cells, none empty and none across components.
"""

from typing import NamedTuple

import numpy as np

from problems.numerics.blocks import Blocks, Matrices
from problems.numerics.dense import fewer_rows
from reduction.analysis.modal.modes import Modes

_NEARLY_CONSTANT = 1e-6  # of the slowest pole: stands in for frequency 0


class _Projected(NamedTuple):
    """Stacks with an entry for each partition: Πᵀm; ΠᵀXΠ for X = L, FFᵀ and HᵀH; and basisᵀXΠ for the last two."""

    masses: np.ndarray
    squares: np.ndarray
    crosses: np.ndarray


class ProjectionErrors:
    def __init__(self, modes: Modes) -> None:
        self._modes, network = modes, modes.network
        self._squares = np.array(
            [x.toarray() for x in (network.L, network.F @ network.F.T, network.H.T @ network.H)]
        )
        self._crosses = modes.basis.T @ self._squares[1:]
        self._last: tuple[np.ndarray, _Projected] | None = None

    def squared(self, assignments: np.ndarray) -> np.ndarray:
        """The squared H2 errors; infinite where the reduced network does not synchronize."""
        return self._squared(self._projected(assignments))

    def after_moves(self, cells: np.ndarray, node: int, targets: np.ndarray) -> np.ndarray:
        """The same with one node moved to each of the target cells. A move adds e·dᵀ to Π."""
        if self._last is None or not np.array_equal(self._last[0], cells):
            self._last = cells.copy(), self._projected(cells[None])
        (masses, squares, crosses), identity = self._last[1], np.eye(cells.max() + 1)
        d = identity[targets] - identity[cells[node]]
        rows = self._squares[:, node] @ identity[cells]
        half = (rows[:, None] + self._squares[:, node, node, None, None] * d / 2)[..., None] * d[:, None]
        return self._squared(
            _Projected(
                masses + self._modes.network.masses[node] * d,
                squares + half + half.swapaxes(2, 3),
                crosses + self._crosses[:, None, :, node, None] * d[:, None],
            )
        )

    def _projected(self, assignments: np.ndarray) -> _Projected:
        Pi = np.eye(assignments.max() + 1)[assignments]
        squares = Pi.transpose(0, 2, 1) @ (self._squares[:, None] @ Pi)
        return _Projected(self._modes.network.masses @ Pi, squares, self._crosses[:, None] @ Pi)

    def _reduced_modes(self, projected: _Projected) -> tuple[np.ndarray, np.ndarray]:
        root, lasting = np.sqrt(projected.masses), self._modes.network.component_count
        mu, U = np.linalg.eigh(projected.squares[0] / root[:, None] / root[:, :, None])
        return mu[:, lasting:], U[:, :, lasting:] / root[:, :, None]

    def _squared(self, projected: _Projected) -> np.ndarray:
        modes, (mu, V) = self._modes, self._reduced_modes(projected)
        network, agent = modes.network, modes.network.agent.matrices
        cross, own = (
            (projected.crosses @ V).prod(axis=0),
            (V.transpose(0, 2, 1) @ projected.squares[1:] @ V).prod(axis=0),
        )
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

    def gains_at(self, assignments: np.ndarray) -> np.ndarray:
        """Lower bounds on the H∞ errors: the largest gain at a few frequencies, on the agents' first port."""
        modes, network, (mu, V) = (
            self._modes,
            self._modes.network,
            self._reduced_modes(self._projected(assignments)),
        )
        V = V[np.arange(len(V))[:, None], assignments]
        F, H = fewer_rows(network.F.toarray().T).T, fewer_rows(network.H.toarray())
        blocks, poles = Blocks.coupled(network.agent.matrices, mu.ravel()), np.abs(modes.blocks.poles)
        best = np.zeros(len(mu))
        for s in (
            1j * np.r_[_NEARLY_CONSTANT * poles.min(), np.geomspace(poles.min() / 2, poles.max(), 4)]
            if poles.size
            else []
        ):
            full = H @ modes.basis * modes.blocks.response(s)[:, 0, 0] @ (modes.basis.T @ F)
            reduced = (
                H @ V * blocks.response(s)[:, 0, 0].reshape(mu.shape)[:, None] @ (V.transpose(0, 2, 1) @ F)
            )
            best = np.maximum(best, np.linalg.norm(full - reduced, 2, axis=(1, 2)))
        return best


def _kernel(agent: Matrices, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """H2 inner products by Kronecker sums, which batch better than Schur forms when the agent is tiny."""
    A, B, C = agent
    I = np.eye(len(A))
    pairs = left[..., None, None] * np.kron(B @ C, I) + right[..., None, None] * np.kron(I, B @ C)
    return np.linalg.solve(pairs - np.kron(A, I) - np.kron(I, A), (B @ B.T).ravel()) @ (C.T @ C).ravel()
