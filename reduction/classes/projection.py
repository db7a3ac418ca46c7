"""Which nodes of a linear model may merge, and the projection that keeps its structure and its limit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import indicator
from problems.numerics.metzler import NullSpace
from problems.numerics.perron import solve_positive
from reduction.analysis.statespace.system import System
from reduction.classes.models import HeterogeneousNetwork, PositiveNetwork, SecondOrderNetwork
from reduction.networks.network import Network
from reduction.networks.partition import renumbered

_SHARES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Projection:
    """Cells stay within `groups`. A cell's states follow the `right` vector, and `left` weighs its equations."""

    model: Any
    groups: np.ndarray
    right: np.ndarray
    left: np.ndarray
    lasting: np.ndarray | None = None  # of a positive network: the nodes of components that do not decay

    @classmethod
    def of(cls, system: System) -> "Projection":
        model = system.model
        ones = np.ones(model.nodes)
        if isinstance(model, HeterogeneousNetwork):
            return cls(model, renumbered(model.types * model.nodes + model.components), ones, model.masses)
        if isinstance(model, SecondOrderNetwork):
            return cls(model, model.components, ones, ones)
        right, left = system.null_spaces
        groups = renumbered(_steady_groups(right) * model.nodes + _steady_groups(left))
        if isinstance(model, PositiveNetwork):
            return cls(model, groups, *_positive_vectors(model, right, left), right.parts >= 0)
        # A leading component keeps its total mass, shared out by the nodes' say in its consensus.
        parts = left.parts + 1
        shares = left.own * np.bincount(parts, model.masses)[parts]
        return cls(model, groups, ones, np.where(parts > 0, shares, model.masses))

    @property
    def least_size(self) -> int:
        return int(self.groups.max()) + 1

    def bases(self, cells: np.ndarray) -> tuple[sp.csr_array, sp.csr_array]:
        """V with orthonormal columns and W with WᵀV = I, for a model with one state at each node."""
        V = self.right / np.sqrt(np.bincount(cells, self.right**2))[cells]
        W = self.left / np.bincount(cells, self.left * V)[cells]
        return sp.csr_array(indicator(cells) * V[:, None]), sp.csr_array(indicator(cells) * W[:, None])

    def reduced(self, cells: np.ndarray) -> Any:
        model = self.model
        if isinstance(model, PositiveNetwork):
            V, W = self.bases(cells)
            A, first = (W.T @ model.A @ V).toarray(), np.unique(cells, return_index=True)[1]
            # Cancellation within a cell would leave a lasting component a trace of growth or decay.
            lasting, right, left = (
                np.flatnonzero(np.asarray(self.lasting)[first]),
                W.T @ self.right,
                V.T @ self.left,
            )
            # Either null vector gives the diagonal, but a steeply graded one may have been cut off.
            K, null = (A, right) if np.ptp(np.log(right)) <= np.ptp(np.log(left)) else (A.T, left)
            K[lasting, lasting] = 0
            K[lasting, lasting] = -K[np.ix_(lasting, lasting)] @ null[lasting] / null[lasting]
            return PositiveNetwork(A, W.T @ model.F, model.H @ V, model.graph.project(cells).labels)
        if not isinstance(model, Network):
            return model.project(cells)
        scale = (self.left / model.masses)[:, None]
        return model.replace(L=model.L * scale, inputs=model.F * scale, masses=self.left).project(cells)


def _steady_groups(space: NullSpace) -> np.ndarray:
    """Each lasting component, each set of downstream nodes with one mix of them, and all other nodes."""
    groups, count = space.parts + 1, space.count
    nodes = np.flatnonzero(space.downstream)
    same = np.zeros(len(nodes), int)
    if count > 1 and nodes.size:
        width = min(count, max(4, _SHARES_AT_ONCE // len(groups)))
        # Too many components to follow each: a few random blends tell unequal mixes apart as well.
        mix = np.eye(count) if width == count else np.random.default_rng(0).random((count, width))
        for shares in space.combined(mix)[nodes].T / np.maximum(space.total[nodes], 1e-300):
            order = np.lexsort((shares, same))
            differ = np.diff(shares[order]) > 1e-9 * np.abs(shares[order][1:]) + space.noise
            same[order] = np.r_[0, np.cumsum((np.diff(same[order]) != 0) | differ)]
    groups[nodes] = count + 1 + same
    return renumbered(groups)


def _positive_vectors(model: PositiveNetwork, *spaces: NullSpace) -> tuple[np.ndarray, np.ndarray]:
    """The Frobenius vectors where they are positive. Elsewhere, steady states."""
    vectors = []
    for space, push in zip(spaces, (abs(model.F).sum(axis=1), np.ones(model.nodes)), strict=True):
        vector, rest = space.total.copy(), (space.parts < 0) & ~space.downstream
        if rest.any():
            K = -space.A[rest][:, rest]
            steady = solve_positive(K, push[rest])
            # Cells follow the steady state under all inputs at once, unless that leaves some node at rest.
            steady = steady if steady.min() > 1e-6 * steady.max() else solve_positive(K, np.ones(len(steady)))
            vector[rest] = steady / steady.max()
        vectors.append(np.maximum(vector, 1e-100))
    symmetric = abs(model.A - model.A.T).max() <= 1e-12 * abs(model.A).max()
    return vectors[0], vectors[0 if symmetric else 1]
