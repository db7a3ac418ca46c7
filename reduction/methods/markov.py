"""Aggregation of a Markov chain by Kullback–Leibler divergence rate."""

from problems.chain_aggregation import ChainAggregation
from problems.numerics.partitions import cells_of
from reduction.analysis.divergence import Divergence
from reduction.errors import NotApplicable
from reduction.methods.job import Job, Method, Outcome

_MOST_STATES, _MOST_CELLS = 100_000, 1000


def run(job: Job, nodes: int) -> Outcome:
    if job.network.nodes > _MOST_STATES:
        raise NotApplicable(
            f"markov finds the cells of up to {_MOST_STATES:,} states; give a --partition in place of --nodes"
        )
    if nodes > _MOST_CELLS:
        raise NotApplicable(f"markov finds up to {_MOST_CELLS} cells; ask for fewer, or give a --partition")
    job.progress("spectral splitting and single moves")
    problem = ChainAggregation(job.using(Divergence).flow, nodes, job.time_left)
    return job.clustered(cells_of(job.descend(problem)["Pi"]))


METHOD = Method(run, "Markov chains: least Kullback–Leibler divergence rate", analysis=Divergence.of)
