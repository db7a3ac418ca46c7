"""Contract the least important edges of a tree (Besselink and others, in the survey's §3.2)."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from problems.edge_gramian import EdgeGramian
from problems.numerics.graph import Edges, components
from reduction.analysis.agents import storage
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.errors import CheckFailed, NotApplicable
from reduction.methods.job import Job, Method, Outcome

# Of the bound for all edges, so that an exact reduction's computed error stays below its bound.
_SPARSE_PORTS = 16  # entries of F or H for each node; more would fill the inequalities
_ROUNDING = 1e-10


def run(job: Job, nodes: int) -> Outcome:
    network, edges = job.undirected, Edges.of(job.undirected.L)
    if network.component_count > 1 or not 0 < len(edges.weights) == network.nodes - 1:
        raise NotApplicable("tree needs a connected graph without cycles; contraction serves any graph")
    if np.any(network.masses != 1):
        raise NotApplicable("the tree bound is for unit masses; contraction serves any masses")
    ports = max(sp.csr_array(own).nnz for own in (network.F, network.H))
    dense = job.solver and ports > _SPARSE_PORTS * network.nodes
    job.linear.require_affordable(
        *(("tree by a solver, with many dense ports,", 200, 4) if dense else ("tree", 1000, 3))
    )
    storage(job.undirected.agent, job.solve)
    R, w = edges.incidence().toarray(), edges.weights
    edge_laplacian = R.T @ R * w
    reach = np.linalg.inv(edge_laplacian).diagonal()
    # The second Gramian belongs to the dual edge system, and takes the outputs: the survey prints the inputs.
    gramians = []
    for problem in (
        EdgeGramian(-edge_laplacian, R.T @ network.F, reach * w, 1 / w),
        EdgeGramian(-edge_laplacian.T, (network.H @ R * w).T, reach / w, w),
    ):
        solution = job.solve(problem)
        if not solution.candidate:
            raise CheckFailed(
                f"the solve for an edge Gramian ended with the status {solution.status}; try another --solver"
            )
        gramians.append(problem.repaired(solution.candidate["x"]))
    importance = np.sqrt(np.abs(gramians[0] * gramians[1]))
    order = np.argsort(-importance, kind="stable")
    gone = order[nodes - 1 :]
    outcome = job.clustered(
        components(Edges(edges.tails[gone], edges.heads[gone], w[gone], edges.nodes).laplacian())
    )
    ranking = [[network.labels[edges.tails[k]], network.labels[edges.heads[k]], importance[k]] for k in order]
    bound = 2 * reach[gone] @ importance[gone] + _ROUNDING * reach @ importance
    return replace(outcome, hinf_bound=float(bound), details={"edges": ranking})


METHOD = Method(
    run, "contracts the least important edges of a tree, with an a priori H∞ bound", analysis=ModalAnalysis.of
)
