"""The cliques of a sparse pattern, once it is made chordal in an order of minimum degree."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from lmi.deadlines import check_deadline

MOST_CLIQUE = 400  # no solver would get through larger ones, so they are only counted
_LEAST_PART, _HOPELESS = 20_000, 4000  # rows of the first part that is tried, and of a clique in it
_HUB = 5  # times the root of the side: a row with more entries comes last, since it would slow the ordering
_BLOCK_WORK = 30  # what a solver spends on a block beside its entries, in pairs of entries


@dataclass(frozen=True, eq=False)
class Extension:
    """`counts` has the entries in each column of the Cholesky factor, in the `order` of elimination.

    Each of the `cliques` meets the later ones within a single one of them. There are none if one would be too large.
    """

    order: np.ndarray
    counts: np.ndarray
    cliques: list[list[int]]


def elimination_order(graph: sp.sparray) -> np.ndarray:
    """For a matrix whose pattern is symmetric."""
    graph = sp.csc_array(graph)
    hubs = np.diff(graph.indptr) > max(_HUB * graph.shape[0] ** 0.5, 50)
    rest = np.flatnonzero(~hubs)
    if rest.size:
        pattern = sp.csc_array((np.ones(graph.nnz), graph.indices, graph.indptr), graph.shape)[rest][:, rest]
        # SciPy gives its ordering only with a factor. An incomplete one that drops all its fill costs nothing.
        dominant = with_short_indices(pattern + len(rest) ** 2 * 2.0 * sp.eye_array(len(rest)))
        factor = spilu(dominant, 1.0, 1, "basic", "MMD_AT_PLUS_A", 0, 1, 1, {"SymmetricMode": True})
        rest = rest[np.argsort(factor.perm_c)]
    return np.append(rest, np.flatnonzero(hubs))


def with_short_indices(M: sp.sparray) -> sp.csc_array:
    """As SuperLU needs them."""
    M = sp.csc_array(M)
    return sp.csc_array((M.data, *sp.safely_cast_index_arrays(M, np.intc)), M.shape)


def extension(graph: sp.sparray) -> Extension:
    """A clique is merged into its parent where one block is less work than two."""
    order = elimination_order(graph)
    later = sp.csr_array(sp.triu(sp.csr_array(graph)[order][:, order], 1))
    neighbours, starts, side = later.indices.tolist(), later.indptr.tolist(), len(order)
    parents, counts = _parents(sp.csc_array(later)), [0] * side
    children: list[list[int]] = [[] for _ in range(side)]
    reach: dict[int, set[int]] = {}  # the later rows of each column, until its parent takes them over
    own: dict[
        int, tuple[list[int], list[int]]
    ] = {}  # of each clique, the rows that are eliminated in it and the rest
    for column, parent in enumerate(parents):
        check_deadline()
        below = sorted(children[column], key=counts.__getitem__, reverse=True)
        rows = reach.pop(below[0]) if below else set()
        rows.update(neighbours[starts[column] : starts[column + 1]], *map(reach.pop, below[1:]))
        rows.discard(column)
        reach[column], counts[column] = rows, len(rows) + 1
        if parent >= 0:
            children[parent].append(column)
        if len(rows) < MOST_CLIQUE:
            members = [column]
            for child in below:
                if child in own and _worth_merging(
                    len(own[child][0]), counts[child] - 1, len(members) + len(rows)
                ):
                    members += own.pop(child)[0]
            own[column] = members, list(rows)
    cliques = [sorted(order[members + rows].tolist()) for members, rows in own.values()]
    return Extension(order, np.array(counts), cliques if max(counts) <= MOST_CLIQUE else [])


def hopeless_clique(graph: sp.csr_array) -> int | None:
    """The side of a huge clique in a part of a large graph, if any. Ordering all of such a graph would take minutes."""
    side, count = graph.shape[0], _LEAST_PART
    near = reverse_cuthill_mckee(graph, symmetric_mode=True) if side > count else np.arange(0)
    while 1.5 * count < side:
        part, count = near[-count:], 2 * count
        if (clique := int(extension(graph[part][:, part]).counts.max())) > _HOPELESS:
            return clique
    return None


def _worth_merging(eliminated: int, shared: int, parent: int) -> bool:
    def work(side: int) -> float:
        return _BLOCK_WORK + (side * (side + 1) / 2) ** 2 * (1 + side**2 / 2000)

    return work(parent + eliminated) <= work(parent) + work(shared + eliminated)


def _parents(upper: sp.csc_array) -> list[int]:
    """The elimination tree, by Liu's method. A root has −1."""
    rows, starts, side = upper.indices.tolist(), upper.indptr.tolist(), upper.shape[0]
    parents, ancestors = [-1] * side, [-1] * side
    for column in range(side):
        for row in rows[starts[column] : starts[column + 1]]:
            while 0 <= row < column:
                above, ancestors[row] = ancestors[row], column
                if above < 0:
                    parents[row] = column
                row = above
    return parents
