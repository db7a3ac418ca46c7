"""Contract the edge that leaves the least H2 error, and repeat (Leiter and Zelazo, in the survey's §3.5)."""

from typing import Any

import numpy as np

from problems.numerics.graph import Edges
from reduction.analysis.modal.projection_errors import squared_errors
from reduction.clustering.constraints import adjacent_cells, groups, require_size
from reduction.clustering.kmeans import centres_of
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.partition import renumbered


def run(job: Job, nodes: int, *, alone: Any = None) -> Outcome:
    network = job.network
    require_size(network, "contraction", 400, power=4)
    within, cells, edges = groups(network, nodes, alone, True), np.arange(network.nodes), Edges.of(network.L)
    points = job.modes.basis @ job.modes.factor()
    for size in range(network.nodes, nodes, -1):
        job.progress(f"contracting, {size} cells left")
        a, b = adjacent_cells(edges, cells, within)
        if len(a) > (most := max(4, 10**7 // (size * network.agent.order) ** 3)):
            job.notes.append(
                "While the graph was large, only the edges between the most similar cells were tried."
            )
            centres, mass = centres_of(points, network.masses, cells), np.bincount(cells, network.masses)
            near = np.argsort(np.sum((centres[a] - centres[b]) ** 2, axis=1) / (1 / mass[a] + 1 / mass[b]))[
                :most
            ]
            a, b = a[near], b[near]
        trials = np.array([renumbered(np.where(cells == j, i, cells)) for i, j in zip(a, b, strict=True)])
        cells = trials[np.argmin(squared_errors(job.modes, trials))]
    return job.clustered(cells)


METHOD = Method(run, "greedy edge contraction on the true H2 error; cells stay connected")
