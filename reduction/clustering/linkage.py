"""Agglomerative clustering of points, with no cell across two groups."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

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
