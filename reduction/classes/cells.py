"""The cells of a linear class, from its nodes' points."""

import time
from collections.abc import Iterator
from dataclasses import replace
from heapq import nsmallest
from itertools import count

import numpy as np

from reduction.analysis.statespace.dynamics import dynamics_of
from reduction.analysis.statespace.system import System
from reduction.analysis.statespace.tuning import tune
from reduction.classes.linear import LinearJob
from reduction.classes.models import PositiveNetwork
from reduction.clustering.kmeans import kmeans, leading
from reduction.clustering.linkage import cells_after, merge_tree, require_linkage
from reduction.errors import NotApplicable
from reduction.methods.job import Outcome
from reduction.networks.network import Network

_MOST_LINKED = 12_000


def best_of_kmeans(job: LinearJob, nodes: int) -> Outcome:
    """The least true error among several starts."""
    point_sets, leaders = list(_point_sets(job, nodes)), []
    for points in point_sets:
        distinct = {cells.tobytes(): cells for cells in _starts(job, points, nodes)}
        leaders += nsmallest(
            4 if len(point_sets) == 1 else 3, map(job.clustered, distinct.values()), job.h2_error
        )
    leaders = [outcome for outcome in leaders if job.h2_error(outcome) < np.inf] or leaders[:1]
    if job.weights == "projection" or len(leaders) == 1:
        return job.tuned(min(leaders, key=job.h2_error))
    # The best cells as projected are seldom the best once tuned, so a short run on each decides.
    return job.tuned(min(leaders, key=lambda outcome: job.h2_error(tune(job, job.dynamics, outcome, 0.1))))


def linked(job: LinearJob, linkage: str, nodes: int | None, threshold: float | None = None) -> Outcome:
    """Merge the closest cells down to `nodes`, or while they are within `threshold`."""
    require_linkage(linkage)
    n = job.network.nodes
    if n > _MOST_LINKED:
        raise NotApplicable(f"linkage keeps all distances, so at most {_MOST_LINKED} nodes; use auto")
    if n == 1:
        return job.clustered([0])
    merges = merge_tree(job.points, job.projection.groups, linkage)
    steps = n - nodes if nodes else min(int(np.sum(merges[:, 2] <= threshold)), n - job.projection.least_size)
    job.require_size(n - steps)
    details = {"dendrogram": merges, "threshold": merges[steps - 1, 2] if steps else 0.0}
    return replace(job.clustered(cells_after(merges, steps)), details=details)


def covered(job: LinearJob, nodes: int | None, threshold: float | None) -> Outcome:
    """Open each next cell at the node farthest from all centres (Gonzalez, 1985). No table of distances is kept."""
    groups, points = job.projection.groups, job.points
    squares, firsts = np.einsum("ij,ij->i", points, points), np.unique(groups, return_index=True)[1]
    cells, distance = np.zeros(len(points), int), np.full(len(points), np.inf)
    for cell in count():
        centre = firsts[cell] if cell < len(firsts) else int(np.argmax(distance))
        # Any two nodes of a cell lie within twice the largest distance from a centre.
        diameter = 2 * np.sqrt(max(distance.max(), 0.0))
        if cell == nodes or (threshold is not None and diameter <= threshold):
            break
        job.require_size(max(cell + 1, len(firsts)))
        to_centre = squares - 2 * points @ points[centre] + squares[centre]
        closer = (to_centre < distance) & (groups == groups[centre])
        cells[closer], distance[closer] = cell, to_centre[closer]
        cells[centre], distance[centre] = cell, -np.inf
    return replace(job.clustered(cells), details={"threshold": diameter})


def _point_sets(job: LinearJob, nodes: int) -> Iterator[np.ndarray]:
    """How the inputs reach each node and, unless all are measured, how each node reaches the outputs too."""
    model, right, left = job.network, job.projection.right, job.projection.left

    def strongest(points: np.ndarray) -> np.ndarray:
        points = points[:, : max(leading(points * right[:, None], nodes).shape[1], 1)]
        return points / (np.linalg.norm(points * np.sqrt(left * right)[:, None]) or 1.0)

    forward = strongest(job.points)
    yield forward
    if model.H.shape[0] >= model.nodes / 2:
        return
    # Seen backwards, the outputs drive the network. An undirected one is its own reverse.
    if isinstance(model, Network | PositiveNetwork):
        reverse, scale = PositiveNetwork(-(model.L / model.masses[:, None]).T, model.H.T), left
    else:
        reverse, scale = model.replace(inputs=model.H.T), right
    backward = dynamics_of(System(reverse), job.solve, job.seed, job.progress).points(scale, False)
    yield np.hstack([forward, strongest(backward)])


def _starts(job: LinearJob, points: np.ndarray, nodes: int) -> Iterator[np.ndarray]:
    right, left, groups = job.projection.right, job.projection.left, job.projection.groups
    for start in range(int(np.clip(min(60_000 // len(points), 1200 // nodes), 2, 12))):
        if start and job.time_limit and time.perf_counter() - job.started > job.time_limit:
            return
        job.progress(f"k-means, start {start + 1}")
        weights = right * (left if start % 2 else right)
        yield kmeans(points, weights / weights.max(), groups, nodes, job.seed + start)
