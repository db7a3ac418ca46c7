"""k-means on points whose distances are the dissimilarities (survey, §3.3)."""

from reduction.methods.job import Job, Method, Outcome
from reduction.methods.points import kmeans, leading, scatter


def run(job: Job, nodes: int) -> Outcome:
    network = job.network
    points = job.modes.basis @ leading(job.modes.factor(), nodes)
    job.progress("k-means")
    starts = range(job.seed, job.seed + (8 if network.nodes <= 5000 else 2))
    found = (kmeans(points, network.masses, network.components, nodes, seed) for seed in starts)
    return job.clustered(min(found, key=lambda cells: scatter(points, network.masses, cells)))


METHOD = Method(run, "k-means on the nodes' dissimilarities, from several starts")
