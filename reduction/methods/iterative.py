"""Merge the closest pair, recompute the dissimilarities on the reduced network, and repeat."""

import numpy as np

from reduction.analysis.choice import linear
from reduction.clustering.constraints import Labels, of_cells
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.partition import Cells, renumbered


def run(
    job: Job,
    nodes: int,
    *,
    connected: bool = False,
    alone: Labels | None = None,
    zones: Cells | None = None,
    on: str = "positions",
) -> Outcome:
    analysis, cells = job.linear, np.arange(job.network.nodes)
    analysis.require_affordable("iterative", 600, power=4, compares=True)
    constraints = analysis.constraints(nodes, alone, connected, zones=zones)
    for size in range(job.network.nodes, nodes, -1):
        job.progress(f"merging, {size} cells left")
        P, group = analysis.gram_after(cells, on), of_cells(constraints.groups, cells)
        pairs = (
            constraints.adjacent(cells)
            if connected
            else np.array(np.nonzero(np.triu(group[:, None] == group, 1)))
        )
        a, b = pairs[:, np.argmin(P.diagonal()[pairs].sum(axis=0) - 2 * P[*pairs])]
        cells = renumbered(np.where(cells == b, a, cells))
    return job.clustered(cells)


METHOD = Method(
    run, "merges the closest pair, with the dissimilarities recomputed each time", analysis=linear
)
