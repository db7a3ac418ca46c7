"""The survey's Algorithm 1: merge the two closest cells until few enough are left."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

from reduction.analysis.dissimilarity import survey_points
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome

_MOST_NODES = 12_000


def run(job: Job, nodes: int, *, linkage: str = "average", route: str = "modal") -> Outcome:
    if linkage not in ("average", "single", "complete"):
        raise InputError(f"unknown linkage {linkage!r}; choose average, single or complete")
    network, n = job.network, job.network.nodes
    if n > _MOST_NODES:
        raise NotApplicable(f"hierarchical keeps all distances, so at most {_MOST_NODES} nodes; use kmeans")
    if nodes == n:
        return job.clustered(np.arange(n))
    points = (
        job.modes.basis @ job.modes.factor() if route == "modal" else survey_points(network, route, job.solve)
    )
    job.progress("linkage")
    distances = pdist(points)
    if network.component_count > 1:
        distances[pdist(network.components[:, None]) > 0] = 2 * distances.max() + 1
    merges = hierarchy.linkage(distances, linkage)
    cells = np.arange(2 * n - 1)
    for step in reversed(range(n - nodes)):
        cells[merges[step, :2].astype(int)] = cells[n + step]
    outcome = job.clustered(cells[:n])
    return Outcome(outcome.network, outcome.partition, details={"dendrogram": merges})


METHOD = Method(run, "the survey's Algorithm 1, with average, single or complete linkage")
