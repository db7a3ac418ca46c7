"""To and from networkx, python-control, SciPy and pyMOR."""

import importlib
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import dense
from problems.numerics.graph import laplacian
from reduction.errors import InputError, NotApplicable
from reduction.networks.agent import Agent
from reduction.networks.arrays import real_array, real_sparse
from reduction.networks.network import Network

_MOST_DENSE_STATES = 10_000


def from_networkx(graph: Any, weight: str = "weight", mass: str = "mass", **arguments: Any) -> Network:
    """A network with the graph's node order and labels. Further keywords go to `Network`.

    A missing weight or mass is 1, parallel edges add, and an arc a → b means that b listens to a.
    """
    position = {node: index for index, node in enumerate(graph)}
    edges = list(graph.edges(data=weight, default=1.0))
    weights = real_array(f"the edge attribute {weight!r}", [value for *_, value in edges])
    if np.any(weights < 0):
        raise InputError(f"the edge {edges[int(np.argmin(weights))][:2]} has a negative weight")
    heads, tails = ([position[edge[end]] for edge in edges] for end in (1, 0))
    arcs = sp.coo_array((weights, (heads, tails)), shape=(len(position),) * 2)
    masses = [value for _, value in graph.nodes(data=mass, default=1.0)]
    L = laplacian(arcs if graph.is_directed() else arcs + arcs.T)
    return Network(L, **{"masses": masses, "labels": list(graph), **arguments})


def to_networkx(network: Network) -> Any:
    """A graph on the labels, in order, with the attributes "mass" and "weight"."""
    import networkx as nx

    graph, labels, entries = (
        nx.DiGraph() if network.directed else nx.Graph(),
        network.labels,
        network.L.tocoo(),
    )
    graph.add_nodes_from((label, {"mass": float(m)}) for label, m in zip(labels, network.masses, strict=True))
    arcs = zip(entries.col.tolist(), entries.row.tolist(), entries.data.tolist(), strict=True)
    graph.add_weighted_edges_from((labels[a], labels[b], -value) for a, b, value in arcs if a != b)
    return graph


def to_system(network: Network, library: str = "control") -> Any:
    """The whole network as a state-space system of "control", "scipy" or "pymor". Only pyMOR's is sparse."""
    if library == "pymor":
        A, B, C = map(sp.csr_array, network.agent.matrices)
        dynamics = sp.csc_matrix(sp.kron(network.M, A) - sp.kron(network.L, B @ C))
        E = sp.csc_matrix(sp.kron(network.M, sp.eye_array(A.shape[0])))
        ports = sp.csc_matrix(sp.kron(network.F, B)), sp.csr_matrix(sp.kron(network.H, C))
        return _library("pymor.models.iosys").LTIModel.from_matrices(dynamics, *ports, E=E)
    if library not in ("control", "scipy"):
        raise InputError(f"unknown library {library!r}; choose control, scipy or pymor")
    if network.nodes * network.agent.order > _MOST_DENSE_STATES:
        raise NotApplicable(f"{library} systems are dense, so at most {_MOST_DENSE_STATES} states; use pymor")
    A, B, C = network.state_space()
    module = _library("control" if library == "control" else "scipy.signal")
    return module.StateSpace(A, B, C, np.zeros((len(C), B.shape[1])))


def from_system(system: Any, agent: bool = False) -> Network | Agent:
    """A python-control, SciPy or pyMOR system Mẋ = −Lx + Fu as a Network, or any system as an `agent`.

    Without a mass matrix, masses that make the coupling symmetric are recovered if there are any, with the
    first node of each component at mass 1.
    """
    if getattr(system, "dt", None) or getattr(system, "sampling_time", None):
        raise InputError("the system is in discrete time; networks and agents are in continuous time")
    if hasattr(system, "to_abcde_matrices"):
        A, B, C, D, E = system.to_abcde_matrices()
    elif all(hasattr(system, name) for name in "ABCD"):
        A, B, C, D, E = system.A, system.B, system.C, system.D, None
    else:
        raise InputError(f"a {type(system).__name__} is not a state-space system; convert it to one first")
    if D is not None and abs(D).max() > 0:
        raise InputError("the system has a feedthrough D, which networks and agents do not have")
    if agent:
        A, B = (dense(part) if E is None else np.linalg.solve(dense(E), dense(part)) for part in (A, B))
        return Agent(A, B, C)
    network = Network(-real_sparse("A", A), B, C, E)
    return _with_symmetrising_masses(network) if E is None and network.directed else network


def _with_symmetrising_masses(network: Network) -> Network:
    from scipy.sparse.csgraph import breadth_first_order

    L, masses = network.L, np.ones(network.nodes)
    if ((L != 0) != (L != 0).T).nnz:
        return network
    for root in np.unique(network.components, return_index=True)[1]:
        order, parents = breadth_first_order(abs(L), root)
        for node in order[1:]:
            masses[node] = masses[parents[node]] * L[parents[node], node] / L[node, parents[node]]
    M = sp.diags_array(masses)
    weighted = network.replace(L=M @ L, inputs=M @ network.F, masses=masses)
    return network if weighted.directed else weighted


def _library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise NotApplicable(f"this needs `pip install {name.split('.')[0]}`") from error
