"""A sparse orthonormal basis of the complement of a few dense vectors.

Parts of a graph are merged two at a time. Each keeps only the directions that the vectors need, and the others join
the basis. For the vector of ones that is Haar's basis. The edges of a spanning tree give a sparser one, but on a grid
of a thousand nodes it costs an inequality six digits.
"""

import heapq

import numpy as np
import scipy.sparse as sp

_RANK_ROUNDING = 1e-14  # for orthonormal vectors


def complement_basis(vectors: np.ndarray, graph: sp.sparray) -> sp.csc_array:
    """Of the complement of r orthonormal columns, as an n × (n − r) matrix. Neighbours in the `graph` are merged first."""
    used = vectors.any(axis=1)
    nodes = np.flatnonzero(used)
    columns = [(np.ones(1), np.array([node])) for node in np.flatnonzero(~used)]
    parts = {k: (np.array([node]), np.ones((1, 1))) for k, node in enumerate(nodes)}
    for first, second in _merges(sp.csr_array(graph)[nodes][:, nodes]):
        (rows, kept), (more, other) = parts[first], parts.pop(second)
        both = np.zeros((len(rows) + len(more), kept.shape[1] + other.shape[1]))
        both[: len(rows), : kept.shape[1]], both[len(rows) :, kept.shape[1] :] = kept, other
        rows = np.append(rows, more)
        turn, sizes, _ = np.linalg.svd(both.T @ vectors[rows])
        rank, both = int(np.sum(sizes > _RANK_ROUNDING)), both @ turn
        parts[first] = rows, both[:, :rank]
        columns += [(own, rows) for own in both[:, rank:].T]
    entries, rows = (np.concatenate(own) for own in zip(*columns, strict=True))
    ends = np.cumsum([0, *(len(own) for own, _ in columns)])
    return sp.csc_array((entries, rows, ends), (len(vectors), len(columns)))


def _merges(graph: sp.csr_array) -> list[tuple[int, int]]:
    """The smallest part joins the neighbour with the most edges to it for its size. Parts without one pair up."""
    starts, ends, count = graph.indptr.tolist(), graph.indices.tolist(), graph.shape[0]
    links = [
        {end: 1 for end in ends[starts[node] : starts[node + 1]] if end != node} for node in range(count)
    ]
    sizes, queue, merges, apart = [1] * count, [(1, node) for node in range(count)], [], None
    while queue:
        size, part = heapq.heappop(queue)
        if size != sizes[part]:
            continue
        if links[part]:
            other = max(links[part], key=lambda own: links[part][own] / sizes[own])
        elif apart is None:
            apart = part
            continue
        else:
            other, apart = apart, None
        for neighbour, edges in links[part].items():
            del links[neighbour][part]
            if neighbour != other:
                links[other][neighbour] = links[neighbour][other] = links[other].get(neighbour, 0) + edges
        sizes[other], sizes[part] = sizes[other] + size, 0
        merges.append((other, part))
        heapq.heappush(queue, (sizes[other], other))
    return merges
