"""k-means on points whose distances are the dissimilarities (survey, §3.3)."""

from reduction.analysis.choice import linear
from reduction.analysis.search import best_cells
from reduction.clustering.constraints import Labels
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.partition import Cells


def run(
    job: Job,
    nodes: int,
    *,
    connected: bool = False,
    alone: Labels | None = None,
    zones: Cells | None = None,
    on: str = "positions",
) -> Outcome:
    return best_cells(
        job.linear, nodes, job.linear.constraints(nodes, alone, connected, zones=zones), thorough=False, on=on
    )


METHOD = Method(run, "k-means on the nodes' dissimilarities, from several starts", analysis=linear)
