"""Contract the edge that leaves the least H2 error, and repeat (Leiter and Zelazo, in the survey's §3.5)."""

import numpy as np

from reduction.analysis.choice import linear
from reduction.clustering.constraints import Labels
from reduction.clustering.ward import Ward
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.partition import Cells, renumbered

_OPERATIONS = 10**7  # for the trials of one step


def run(job: Job, nodes: int, *, alone: Labels | None = None, zones: Cells | None = None) -> Outcome:
    analysis, cells = job.linear, np.arange(job.network.nodes)
    analysis.require_affordable("contraction", 400, power=4, compares=True)
    constraints, points = analysis.constraints(nodes, alone, connected=True, zones=zones), analysis.points()
    for size in range(job.network.nodes, nodes, -1):
        job.progress(f"contracting, {size} cells left")
        a, b = constraints.adjacent(cells)
        if len(a) > (most := max(4, _OPERATIONS // analysis.slowness // (size * analysis.node_order) ** 3)):
            job.notes.append(
                "While the graph was large, only the edges between the most similar cells were tried."
            )
            near = np.argsort(Ward(points, analysis.weights, cells).cost(a, b))[:most]
            a, b = a[near], b[near]
        trials = np.array([renumbered(np.where(cells == j, i, cells)) for i, j in zip(a, b, strict=True)])
        cells = trials[analysis.best_partitions(trials, 1)[0][1]]
    return job.clustered(cells)


METHOD = Method(run, "greedy edge contraction on the true H2 error; cells stay connected", analysis=linear)
