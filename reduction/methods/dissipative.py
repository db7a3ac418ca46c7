"""Clustering together with a block projection of passive agents (Ishizaki and others, in the survey's §4.2)."""

import numpy as np

from reduction.analysis.agents import storage
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.errors import InputError
from reduction.methods import kmeans
from reduction.methods.job import Job, Method, Outcome


def run(job: Job, nodes: int | None) -> Outcome:
    """The pipeline projects the agents, as it does after any clustering; here they must be passive."""
    if nodes is None and job.agent_order is None:
        raise InputError("dissipative needs --nodes, --agent-order or both")
    storage(job.undirected.agent, job.solve)
    return job.clustered(np.arange(job.undirected.nodes)) if nodes is None else kmeans.run(job, nodes)


METHOD = Method(
    run,
    "k-means, with a block projection of the passive agents",
    needs_nodes=False,
    analysis=ModalAnalysis.of,
)
