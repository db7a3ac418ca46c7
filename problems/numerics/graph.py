"""Edges, components and eigenvectors of an undirected Laplacian."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from problems.numerics.dense import Matrix, dense

# Eigenvalues this far below the largest have lost digits, and are computed again among themselves.
_RESOLVED = 1e-5


class Edges(NamedTuple):
    """Each edge once, with tail < head."""

    tails: np.ndarray
    heads: np.ndarray
    weights: np.ndarray
    nodes: int

    @classmethod
    def of(cls, L: Matrix) -> "Edges":
        entries = sp.csr_array(L).tocoo(copy=False)
        upper = np.flatnonzero((entries.row < entries.col) & (entries.data != 0))
        return cls(entries.row[upper], entries.col[upper], -entries.data[upper], L.shape[0])

    def incidence(self) -> sp.csr_array:
        """R, with a column for each edge."""
        return sp.csr_array(self._differences(np.ones(len(self.weights))).T)

    def gradient(self) -> sp.csr_array:
        """W^½Rᵀ, whose square is the Laplacian."""
        return self._differences(np.sqrt(self.weights))

    def _differences(self, sizes: np.ndarray) -> sp.csr_array:
        ends = np.column_stack([self.tails, self.heads]).ravel()
        starts = np.arange(0, len(ends) + 1, 2, dtype=np.int32 if len(ends) < 2**31 - 1 else np.int64)
        return sp.csr_array(
            (np.column_stack([sizes, -sizes]).ravel(), ends, starts), (len(sizes), self.nodes)
        )

    def laplacian(self) -> sp.csr_array:
        adjacency = sp.csr_array((self.weights, (self.tails, self.heads)), shape=(self.nodes, self.nodes))
        return laplacian(adjacency + adjacency.T)


def laplacian(adjacency: Matrix, first: int = 0) -> sp.csr_array:
    """L from weights adjacency[i, j] with which i listens to j. Loops have no effect.

    Given only a run of rows that begins with row `first`, it returns those rows of L.
    """
    weights = sp.csr_array(adjacency, dtype=float)
    if (looped := np.flatnonzero(weights.diagonal(first))).size:
        weights = weights.copy()
        weights.sum_duplicates()
        weights[looped, looped + first] = 0
        weights.eliminate_zeros()
    starts = np.arange(weights.shape[0] + 1, dtype=weights.indices.dtype)
    degrees = sp.csr_array((weights.sum(axis=1), starts[:-1] + first, starts), shape=weights.shape)
    return sp.csr_array(degrees - weights)


def indicator(groups: np.ndarray) -> sp.csr_array:
    """The characteristic matrix Π of groups numbered from 0."""
    n = len(groups)
    return sp.csr_array((np.ones(n), groups, np.arange(n + 1)), shape=(n, int(groups.max()) + 1))


def components(L: Matrix) -> np.ndarray:
    """The weak component of each node, numbered from 0."""
    return connected_components(sp.csr_array(L), directed=False)[1]


def largest_in_groups(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The position of each group's largest value."""
    values, largest = np.fmax(values, -np.inf), np.full(groups.max(initial=0) + 1, -np.inf)  # NaN comes last
    np.maximum.at(largest, groups, values)
    places = np.flatnonzero(values == largest[groups])
    return places[np.unique(groups[places], return_index=True)[1]]


def consensus_basis(groups: np.ndarray, masses: np.ndarray) -> sp.csr_array:
    """The M-orthonormal vectors that are constant on one group and zero elsewhere."""
    basis = indicator(groups)
    basis.data = (np.bincount(groups, masses) ** -0.5)[groups]
    return basis


def gram_of_product(matrix: sp.sparray, basis: np.ndarray) -> np.ndarray:
    """XᵀX for X = matrix·basis, in slices of the sparse matrix's rows."""
    gram, basis = np.zeros((basis.shape[1],) * 2), np.ascontiguousarray(basis)
    for first in range(0, matrix.shape[0], 8192):
        rows = matrix[first : first + 8192] @ basis
        gram += rows.T @ rows
    return gram


def spectrum(L: Matrix, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nonzero eigenvalues of M⁻¹L, ascending, and their M-orthonormal eigenvectors. Dense."""
    root = np.sqrt(masses)
    symmetric = dense(L) / root / root[:, None]
    groups = components(L)
    # Lift the consensus modes to the top, where they cannot mix with slow ones.
    null = consensus_basis(groups, masses).toarray() * root[:, None]
    symmetric += 3 * (symmetric.diagonal().max() or 1.0) * null @ null.T
    values, vectors = scipy.linalg.eigh(symmetric, driver="evd", overwrite_a=True)
    count = len(masses) - null.shape[1]
    return resolve_slow_modes(
        lambda slow: gram_of_product(Edges.of(L).gradient(), slow),
        values[:count],
        vectors[:, :count] / root[:, None],
    )


def resolve_slow_modes(
    strain: Callable[[np.ndarray], np.ndarray], values: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Restore, in place, the relative accuracy of small eigenvalues. `strain` gives VᵀLV from differences across edges."""
    count = len(values)
    while count and (slow := int(np.sum(values[:count] < _RESOLVED * values[count - 1]))) and slow < count:
        values[:slow], rotation = np.linalg.eigh(strain(vectors[:, :slow]))
        vectors[:, :slow] = vectors[:, :slow] @ rotation
        count = slow
    return values, vectors
