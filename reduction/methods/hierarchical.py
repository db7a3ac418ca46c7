"""The survey's Algorithm 1: merge the two closest cells until few enough are left."""

from dataclasses import replace

import numpy as np

from reduction.analysis.choice import linear
from reduction.clustering.constraints import Labels, of_cells
from reduction.clustering.kmeans import kmeans
from reduction.clustering.linkage import (
    adjacent_linkage,
    cells_after,
    merge_tree,
    require_linkage,
    tree_details,
)
from reduction.clustering.ward import centres_of
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.partition import Cells

_MOST_LEAVES = 10_000
_SMALL_CELLS = 1500


def run(
    job: Job,
    nodes: int,
    *,
    linkage: str = "average",
    route: str = "modal",
    connected: bool = False,
    alone: Labels | None = None,
    zones: Cells | None = None,
    on: str = "positions",
) -> Outcome:
    require_linkage(linkage)
    analysis, leaves = job.linear, np.arange(job.network.nodes)
    constraints = analysis.constraints(nodes, alone, connected, zones=zones)
    if connected:
        analysis.require_affordable("connected hierarchical clustering", _MOST_LEAVES, power=2)
    if len(leaves) == 1:
        return job.clustered(leaves)
    few, groups = len(leaves) <= _MOST_LEAVES, constraints.groups
    points = analysis.points(None if few else nodes, on, route)
    if not few:
        job.notes.append(f"The tree was built on {_SMALL_CELLS} small k-means cells, not on single nodes.")
        leaves = kmeans(points, analysis.weights, groups, _SMALL_CELLS, job.seed)
        points, groups = centres_of(points, analysis.weights, leaves), of_cells(groups, leaves)
    job.progress("linkage")
    if connected:
        return job.clustered(adjacent_linkage(points, constraints, nodes, linkage))
    merges, steps = merge_tree(points, groups, linkage), len(points) - nodes
    return replace(job.clustered(cells_after(merges, steps)[leaves]), details=tree_details(merges, steps))


METHOD = Method(run, "the survey's Algorithm 1, with average, single or complete linkage", analysis=linear)
