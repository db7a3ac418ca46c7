"""Nonlinear networks: cluster the nodes' steady states under constant inputs."""

import numpy as np

from problems.clustering import Clustering
from problems.numerics.partitions import cells_of
from reduction.analysis.simulation import Simulation, steady_state
from reduction.clustering.kmeans import kmeans, scatter
from reduction.errors import InputError
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.nonlinear import KuramotoNetwork

_MOST_DIRECTIONS = 6


def run(job: Job, nodes: int) -> Outcome:
    analysis = job.using(Simulation)
    model = analysis.model
    if nodes < model.component_count and isinstance(model, KuramotoNetwork):
        raise InputError(
            f"each of the {model.component_count} components needs a cell; ask for that many nodes, or use --largest-component"
        )
    count, states = model.F.shape[1], list[np.ndarray]()
    many = np.random.default_rng(job.seed + 1).uniform(-1, 1, (_MOST_DIRECTIONS, count))
    for direction in np.eye(count) if count <= _MOST_DIRECTIONS else many:
        largest = analysis.amplitude(direction) * direction
        for share in (-1, 0.3, 1):
            job.progress(f"steady state {len(states) + 1}")
            states.append(steady_state(model, share * largest))
    points = np.column_stack(states)
    groups = model.components if isinstance(model, KuramotoNetwork) else np.zeros(model.nodes, int)
    found = (kmeans(points, model.masses, groups, nodes, job.seed + start) for start in range(8))
    first = min(found, key=lambda cells: scatter(points, model.masses, cells))
    problem = Clustering(points, model.masses, nodes, first, groups)
    return job.clustered(cells_of(job.descend(problem, "nearest-centre")["Pi"]))


METHOD = Method(
    run, "nonlinear networks: cluster steady states, and judge by simulation", analysis=Simulation.of
)
