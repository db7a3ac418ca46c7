"""k-means on points whose distances are the dissimilarities (survey, §3.3)."""

from typing import Any

import numpy as np

from reduction.clustering.constraints import groups, merge_neighbours, pieces
from reduction.clustering.kmeans import centres_of, kmeans, leading, scatter
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.network import Network
from reduction.networks.partition import renumbered


def run(job: Job, nodes: int, *, connected: bool = False, alone: Any = None) -> Outcome:
    network = job.network
    within = groups(network, nodes, alone, connected)
    points = job.modes.basis @ leading(job.modes.factor(), nodes)
    job.progress("k-means")
    starts = range(job.seed, job.seed + (8 if network.nodes <= 5000 else 2))
    found = [kmeans(points, network.masses, within, nodes, seed) for seed in starts]
    if connected:
        found = [_reconnected(network, points, cells, within) for cells in found]
    return job.clustered(min(found, key=lambda cells: scatter(points, network.masses, cells)))


def _reconnected(network: Network, points: np.ndarray, cells: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Cut the cells into connected pieces, and merge neighbouring pieces by Ward's rule."""
    parts = pieces(network, cells)
    centres, mass = centres_of(points, network.masses, parts), np.bincount(parts, network.masses)

    def cost(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.sum((centres[a] - centres[b]) ** 2, axis=1) / (1 / mass[a] + 1 / mass[b])

    def merge(a: int, b: int) -> None:
        mass[a] += mass[b]
        centres[a] += (centres[b] - centres[a]) * mass[b] / mass[a]

    return renumbered(merge_neighbours(network, parts, within, cells.max() + 1, cost, merge))


METHOD = Method(run, "k-means on the nodes' dissimilarities, from several starts")
