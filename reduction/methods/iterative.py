"""Merge the closest pair, recompute the dissimilarities on the reduced network, and repeat."""

from typing import Any

import numpy as np

from reduction.analysis.modal.modes import Modes
from reduction.analysis.norms import require_synchronization
from reduction.clustering.constraints import groups, require_size
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.partition import renumbered


def run(job: Job, nodes: int, *, connected: bool = False, alone: Any = None) -> Outcome:
    require_size(job.network, "iterative", 600, power=4)
    within, cells = groups(job.network, nodes, alone, connected), np.arange(job.network.nodes)
    for size in range(job.network.nodes, nodes, -1):
        job.progress(f"merging, {size} cells left")
        network = job.network.project(cells)
        modes, group = (
            require_synchronization(Modes.exact(network)),
            within[np.unique(cells, return_index=True)[1]],
        )
        P = modes.basis @ (modes.input_gram * modes.kernel) @ modes.basis.T
        allowed = np.triu(group[:, None] == group, 1) & (network.L.toarray() < 0 if connected else True)
        a, b = divmod(
            np.argmin(np.where(allowed, P.diagonal()[:, None] + P.diagonal() - 2 * P, np.inf)), size
        )
        cells = renumbered(np.where(cells == b, a, cells))
    return job.clustered(cells)


METHOD = Method(run, "merges the closest pair, with the dissimilarities recomputed each time")
