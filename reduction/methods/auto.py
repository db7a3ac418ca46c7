"""The default: cluster several kinds of points from several starts, tune each, and keep the best."""

from reduction.analysis.choice import linear
from reduction.analysis.search import best_cells
from reduction.clustering.constraints import Labels
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.partition import Cells


def run(
    job: Job,
    nodes: int,
    *,
    alone: Labels | None = None,
    zones: Cells | None = None,
    connected: bool = False,
    on: str = "positions",
) -> Outcome:
    return best_cells(
        job.linear, nodes, job.linear.constraints(nodes, alone, connected, zones=zones), thorough=True, on=on
    )


METHOD = Method(
    run, "k-means from several starts and tuned weights; keeps the lowest true error", analysis=linear
)
