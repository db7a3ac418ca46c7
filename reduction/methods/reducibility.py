"""Cells whose nodes respond alike, each up to its own scale (the survey's θ-reducible clusters)."""

from typing import TYPE_CHECKING

from reduction.errors import InputError
from reduction.methods.job import Method, Outcome

if TYPE_CHECKING:
    from reduction.classes.linear import LinearJob


def run(job: "LinearJob", nodes: int | None, *, threshold: float | None = None) -> Outcome:
    if nodes is not None and threshold is not None:
        raise InputError("a threshold decides the size; drop it, or --nodes and --tolerance")
    # Under complete linkage, every two points of a cell lie within the height of its last merge.
    return job.linked("complete", nodes, threshold)


METHOD = Method(
    run, "positive networks: cells within a threshold θ, or of a size", needs_nodes=False, classes=True
)
