"""Cells whose nodes respond alike, each up to its own scale (the survey's θ-reducible clusters)."""

from dataclasses import replace

import numpy as np

from reduction.analysis.statespace.analysis import StateSpaceAnalysis
from reduction.clustering.constraints import Labels
from reduction.clustering.linkage import cells_after, covering, merge_tree, tree_details
from reduction.errors import InputError, require_positive
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.partition import Cells

_MOST_LINKED = 5000


def run(
    job: Job,
    nodes: int | None,
    *,
    threshold: float | None = None,
    alone: Labels | None = None,
    zones: Cells | None = None,
    on: str = "positions",
) -> Outcome:
    require_positive(threshold=threshold)
    if (nodes is None) == (threshold is None):
        raise InputError("reducibility needs exactly one of --nodes, --tolerance and the option threshold")
    analysis, n = job.linear, job.network.nodes
    if n == 1:
        return job.clustered([0])
    constraints, points = analysis.constraints(nodes, alone, zones=zones), analysis.points(on=on)
    if n > _MOST_LINKED:
        for size, (cells, diameter) in enumerate(
            covering(points, constraints.groups), constraints.least_size
        ):
            analysis.require_size(size)
            if size == nodes or (threshold is not None and diameter <= threshold):
                return replace(job.clustered(cells), details={"threshold": diameter})
    # Under complete linkage, every two points of a cell lie within the height of its last merge.
    merges = merge_tree(points, constraints.groups, "complete")
    steps = n - nodes if nodes else min(int(np.sum(merges[:, 2] <= threshold)), n - constraints.least_size)
    analysis.require_size(n - steps)
    return replace(job.clustered(cells_after(merges, steps)), details=tree_details(merges, steps))


# A threshold may leave more cells than the modal engine takes.
METHOD = Method(
    run,
    "positive networks: cells within a threshold θ, or of a size",
    needs_nodes=False,
    analysis=StateSpaceAnalysis.of,
)
