"""Drop, one at a time, the edge on a cycle that costs the least H2 error."""

import numpy as np

from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome


def run(job: Job, nodes: int | None, *, edges: int | None = None) -> Outcome:
    """`edges` is how many to keep; by default those of a spanning tree."""
    import networkx as nx

    network = job.undirected
    if nodes not in (None, network.nodes):
        raise NotApplicable("cycle-removal keeps every node: drop --nodes, or use contraction")
    job.linear.require_affordable("cycle-removal", 400, power=4)
    error, least = job.modes.weighted_error(network), network.nodes - network.component_count
    tails, heads, weights = error.edges.tails, error.edges.heads, error.edges.weights.copy()
    if edges is not None and edges not in range(least, len(weights) + 1):
        raise InputError(
            f"the option edges must be from {least}, which leaves a spanning tree, to {len(weights)}"
        )
    points = job.linear.points()
    flow = weights * np.linalg.norm(points[tails] - points[heads], axis=1)
    most = max(4, 10**7 // (network.nodes * network.agent.order) ** 3)
    for left in range(len(weights), least if edges is None else edges, -1):
        job.progress(f"removing cycles, {left} edges left")
        graph = nx.Graph([(tails[k], heads[k], {"index": k}) for k in np.flatnonzero(weights)])
        bridges = {graph.edges[edge]["index"] for edge in nx.bridges(graph)}
        choices = [k for k in np.argsort(flow) if weights[k] and k not in bridges]
        if len(choices) > most:
            job.notes.append("Only the edges with the least flow were tried at each step.")
        weights[
            min(choices[:most], key=lambda k: error.value(np.where(np.arange(len(weights)) == k, 0, weights)))
        ] = 0
    return Outcome(network.replace(L=error.edges._replace(weights=weights).laplacian()))


METHOD = Method(
    run, "removes edges on cycles and keeps every node", needs_nodes=False, analysis=ModalAnalysis.of
)
