"""A floor under the k-means cost of any number of points, from ever finer groups of them."""

import time

import numpy as np

from problems.clustering import Clustering
from problems.clustering_cuts import ClusteringCuts
from reduction.analysis.context import Context
from reduction.clustering.kmeans import kmeans, leading, scatter
from reduction.clustering.ward import centres_of

_GROUPS_PER_CELL, _LEAST_GROUPS, _MOST_GROUPS = 20, 400, 4000
_OPERATIONS = 1.5e10  # without a time limit: about ten seconds, and the same floor on every run
_STARTS = 3


def partition_floor(
    points: np.ndarray, weights: np.ndarray, cells: int, context: Context
) -> tuple[float, float]:
    """The roots of a cost that no partition into so many cells undercuts, and of one that a partition has.

    A time limit is used to raise the first.
    """
    most, best, reached = min(len(points), _MOST_GROUPS), 0.0, np.inf
    count = min(max(_GROUPS_PER_CELL * cells, _LEAST_GROUPS), most)
    while cells < count:
        begun = time.perf_counter()
        context.progress(f"floor: {count} groups of nodes")
        problem = _merged(points, weights, cells, count, context)
        merging = time.perf_counter() - begun
        solution = context.solve(problem, route="cutting-planes")
        best = max(best, problem.floor(solution.objective) if solution.solved else 0.0)
        reached = min(
            reached,
            np.hypot(scatter(problem.points, problem.weights, problem.start) ** 0.5, problem.residual),
        )
        # Merging cannot be cut short, and twice the groups take twice as long.
        if count == most or not problem.residual or (context.time_left or 0.0) <= 4 * merging:
            break
        count = min(2 * count, most)
    return best, reached


def _merged(
    points: np.ndarray, weights: np.ndarray, cells: int, count: int, context: Context
) -> ClusteringCuts:
    def clusters(x: np.ndarray, w: np.ndarray, size: int, seed: int) -> np.ndarray:
        return kmeans(leading(x, cells), w, np.zeros(len(x), int), size, context.seed + seed)

    groups = clusters(points, weights, count, 0) if count < len(points) else np.arange(count)
    centres, sizes = centres_of(points, weights, groups), np.bincount(groups, weights)
    starts = (clusters(centres, sizes, cells, 2 * seed) for seed in range(_STARTS))
    first = min(starts, key=lambda start: scatter(centres, sizes, start))
    return Clustering(centres, sizes, cells, first).with_cuts(
        scatter(points, weights, groups) ** 0.5 if count < len(points) else 0.0,
        np.inf if context.time_limit else _OPERATIONS,
        context.time_left,
        lambda floor: context.progress(f"floor from {count} groups of nodes: {floor:.5g}"),
    )
