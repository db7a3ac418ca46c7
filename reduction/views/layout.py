"""Positions and colours for drawing a graph of any size."""

import numpy as np
import scipy.sparse as sp
from matplotlib import colormaps
from matplotlib.colors import hsv_to_rgb
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

from problems.numerics.graph import components, indicator, laplacian
from reduction.networks.model import Model
from reduction.result import Result

_SPRING_NODES = 200
_FLAT = 1e-12  # stands in for the zero extent of a path across its length


def on_map(model: Model) -> np.ndarray | None:
    """The file's own coordinates, in the unit square, if most nodes have them. The others go among their neighbours."""
    if places := model._origin.places:
        points = np.array([places.get(label, (np.nan, np.nan)) for label in model.labels])
    elif model.grid:
        points = model.grid.coordinates[model.grid.rows_of(model.labels)]
    else:
        return None
    known = np.isfinite(points).all(axis=1)
    if 2 * known.sum() <= len(known) or not (extent := np.ptp(points[known], axis=0).max()):
        return None
    points = np.where(known[:, None], points - points[known].min(axis=0), 0) / extent
    loose = ~known & np.isin(model.components, model.components[known])
    if loose.any():
        L = laplacian(model.L != 0)[loose]
        points[loose] = spsolve(sp.csc_array(L[:, loose]), -L @ points)
    return points


def cell_colours(count: int) -> np.ndarray:
    """A row of red, green and blue for each cell. Past twenty, the hues go round by the golden angle."""
    if count <= 20:
        return colormaps["tab20"](np.r_[0:20:2, 1:20:2])[:count, :3]
    k = np.arange(count)
    return hsv_to_rgb(np.c_[k * 0.381966 % 1, 0.45 + 0.2 * (k % 3), 0.92 - 0.2 * (k % 2)])


def reduced_positions(result: Result[Model], points: np.ndarray, real: bool) -> np.ndarray:
    """Of the reduced nodes, given the full network's `points`. On a `real` map they stay where their nodes are."""
    if result.partition is None:
        kept = result.details.get("kept") if real else None
        return positions(result.network.L) if kept is None else points[result.original.indices(kept)]
    if not real and result.network.nodes <= _SPRING_NODES:
        return positions(result.network.L)
    cells = result.partition.assignment
    return indicator(cells).T @ points / np.bincount(cells)[:, None]


def positions(coupling: sp.csr_array) -> np.ndarray:
    """Pivot MDS (Brandes and Pich, 2006) on hop counts, relaxed by springs if small. Components are tiled."""
    graph = sp.csr_array((coupling != 0) + (coupling != 0).T, dtype=float)
    graph = sp.csr_array(graph - sp.diags_array(graph.diagonal()))
    groups, points = components(graph), np.zeros((graph.shape[0], 2))
    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    x = y = height = 0.0
    for count, nodes in enumerate(sorted(members, key=len, reverse=True)):
        side = np.sqrt(len(nodes) / len(points))
        if x + side > 1.4:
            x, y, height = 0.0, y + height, 0.0
        if len(nodes) > 1:
            own = _connected(graph[nodes][:, nodes], springs=count < 5)
            points[nodes] = 0.9 * side * (own - own.min(axis=0)) / np.ptp(own, axis=0).max()
        points[nodes] += (x, -y - side)
        x, height = x + side, max(height, side)
    return points


def _connected(graph: sp.csr_array, springs: bool) -> np.ndarray:
    n = graph.shape[0]
    rows, nearest, pivot = [], np.full(n, np.inf), 0
    for _ in range(min(n, 30 if n < 50_000 else 8)):
        rows.append(dijkstra(graph, indices=pivot, unweighted=True))
        nearest = np.minimum(nearest, rows[-1])
        pivot = int(np.argmax(nearest))
    squares = np.array(rows) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(squares @ squares.T)
    points = squares.T @ (vectors[:, :-3:-1] / np.maximum(values[:-3:-1], _FLAT) ** 0.25)
    if not springs or not 3 < n <= _SPRING_NODES:
        return points
    import networkx as nx

    start = points / np.abs(points).max() + 0.01 * np.random.default_rng(0).standard_normal(points.shape)
    relaxed = nx.kamada_kawai_layout(
        nx.from_scipy_sparse_array(graph), pos=dict(enumerate(start)), weight=None
    )
    return np.array([relaxed[node] for node in range(n)])
