"""Which nodes of a linear model may merge, and the projection that keeps its structure and its limit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from problems.numerics.dense import split_stable
from problems.numerics.graph import components, indicator, laplacian
from problems.numerics.perron import null_vector
from reduction.classes.models import HeterogeneousNetwork, PositiveNetwork, SecondOrderNetwork
from reduction.errors import NotApplicable
from reduction.networks.network import Network
from reduction.networks.partition import renumbered


@dataclass(frozen=True)
class Projection:
    """Cells stay within `groups`. A cell's states follow the `right` vector, and `left` weighs its equations."""

    model: Any
    groups: np.ndarray
    right: np.ndarray
    left: np.ndarray

    @classmethod
    def of(cls, model: Any, undamped_modes: int) -> "Projection":
        ones = np.ones(model.nodes)
        if isinstance(model, PositiveNetwork):
            return cls(model, *_positive(model, undamped_modes))
        if isinstance(model, HeterogeneousNetwork):
            return cls(model, renumbered(model.types * model.nodes + model.components), ones, model.masses)
        if isinstance(model, SecondOrderNetwork):
            return cls(model, model.components, ones, ones)
        groups, left = _steady_groups(model.L, model.masses)
        return cls(model, groups, ones, left)

    def bases(self, cells: np.ndarray) -> tuple[sp.csr_array, sp.csr_array]:
        """V and W with WᵀV = I, for a model with one state at each node."""
        Pi = indicator(cells) * np.bincount(cells, self.left * self.right) ** -0.5
        return sp.csr_array(Pi * self.right[:, None]), sp.csr_array(Pi * self.left[:, None])

    def reduced(self, cells: np.ndarray) -> Any:
        model = self.model
        if isinstance(model, PositiveNetwork):
            V, W = self.bases(cells)
            return PositiveNetwork(
                W.T @ model.A @ V, W.T @ model.F, model.H @ V, model.graph.project(cells).labels
            )
        if not isinstance(model, Network):
            return model.project(cells)
        scale = (self.left / model.masses)[:, None]
        return model.replace(L=model.L * scale, inputs=model.F * scale, masses=self.left).project(cells)


def leading_components(L: Any) -> np.ndarray:
    """For each node, the number of its strong component if that listens to no other, and else −1."""
    strong, arcs = connected_components(L, connection="strong")[1], sp.coo_array(L)
    leads = np.ones(strong.max() + 1, bool)
    leads[strong[arcs.row[strong[arcs.row] != strong[arcs.col]]]] = False
    return np.where(leads, np.cumsum(leads) - 1, -1)[strong]


def _steady_groups(L: sp.csr_array, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each leading component and each set of followers with one steady state; and weights that keep it."""
    groups, left = leading_components(L), masses.copy()
    count, followers = int(groups.max()) + 1, np.flatnonzero(groups < 0)
    for group in np.flatnonzero(np.bincount(groups[groups >= 0]) > 1):
        nodes = np.flatnonzero(groups == group)
        weights = null_vector(L[nodes][:, nodes].T) * masses[nodes]
        left[nodes] = weights * masses[nodes].sum() / weights.sum()
    if followers.size:
        leaders = indicator(groups + 1)[:, 1:]
        steady = splu(sp.csc_array(L[followers][:, followers])).solve(-(L[followers] @ leaders).toarray())
        # Followers are equal when no leader's share in them differs by more than rounding.
        same = np.zeros(len(followers), int)
        for shares in steady.T:
            order = np.lexsort((shares, same))
            steps = (np.diff(same[order]) != 0) | (np.diff(shares[order]) > 1e-9 * np.abs(shares[order][1:]))
            same[order] = np.r_[0, np.cumsum(steps)]
        groups[followers] = count + same
    return renumbered(groups), left


def _positive(model: PositiveNetwork, undamped_modes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    A, ones = model.A, np.ones(model.nodes)
    if not undamped_modes:
        # Cells follow the steady state under all inputs at once, unless that leaves some node at rest.
        factors = splu(sp.csc_array(-A), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        right = factors.solve(abs(model.F).sum(axis=1))
        right = right if right.min() > 1e-6 * right.max() else factors.solve(ones)
        symmetric = abs(A - A.T).max() <= 1e-12 * abs(A).max()
        return np.zeros(model.nodes, int), right, right if symmetric else factors.solve(ones, "T")
    for transposed, matrix in enumerate((A, sp.csr_array(A.T))):
        if np.all(np.abs(matrix.sum(axis=1)) <= 1e-12 * abs(matrix).sum(axis=1)):
            groups, weights = _steady_groups(laplacian(matrix), ones)
            return (groups, weights, ones) if transposed else (groups, ones, weights)
    if (groups := components(A)).max():
        return _by_component(model, groups)
    if connected_components(A, connection="strong")[0] > 1:
        raise NotApplicable(
            "a semistable positive network must be strongly connected, or have rows or columns that sum to 0; "
            "use --largest-component"
        )
    return groups, null_vector(-A), null_vector(-A.T)


def _by_component(model: PositiveNetwork, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some components may be grounded and others not."""
    groups, right, left = np.zeros(model.nodes, int), np.ones(model.nodes), np.ones(model.nodes)
    for part in range(parts.max() + 1):
        nodes = np.flatnonzero(parts == part)
        own = PositiveNetwork(model.A[nodes][:, nodes], model.F[nodes])
        found, right[nodes], left[nodes] = _positive(own, len(split_stable(own.A.toarray()).rest))
        groups[nodes] = groups.max() + 1 + found
    return renumbered(groups), right, left
