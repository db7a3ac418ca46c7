"""Edges as a file lists them, and the weights that they mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import laplacian
from problems.numerics.stripes import Stripes
from reduction.errors import InputError
from reduction.files.contents import log, warn
from reduction.files.table import key
from reduction.networks.laplacian import Laplacian

WEIGHT_NAMES = (
    "weight",
    "weights",
    "edgeweight",
    "w",
    "value",
    "strength",
    "conductance",
    "capacity",
    "count",
)
# Quantities that grow as a coupling weakens.
LENGTH_NAMES = tuple(
    quantity + unit
    for quantity in ("x", "r", "z", "brx", "brr", "reactance", "resistance", "impedance", "length", "len", "distance", "dist", "km")
    for unit in ("", "pu", "pueff", "ohm", "ohms", "ohmperkm", "m", "km", "miles")
)  # fmt: skip
_SAME_WEIGHT = 1e-12  # opposite arcs that differ by a smaller share differ by the order of their sums
_Finish = Callable[[sp.csr_array, int], sp.csr_array]  # of a run of rows, and the number of the first


@dataclass(frozen=True)
class Arcs:
    """Entry k runs from `tails[k]` to `heads[k]`, and `where(k)` names its place in the file.

    `one_way` is what the file says, for all entries or for each; None if it does not say. A list that
    `may_mirror` may hold each undirected edge twice. `weight_name` is what the file calls the weights.
    """

    labels: Sequence[str]
    tails: np.ndarray
    heads: np.ndarray
    weights: np.ndarray
    where: Callable[[int], str]
    one_way: bool | np.ndarray | None = None
    may_mirror: bool = False
    masses: np.ndarray | None = None
    weight_name: str = ""

    def as_couplings(self, reciprocal: bool) -> "Arcs":
        """With each weight replaced by its `reciprocal`, or with a warning if its name calls for that."""
        if not reciprocal:
            if key(self.weight_name) in LENGTH_NAMES:
                warn(
                    f"{self.weight_name!r} looks like a reactance, a resistance or a length, and was read as the "
                    "strength of the coupling; --reciprocal takes 1 over it"
                )
            return self
        if (wrong := np.flatnonzero((self.weights <= 0) & (self.tails != self.heads))).size:
            raise InputError(
                f"{self.where(wrong[0])}: --reciprocal needs a positive value, not {self.weights[wrong[0]]:g}"
            )
        return replace(self, weights=1 / np.where(self.weights > 0, self.weights, np.inf))

    def adjacency(self, directed: bool | None) -> sp.csc_array:
        """W[a, b] is the summed weight of the arcs a → b. Loops are kept."""
        return self._incoming(directed, lambda W, first: W.astype(float))[0].whole().T

    def laplacian(self, directed: bool | None) -> Laplacian:
        rows, symmetric = self._incoming(directed, laplacian)
        return Laplacian.built(rows.whole(), symmetric)

    def _incoming(self, directed: bool | None, finish: _Finish) -> tuple[Stripes, bool]:
        """What `finish` makes of each node's row of incoming weights, and whether those are surely symmetric."""
        if not self.labels:
            raise InputError("the file has no nodes")
        if (wrong := np.flatnonzero(~(self.weights >= 0) | np.isinf(self.weights))).size:
            raise InputError(
                f"{self.where(wrong[0])}: the weight is {self.weights[wrong[0]]:g}; "
                "weights must be finite and not negative"
            )
        one_way = self.one_way if directed is None else directed
        if isinstance(one_way, np.ndarray):
            if one_way.any():
                arcs, edges = self._summed(self.weights * one_way), self._summed(self.weights * ~one_way)
                parts = arcs.each(
                    lambda A, E, R, first: finish(A + both_ways(E, R, first), first),
                    edges,
                    edges.transposed(),
                )
                return Stripes(parts), False
            one_way = False
        W = self._summed(self.weights)
        if one_way:
            return Stripes(W.each(finish)), False
        reverse = W.transposed()
        has_arcs = self.one_way is not None and np.any(self.one_way)
        if self.may_mirror or has_arcs:
            if all(map(_are_alike, W.parts, reverse.parts)):
                log.info("Every edge is listed in both directions, and counts once.")
                return Stripes(W.each(lambda A, R, first: finish((A + R) / 2, first), reverse)), True
            if one_way is None:
                if any(W.each(_have_opposite_arcs, reverse)):
                    self._refuse_opposite_arcs(W.whole().T, reverse.whole().T)
                log.info("The edges were taken as undirected; --directed reads each as an arc.")
            elif directed is False:
                log.info("Directions were dropped, and the weights of opposite arcs added.")
        return Stripes(W.each(lambda A, R, first: finish(both_ways(A, R, first), first), reverse)), True

    def _summed(self, weights: np.ndarray) -> Stripes:
        # Counts take half the memory of weights.
        values = (
            np.broadcast_to(np.int32(1), len(weights)) if np.all(weights == 1) else np.asarray(weights, float)
        )
        return Stripes.summed(self.heads, self.tails, values, len(self.labels))

    def _refuse_opposite_arcs(self, W: sp.csc_array, reverse: sp.csc_array) -> None:
        both = sp.triu(W.minimum(reverse).tocsr(), 1, format="coo")
        unequal = np.flatnonzero(~np.isclose(W[both.row, both.col], W[both.col, both.row], _SAME_WEIGHT, 0))
        pair = unequal[0] if unequal.size else 0
        a, b = both.row[pair], both.col[pair]
        there, back = (int(np.argmax((self.tails == x) & (self.heads == y))) for x, y in ((a, b), (b, a)))
        fault = (
            f"at weights {W[a, b]:g} and {W[b, a]:g}" if unequal.size else "while other edges are listed once"
        )
        raise InputError(
            f"{self.where(min(there, back))} and {self.where(max(there, back))} join {self.labels[a]!r} and "
            f"{self.labels[b]!r} in both directions, {fault}. "
            "Give --directed, or --undirected to add the two weights"
        )


def is_symmetric(W: sp.csr_array) -> bool:
    return not (abs(W - W.T) > _SAME_WEIGHT * abs(W)).nnz


def _are_alike(W: sp.csr_array, reverse: sp.csr_array) -> bool:
    """`is_symmetric`, given the transpose, for a matrix with sorted indices and no stored zero."""
    same_arcs = np.array_equal(W.indptr, reverse.indptr) and np.array_equal(W.indices, reverse.indices)
    return same_arcs and not np.any(np.abs(W.data - reverse.data) > _SAME_WEIGHT * W.data)


def _have_opposite_arcs(W: sp.csr_array, reverse: sp.csr_array, first: int) -> bool:
    both = W.minimum(reverse)
    return both.nnz > np.count_nonzero(both.diagonal(first))


def both_ways(W: sp.csr_array, reverse: sp.csr_array | None = None, first: int = 0) -> sp.csr_array:
    """Each arc with its opposite, and each loop once. With the transpose `reverse`, both may be rows from `first` on."""
    edges, loops = W + (W.T if reverse is None else reverse), W.diagonal(first)
    if (looped := np.flatnonzero(loops)).size:
        edges[looped, looped + first] = loops[looped]
    return edges
