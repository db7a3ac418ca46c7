"""Projected gradient on the true H2 error, over relaxed characteristic matrices (survey, §3.5)."""

from dataclasses import replace

import numpy as np

from problems.mixed_binary import MixedBinaryClustering
from problems.numerics.partitions import cells_of, rounded
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.analysis.modal.realization import require_connected
from reduction.errors import NotApplicable
from reduction.methods import kmeans
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.partition import renumbered

_MOST_STARTS = 3


def run(job: Job, nodes: int) -> Outcome:
    network = job.undirected
    job.linear.require_affordable("mixed-binary", 500)
    require_connected(network, "mixed-binary")
    if not network.agent.is_integrator:
        raise NotApplicable("mixed-binary is for single integrators; with an agent, use auto")
    modes, first = job.modes, np.asarray(kmeans.run(job, nodes).partition)
    problem = MixedBinaryClustering(
        network.L, network.masses, network.F, network.H, modes.eigenvalues, modes.basis, modes.norm**2, first
    )
    found, Pi = [first], 0.8 * np.eye(nodes)[first] + 0.2 / nodes
    scale = problem.cost(problem.start()) / network.nodes
    for penalty in np.geomspace(0.01, 100, 9) if 1 < nodes < network.nodes else []:
        job.progress(f"projected gradient, penalty {penalty:.2g}")
        relaxed = replace(problem, time_limit=job.time_left).on_simplex(Pi, penalty * scale)
        Pi = job.descend(relaxed, "projected-gradient")["Pi"]
        found.append(renumbered(rounded(Pi)))
    errors = np.array([problem.cost({"Pi": np.eye(nodes)[cells]}) for cells in found])
    # A few shares in other cells remove most of the error, so rounding loses much, and single moves win it back.
    job.progress("single-node moves")
    starts = list({found[k].tobytes(): found[k] for k in np.argsort(errors, kind="stable")}.values())
    ends = [
        job.descend(replace(problem, first=cells, time_limit=job.time_left))
        for cells in starts[:_MOST_STARTS]
    ]
    best = cells_of(min(ends, key=problem.cost)["Pi"])
    if np.array_equal(renumbered(best), first):
        job.notes.append("No rounded iterate and no move was better than the k-means start, which is kept.")
    return replace(job.clustered(best), details={"rounded_errors": np.sqrt(np.abs(errors))})


METHOD = Method(
    run, "projected gradient on the true H2 error, from k-means, then single moves", analysis=ModalAnalysis.of
)
