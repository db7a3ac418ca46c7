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


class _OppositeArcs(Exception):
    """Two nodes are joined in both directions, in a list that does not say what that means."""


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
        return self._incoming(directed, lambda W, first: W.astype(float))[0].T

    def laplacian(self, directed: bool | None) -> Laplacian:
        return Laplacian.built(*self._incoming(directed, laplacian))

    def _incoming(self, directed: bool | None, finish: _Finish) -> tuple[sp.csr_array, bool]:
        """What `finish` makes of each node's row of incoming weights, and whether those are surely symmetric."""
        if not self.labels:
            raise InputError("the file has no nodes")
        one_way = self.one_way if directed is None else directed
        if isinstance(one_way, np.ndarray):
            if one_way.any():
                arcs, edges = self._summed(one_way), self._summed(~one_way)
                return arcs.mapped(
                    lambda A, E, R, first: finish(A + both_ways(E, R, first), first), *edges.with_transpose()
                ).whole(), False
            one_way = False
        if one_way:
            return self._summed().mapped(finish).whole(), False
        W, reverse = self._summed().with_transpose()
        has_arcs = self.one_way is not None and np.any(self.one_way)
        in_doubt = bool(self.may_mirror or has_arcs)
        assumed = in_doubt and one_way is None  # nobody has said that the edges are undirected
        if in_doubt and _are_alike(W.part(0), reverse.part(0), 0) and all(W.each(_are_alike, reverse)):
            log.info("Every edge is listed in both directions, and counts once.")
            return W.mapped(lambda A, R, first: finish((A + R) / 2, first), reverse).whole(), True

        def undirected(A: sp.csr_array, R: sp.csr_array, first: int) -> sp.csr_array:
            edges = both_ways(A, R, first)
            # An entry that both hold is a loop, or an arc with its opposite.
            shared = A.nnz + R.nnz - edges.nnz
            if assumed and shared and shared > np.count_nonzero(A.diagonal(first)):
                raise _OppositeArcs
            return finish(edges, first)

        try:
            rows = W.mapped(undirected, reverse).whole()
        except _OppositeArcs:
            raise self._refusal_of_opposite_arcs(W.whole().T, reverse.whole().T) from None
        if assumed:
            log.info("The edges were taken as undirected; --directed reads each as an arc.")
        elif in_doubt and directed is False:
            log.info("Directions were dropped, and the weights of opposite arcs added.")
        return rows, True

    def _summed(self, chosen: np.ndarray | None = None) -> Stripes:
        weights = np.asarray(self.weights, float)
        least, most = weights.min(initial=np.inf), weights.max(initial=0)
        if not (least >= 0 and most < np.inf):
            wrong = int(np.argmax(~(weights >= 0) | np.isinf(weights)))
            if np.isfinite(weights).all() and np.array_equal(weights < 0, self.tails == self.heads):
                raise InputError(
                    f"{self.where(wrong)}: every loop is negative, as in a matrix of rates, and a list of edges "
                    "has no negative weight; save it as a square matrix, or in the Matrix Market format"
                )
            raise InputError(
                f"{self.where(wrong)}: the weight is {weights[wrong]:g}; "
                "weights must be finite and not negative"
            )
        # Counts take less memory than weights.
        values = np.broadcast_to(np.uint32(1), len(weights)) if least == most == 1 else weights
        return Stripes.summed(
            self.heads, self.tails, values if chosen is None else values * chosen, len(self.labels)
        )

    def _refusal_of_opposite_arcs(self, W: sp.csc_array, reverse: sp.csc_array) -> InputError:
        both = sp.triu(W.minimum(reverse).tocsr(), 1, format="coo")
        unequal = np.flatnonzero(~np.isclose(W[both.row, both.col], W[both.col, both.row], _SAME_WEIGHT, 0))
        pair = unequal[0] if unequal.size else 0
        a, b = both.row[pair], both.col[pair]
        there, back = (int(np.argmax((self.tails == x) & (self.heads == y))) for x, y in ((a, b), (b, a)))
        fault = (
            f"at weights {W[a, b]:g} and {W[b, a]:g}" if unequal.size else "while other edges are listed once"
        )
        return InputError(
            f"{self.where(min(there, back))} and {self.where(max(there, back))} join {self.labels[a]!r} and "
            f"{self.labels[b]!r} in both directions, {fault}. "
            "Give --directed, or --undirected to add the two weights"
        )


def is_symmetric(W: sp.csr_array) -> bool:
    return not (abs(W - W.T) > _SAME_WEIGHT * abs(W)).nnz


def _are_alike(W: sp.csr_array, reverse: sp.csr_array, first: int) -> bool:
    """`is_symmetric`, given the transpose, for a matrix with sorted indices and no stored zero."""
    same_arcs = np.array_equal(W.indptr, reverse.indptr) and np.array_equal(W.indices, reverse.indices)
    return same_arcs and not np.any(np.abs(W.data - reverse.data) > _SAME_WEIGHT * W.data)


def both_ways(W: sp.csr_array, reverse: sp.csr_array | None = None, first: int = 0) -> sp.csr_array:
    """Each arc with its opposite, and each loop once. With the transpose `reverse`, both may be rows from `first` on."""
    edges, loops = W + (W.T if reverse is None else reverse), W.diagonal(first)
    if (looped := np.flatnonzero(loops)).size:
        edges[looped, looped + first] = loops[looped]
    return edges
