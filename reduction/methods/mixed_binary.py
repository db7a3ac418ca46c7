"""Projected gradient on the true H2 error, over relaxed characteristic matrices (survey, §3.5)."""

from dataclasses import replace

import numpy as np

from problems.mixed_binary import RelaxedClustering
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.analysis.modal.realization import require_connected
from reduction.errors import NotApplicable
from reduction.methods import kmeans
from reduction.methods.job import Job, Method, Outcome


def run(job: Job, nodes: int) -> Outcome:
    network = job.undirected
    job.linear.require_affordable("mixed-binary", 500)
    require_connected(network, "mixed-binary")
    if not network.agent.is_integrator:
        raise NotApplicable("mixed-binary is for single integrators; auto serves agents")
    modes, (L, F, H) = job.modes, (matrix.toarray() for matrix in (network.L, network.F, network.H))
    problem = RelaxedClustering(L, network.masses, F, H, modes.eigenvalues, modes.basis, modes.norm**2)
    squared_errors = job.using(ModalAnalysis).projection_errors.squared
    found = [np.asarray(kmeans.run(job, nodes).partition)]
    Pi, scale = (
        0.8 * np.eye(nodes)[found[0]] + 0.2 / nodes,
        squared_errors(np.array(found))[0] / network.nodes,
    )
    for penalty in np.geomspace(0.01, 100, 9) if 1 < nodes < network.nodes else []:
        job.progress(f"projected gradient, penalty {penalty:.2g}")
        Pi = problem.descend(Pi, penalty * scale, job.time_left).point["Pi"]
        cells = Pi.argmax(axis=1)
        for empty in np.setdiff1d(np.arange(nodes), cells):
            cells[np.argmax(np.where(np.bincount(cells)[cells] > 1, Pi[:, empty], -1))] = empty
        found.append(cells)
    errors = squared_errors(np.array(found))
    if errors.argmin() == 0:
        job.notes.append("No rounded iterate was better than the k-means start, which is kept.")
    return replace(job.clustered(found[errors.argmin()]), details={"rounded_errors": np.sqrt(np.abs(errors))})


METHOD = Method(run, "projected gradient on the true H2 error, from k-means", analysis=ModalAnalysis.of)
