"""The survey's Algorithm 1: merge the two closest cells until few enough are left."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist, squareform

from reduction.analysis.dissimilarity import survey_points
from reduction.clustering.constraints import groups, merge_neighbours, require_size
from reduction.clustering.kmeans import centres_of, kmeans, leading
from reduction.clustering.linkage import cells_after, merge_tree, require_linkage
from reduction.methods.job import Job, Method, Outcome

_MOST_LEAVES = 10_000
_SMALL_CELLS = 1500


def run(
    job: Job,
    nodes: int,
    *,
    linkage: str = "average",
    route: str = "modal",
    connected: bool = False,
    alone: Any = None,
) -> Outcome:
    require_linkage(linkage)
    network, leaves = job.network, np.arange(job.network.nodes)
    within = groups(network, nodes, alone, connected)
    if connected:
        require_size(network, "connected hierarchical clustering", _MOST_LEAVES, power=2)
    if nodes == network.nodes:
        return job.clustered(leaves)
    if route != "modal":
        points = survey_points(network, route, job.solve)
    elif network.nodes <= _MOST_LEAVES:
        points = job.modes.basis @ job.modes.factor()
    else:
        job.notes.append(f"The tree was built on {_SMALL_CELLS} small k-means cells, not on single nodes.")
        points = job.modes.basis @ leading(job.modes.factor(), nodes)
        leaves = kmeans(points, network.masses, within, _SMALL_CELLS, job.seed)
        points, within = (
            centres_of(points, network.masses, leaves),
            within[np.unique(leaves, return_index=True)[1]],
        )
    job.progress("linkage")
    if connected:
        return job.clustered(_adjacent_linkage(job, squareform(pdist(points)), within, nodes, linkage))
    merges = merge_tree(points, within, linkage)
    return replace(
        job.clustered(cells_after(merges, len(points) - nodes)[leaves]), details={"dendrogram": merges}
    )


def _adjacent_linkage(job: Job, D: np.ndarray, within: np.ndarray, nodes: int, linkage: str) -> np.ndarray:
    sizes = np.ones(len(D))

    def merge(a: int, b: int) -> None:
        average = np.average(D[[a, b]], axis=0, weights=sizes[[a, b]])
        D[a] = D[:, a] = {"average": average, "single": D[[a, b]].min(0), "complete": D[[a, b]].max(0)}[
            linkage
        ]
        sizes[a] += sizes[b]

    return merge_neighbours(job.network, np.arange(len(D)), within, nodes, lambda a, b: D[a, b], merge)


METHOD = Method(run, "the survey's Algorithm 1, with average, single or complete linkage")
