"""The limit of e^{At} for a sparse A with no negative entry off its diagonal, from its strong components."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from problems.numerics.graph import indicator
from problems.numerics.perron import anchored_vector, solve_positive
from problems.numerics.resolvent import Resolvent
from problems.numerics.stationary import log_stationary, sums_by_columns

_ENTRIES_AT_ONCE = 4_000_000
_ITERATION_NOISE = 1e-10  # what an iterative solve may leave in any entry of a vector of size one
_SUM_ROUNDING = 1e-12  # of a row's entries: a smaller sum is 0
_SINGULAR = 1e-10  # a block whose least eigenvalue is this share of its entries neither decays nor grows
_NEGLIGIBLE = 1e-100  # of a null vector's sum: products of smaller entries would underflow
_NULL_ERROR = 1e-3  # bounds each entry of a null vector that is solved for, far on the safe side


class NoLimit(ValueError):
    """e^{At} grows."""


@dataclass(frozen=True, eq=False)
class NullSpace:
    """The null vectors of A: one for each lasting strong component, which it spreads to the `downstream` nodes.

    `parts` numbers the lasting components and is −1 elsewhere. `own` holds the vectors on those components.
    """

    A: sp.csr_array
    parts: np.ndarray
    own: np.ndarray

    @property
    def count(self) -> int:
        return int(self.parts.max()) + 1

    @cached_property
    def downstream(self) -> np.ndarray:
        """Whether a node is reached from a lasting component, and lies in none."""
        return _reached(self.A, self.parts >= 0) & (self.parts < 0)

    @cached_property
    def total(self) -> np.ndarray:
        """The sum of the vectors."""
        total, rows = self.own.copy(), self.A[self.downstream]
        total[self.downstream] = solve_positive(-rows[:, self.downstream], rows @ self.own)
        return total

    @cached_property
    def vectors(self) -> sp.csr_array:
        """The vectors, as columns."""
        if self.count <= 1:
            return sp.csr_array(self.total[:, None][:, : self.count])
        identity, width = sp.eye_array(self.count, format="csc"), max(1, _ENTRIES_AT_ONCE // len(self.own))
        blocks = (identity[:, first : first + width].toarray() for first in range(0, self.count, width))
        return sp.hstack([sp.csr_array(self.combined(block)) for block in blocks], format="csr")

    @property
    def noise(self) -> float:
        """The error that `combined` may make in any entry, however small."""
        return _ITERATION_NOISE if self._downstream_solver[0] else 0.0

    def combined(self, mix: np.ndarray) -> np.ndarray:
        """vectors·mix, without the vectors."""
        x = indicator(self.parts + 1)[:, 1:] @ mix * self.own[:, None]
        x[self.downstream] = self._downstream_solver[1](self.A[self.downstream] @ x)
        return x

    @cached_property
    def _downstream_solver(self) -> tuple[bool, Callable[[np.ndarray], np.ndarray]]:
        resolvent = Resolvent(self.A[self.downstream][:, self.downstream])
        return resolvent.iterative, resolvent.at(0.0)


def null_spaces(A: sp.sparray) -> tuple[NullSpace, NullSpace]:
    """Those of A and of Aᵀ, scaled so that e^{At} tends to right.vectors·left.vectorsᵀ."""
    A = sp.csr_array(A)
    strong, arcs = connected_components(A, connection="strong")[1], A.tocoo()
    inside = strong[arcs.row] == strong[arcs.col]
    K = sp.csr_array((-arcs.data[inside], (arcs.row[inside], arcs.col[inside])), shape=A.shape)
    lasts = _is_singular(K, strong)
    parts = np.where(lasts, np.cumsum(lasts) - 1, -1)[strong]
    lasting, right, left = parts >= 0, np.zeros(len(parts)), np.zeros(len(parts))
    if lasting.any():
        first = np.zeros(len(parts), bool)
        first[arcs.row[~inside & lasting[arcs.col]]] = True
        if np.any(_reached(A, first) & lasting):
            raise NoLimit("one undamped part feeds another, whose state then grows")
        own, within = parts[lasting], K[lasting][:, lasting]
        v, w = _null_vectors(within, own)
        v *= np.bincount(own)[own]
        right[lasting], left[lasting] = v, w / np.bincount(own, v * w)[own]
    return NullSpace(A, parts, right), NullSpace(sp.csr_array(A.T), parts, left)


def _row_sums(K: sp.sparray) -> np.ndarray:
    """With rounding taken for 0."""
    sums = K.sum(axis=1)
    return np.where(np.abs(sums) > _SUM_ROUNDING * abs(K).sum(axis=1), sums, 0.0)


def _null_vectors(K: sp.csr_array, parts: np.ndarray) -> np.ndarray:
    """The right and the left one, each with sum 1 on every part.

    Where rows or columns sum to 0, one is constant and the other is a stationary distribution.
    """
    by_rows, by_columns = ((np.bincount(parts, _row_sums(side) != 0) == 0)[parts] for side in (K, K.T))
    if (both := by_rows & by_columns).any():
        by_rows[both] = not sums_by_columns(K[both][:, both], 0)
    vectors = np.ones((2, len(parts)))
    for side, nodes in ((1, by_rows), (0, by_columns & ~by_rows), (None, ~by_rows & ~by_columns)):
        if nodes.any():
            block, own = K[nodes][:, nodes], np.unique(parts[nodes], return_inverse=True)[1]
            if side is None:
                vectors[:, nodes] = [_solved_null_vector(matrix, own) for matrix in (block, block.T)]
            else:
                vectors[side, nodes] = np.exp(log_stationary(-block if side else -block.T, own))
    # Entries that would underflow weigh nothing beside the others, but must stay positive.
    return np.array([x / np.bincount(parts, x)[parts] for x in np.maximum(vectors, _NEGLIGIBLE)])


def _solved_null_vector(K: sp.sparray, parts: np.ndarray) -> np.ndarray:
    x, _, errors = anchored_vector(K, parts)
    if not (x.min() > -_NEGLIGIBLE and np.all(errors[x > _NEGLIGIBLE] <= _NULL_ERROR)):
        raise ArithmeticError(
            "parts of the network are so weakly coupled that the rounding of A's diagonal decides its steady "
            "state; reduce each part alone"
        )
    return x


def _is_singular(K: sp.csr_array, strong: np.ndarray) -> np.ndarray:
    """For each irreducible block of K, which must be an M-matrix."""
    singular, decided = np.zeros((2, strong.max() + 1), bool)
    for sums in (_row_sums(K), _row_sums(K.T)):
        singular |= np.bincount(strong, sums != 0) == 0
        decided |= np.bincount(strong, sums < 0) == 0
    if (nodes := np.flatnonzero(~decided[strong])).size:
        K, parts = K[nodes][:, nodes], np.unique(strong[nodes], return_inverse=True)[1]
        if K.diagonal().min() <= 0:
            raise NoLimit("a node on a cycle or a loop has no decay of its own")
        x, anchors, _ = anchored_vector(K, parts)
        # Kx has the sign of the block's least eigenvalue.
        excess = (K @ x)[anchors] / (abs(K) @ np.abs(x))[anchors]
        if not (x.min() >= 0 and excess.min() >= -_SINGULAR):
            raise NoLimit("its couplings outweigh its decay")
        singular[~decided] = excess <= _SINGULAR
    return singular


def _reached(A: sp.csr_array, sources: np.ndarray) -> np.ndarray:
    """The sources, and every node that listens to them through any chain of arcs."""
    if not sources.any():
        return sources
    arcs = sp.csr_array(A.T != 0)
    return np.isfinite(dijkstra(arcs, indices=np.flatnonzero(sources), unweighted=True, min_only=True))
