"""Round the semidefinite relaxation of the clustering problem."""

import numpy as np

from reduction.analysis.choice import linear
from reduction.analysis.linear import MOST_RELAXED_NODES
from reduction.clustering.kmeans import kmeans, scatter
from reduction.methods.job import Job, Method, Outcome


def run(job: Job, nodes: int) -> Outcome:
    analysis, ones = job.linear, np.ones(job.network.nodes)
    analysis.require_affordable("relaxation", MOST_RELAXED_NODES)
    if nodes == job.network.nodes:
        return job.clustered(np.arange(nodes))
    (problem, Y), points = analysis.relaxed(nodes), analysis.points()
    rounded = problem.rounding_points(Y, points)
    found = (kmeans(rounded, ones, analysis.groups, nodes, job.seed + start) for start in range(10))
    return job.clustered(min(found, key=lambda cells: scatter(points, ones, cells)))


METHOD = Method(run, "the semidefinite relaxation of clustering, rounded", analysis=linear)
