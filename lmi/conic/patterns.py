"""The cone of semidefinite matrices with one sparse pattern. Its dual holds those with a semidefinite completion."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU

from lmi.conic.chordal import Extension
from lmi.conic.inertia import definite_factor, least_eigenvalue_limit

LEAST_SIDE = 20  # a smaller cone is solved whole as quickly, and more reliably
MOST_DENSITY = 0.3  # a fuller pattern has a clique of nearly its whole side
MOST_DENSE_SIDE = 1000  # up to this, a sparse value or multiplier is handed to the user as a NumPy array
_JITTER = 1e-13  # of its diagonal: what is added to a clique that a completion divides by


@dataclass(frozen=True, eq=False)
class Pattern:
    """The `entries` i·side + j of the upper triangle that may be nonzero, in ascending order, with the whole diagonal.

    A vector of the cone has a number for each, which is √2 times the entry if that is off the diagonal.

    A pattern is split into `blocks` in one of two ways. Either it is chordal, and the blocks are its cliques, children
    first. Or the blocks are its edges, and no entry off the diagonal is positive at any feasible point, once rows and
    columns are multiplied by the `signs`. `extension` says what a factorisation of it costs.
    """

    side: int
    entries: np.ndarray = field(repr=False)
    extension: Extension | None = field(default=None, repr=False)
    signs: np.ndarray | None = field(default=None, repr=False)

    @classmethod
    def of(cls, side: int, entries: np.ndarray) -> "Pattern | None":
        """The pattern with these ascending entries of the upper triangle, or None if the cone is better held whole."""
        if side < LEAST_SIDE:
            return None
        most = MOST_DENSITY * side * (side + 1) / 2
        if np.count_nonzero(np.diff(entries)) >= most:
            return None
        entries = np.union1d(entries, np.arange(side) * (side + 1))
        return cls(side, entries) if len(entries) <= most else None

    def by_cliques(self, extension: Extension) -> "Pattern":
        """With the fill that makes it chordal."""
        split = replace(self, extension=extension)
        return replace(
            split, entries=np.unique(np.concatenate([own.ravel() for own in split._block_entries()]))
        )

    @property
    def name(self) -> str:
        return "cliques" if self.signs is None else "edges"

    @property
    def is_diagonal(self) -> bool:
        return len(self.entries) == self.side

    @cached_property
    def triangle(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row, the column and the weight of each entry."""
        rows, columns = np.divmod(self.entries, self.side)
        return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The places of the diagonal among the entries."""
        return np.flatnonzero(np.equal(*self.triangle[:2]))

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        """The rows of each block. Those of one side are the lines of one table, and the smallest come first."""
        if self.signs is None:
            cliques = sorted(self.extension.cliques if self.extension else [], key=len)
            return [np.array(list(group)) for _, group in groupby(cliques, len)]
        rows, columns, _ = self.triangle
        edges = np.column_stack([rows, columns])[rows != columns]
        return [own for own in (np.setdiff1d(rows, edges)[:, None], edges) if own.size]

    @cached_property
    def places(self) -> list[np.ndarray]:
        """For each table of `blocks`, the places among the entries of each block's upper triangle."""
        return [np.searchsorted(self.entries, own) for own in self._block_entries()]

    def _block_entries(self) -> list[np.ndarray]:
        triangles = (np.triu_indices(table.shape[1]) for table in self.blocks)
        return [
            table[:, i] * self.side + table[:, j]
            for table, (i, j) in zip(self.blocks, triangles, strict=True)
        ]

    def matrix(self, vector: np.ndarray) -> sp.csr_array:
        """With every entry of the pattern stored, also where it is zero."""
        rows, columns, weights = self.triangle
        values, off = vector / weights, rows != columns
        places = np.append(rows, columns[off]), np.append(columns, rows[off])
        return sp.csr_array((np.append(values, values[off]), places), (self.side, self.side))

    @property
    def graph(self) -> sp.csr_array:
        """With a one at each entry."""
        return self.matrix(self.triangle[2])

    @property
    def order(self) -> np.ndarray:
        """Of the elimination."""
        return self.extension.order if self.extension else np.arange(self.side)

    def factor(self, vector: np.ndarray) -> SuperLU | None:
        """Of the matrix in the `order`, or None if it is not positive definite."""
        return definite_factor(self.matrix(vector)[self.order][:, self.order])

    def contains(self, vector: np.ndarray) -> bool:
        return self.factor(vector) is not None

    def depth(self, vector: np.ndarray, dual: bool) -> float:
        """A t with vector − t·I in the cone or its dual, near the largest."""
        if not dual:
            return least_eigenvalue_limit(self.matrix(vector), self.order)
        if self.signs is None:
            return float(self._clique_depths(vector).min())
        return -float(abs(self.matrix(vector - self.moved_inside(vector, dual))).sum(axis=1).max())

    def moved_inside(self, vector: np.ndarray, dual: bool) -> np.ndarray:
        """A nearby point. With signs, the multiplier is xxᵀ for the signed roots x of its diagonal."""
        if dual and self.signs is not None:
            (rows, columns, weights), x = self.triangle, self._roots(vector)
            return x[rows] * x[columns] * weights
        inside = vector.copy()
        inside[self.diagonal] -= np.minimum(
            self._clique_depths(vector) if dual else self.depth(vector, dual), 0
        )
        return inside

    def completed(self, multiplier: np.ndarray) -> np.ndarray:
        """A dense semidefinite matrix with these entries, for a point of the dual cone."""
        if self.signs is not None:
            return np.outer(*[self._roots(multiplier)] * 2)
        Y, known = self.matrix(multiplier).toarray(), np.zeros(self.side, bool)
        roots = np.sqrt(np.maximum(Y.diagonal(), np.finfo(float).tiny))
        Y = Y / roots / roots[:, None] + _JITTER * np.eye(self.side)
        for clique in map(np.array, reversed(self.extension.cliques if self.extension else [])):
            shared, new, rest = clique[known[clique]], clique[~known[clique]], known.copy()
            rest[shared] = False
            through = np.linalg.lstsq(Y[np.ix_(shared, shared)], Y[np.ix_(shared, new)])[0]
            Y[np.ix_(rest, new)] = Y[np.ix_(rest, shared)] @ through
            Y[np.ix_(new, rest)], known[new] = Y[np.ix_(rest, new)].T, True
        return Y * roots * roots[:, None]

    def _roots(self, multiplier: np.ndarray) -> np.ndarray:
        return self.signs * np.sqrt(np.maximum(multiplier[self.diagonal], 0))

    def _clique_depths(self, vector: np.ndarray) -> np.ndarray:
        """For each row, the least eigenvalue of the cliques that hold it."""
        depths, values = np.full(self.side, np.inf), vector / self.triangle[2]
        for table, places in zip(self.blocks, self.places, strict=True):
            (i, j), matrices = np.triu_indices(side := table.shape[1]), np.zeros((len(table), side, side))
            matrices[:, j, i] = values[places]
            np.minimum.at(depths, table, np.linalg.eigvalsh(matrices)[:, :1])
        return depths
