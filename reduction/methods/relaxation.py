"""Round the semidefinite relaxation of the clustering problem."""

import numpy as np

from problems.clustering_relaxation import ClusteringRelaxation
from reduction.clustering.constraints import require_size
from reduction.clustering.kmeans import kmeans, scatter
from reduction.methods.job import Job, Method, Outcome

MOST_NODES = 600


def relax(job: Job, nodes: int) -> tuple[ClusteringRelaxation, np.ndarray, np.ndarray]:
    """The problem, the points, and the best multipliers found in the time given."""
    job.progress("relaxation")
    points = job.modes.basis @ job.modes.factor()
    problem = ClusteringRelaxation(points @ points.T, nodes, job.time_left)
    return problem, points, job.solve(problem).candidate.get("Y", np.zeros(problem.P.shape))


def run(job: Job, nodes: int) -> Outcome:
    network, ones = job.network, np.ones(job.network.nodes)
    require_size(network, "relaxation", MOST_NODES)
    if nodes == network.nodes:
        return job.clustered(np.arange(nodes))
    problem, points, Y = relax(job, nodes)
    rounded = problem.rounding_points(Y, points)
    found = (kmeans(rounded, ones, network.components, nodes, job.seed + start) for start in range(10))
    return job.clustered(min(found, key=lambda cells: scatter(points, ones, cells)))


METHOD = Method(run, "the semidefinite relaxation of clustering, rounded")
