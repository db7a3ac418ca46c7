"""Merge neighbours toward a power law of degrees, and keep the eigenvector centrality."""

import numpy as np

from problems.degree_fit import DegreeFit
from problems.numerics.partitions import cells_of
from reduction.analysis.degrees import Degrees, links
from reduction.errors import NotApplicable
from reduction.methods.job import Job, Method, Outcome

_MOST_NODES = 20_000


def run(job: Job, nodes: int) -> Outcome:
    if job.network.nodes > _MOST_NODES:
        raise NotApplicable(
            f"scale-free merges one pair at a time, and serves up to {_MOST_NODES:,} nodes; reduce a larger graph as --model network, with --method auto"
        )
    analysis = job.using(Degrees)
    tail = analysis.tail(np.arange(job.network.nodes + 1))
    problem = DegreeFit(
        links(analysis.model), tail, nodes, job.seed, lambda count: job.progress(f"{count} nodes")
    )
    return job.clustered(cells_of(job.descend(problem, "greedy-merging")["Pi"]))


METHOD = Method(
    run, "keep eigenvector centrality, and move the degrees toward a power law", analysis=Degrees.of
)
