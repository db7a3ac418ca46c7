"""Agglomerative clustering of points, with no cell across two groups."""

from collections.abc import Iterator

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

from reduction.clustering.constraints import Constraints
from reduction.errors import InputError


def require_linkage(linkage: str) -> None:
    if linkage not in ("average", "single", "complete"):
        raise InputError(f"unknown linkage {linkage!r}; choose average, single or complete")


def merge_tree(points: np.ndarray, groups: np.ndarray, linkage: str) -> np.ndarray:
    """SciPy's table of merges, in which those across groups come last."""
    distances = pdist(points)
    if groups.any():
        distances[pdist(groups[:, None]) > 0] = 2 * distances.max() or 1.0
    return hierarchy.linkage(distances, linkage)


def cells_after(merges: np.ndarray, steps: int) -> np.ndarray:
    """Each point's cell once the first `steps` merges are made."""
    n = len(merges) + 1
    cells = np.arange(2 * n - 1)
    for step in reversed(range(steps)):
        cells[merges[step, :2].astype(int)] = cells[n + step]
    return cells[:n]


def tree_details(merges: np.ndarray, steps: int) -> dict[str, object]:
    """The dendrogram, and the height at which it was cut."""
    return {"dendrogram": merges, "threshold": merges[steps - 1, 2] if steps else 0.0}


def adjacent_linkage(points: np.ndarray, constraints: Constraints, cells: int, linkage: str) -> np.ndarray:
    """The cells after merging neighbours only."""
    D, sizes = squareform(pdist(points)), np.ones(len(points))

    def merge(a: int, b: int) -> None:
        average = np.average(D[[a, b]], axis=0, weights=sizes[[a, b]])
        D[a] = D[:, a] = {"average": average, "single": D[[a, b]].min(0), "complete": D[[a, b]].max(0)}[
            linkage
        ]
        sizes[a] += sizes[b]

    return constraints.merge_neighbours(np.arange(len(D)), cells, lambda a, b: D[a, b], merge)


def covering(points: np.ndarray, groups: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """Ever more cells, each opened at the node farthest from all centres (Gonzalez, 1985), with a bound on their diameter.

    The first has a cell for each group. No table of distances is kept.
    """
    squares, firsts = np.einsum("ij,ij->i", points, points), np.unique(groups, return_index=True)[1]
    cells, distance = np.zeros(len(points), int), np.full(len(points), np.inf)
    for cell in range(len(points)):
        centre = firsts[cell] if cell < len(firsts) else int(np.argmax(distance))
        to_centre = squares - 2 * points @ points[centre] + squares[centre]
        closer = (to_centre < distance) & (groups == groups[centre])
        cells[closer], distance[closer] = cell, to_centre[closer]
        cells[centre], distance[centre] = cell, -np.inf
        if cell + 1 >= len(firsts):
            # Any two nodes of a cell lie within twice the largest distance from a centre.
            yield cells, 2 * np.sqrt(max(distance.max(), 0.0))
