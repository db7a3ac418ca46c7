"""Cells whose nodes respond alike, each up to its own scale (the survey's θ-reducible clusters)."""

from reduction.classes.cells import covered, linked
from reduction.classes.linear import LinearJob
from reduction.errors import InputError
from reduction.methods.job import Method, Outcome

_MOST_LINKED = 5000


def run(job: LinearJob, nodes: int | None, *, threshold: float | None = None) -> Outcome:
    if nodes is not None and threshold is not None:
        raise InputError("a threshold decides the size; drop it, or --nodes and --tolerance")
    if job.network.nodes > _MOST_LINKED:
        return covered(job, nodes, threshold)
    # Under complete linkage, every two points of a cell lie within the height of its last merge.
    return linked(job, "complete", nodes, threshold)


METHOD = Method(
    run, "positive networks: cells within a threshold θ, or of a size", needs_nodes=False, classes=True
)
