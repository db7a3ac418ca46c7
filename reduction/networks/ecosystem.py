"""To and from networkx, python-control, SciPy and pyMOR."""

import importlib
from collections import Counter
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import laplacian
from reduction.errors import InputError, NotApplicable
from reduction.networks.agent import Agent
from reduction.networks.arrays import MatrixLike, real_array, real_sparse, real_square
from reduction.networks.foreign import (
    LOW_RANK_BALANCING,
    MOST_DENSE_STATES,
    Descriptor,
    SystemLike,
    dense_system,
    descriptor,
    require_linear,
)
from reduction.networks.laplacian import unbalanced_rows
from reduction.networks.model import LinearModel, Model, require_model
from reduction.networks.network import Arguments, Network
from reduction.networks.origin import Origin
from reduction.networks.positive import PositiveNetwork

if TYPE_CHECKING:
    import networkx as nx

_MOST_DENSE_STATES = 10_000
_MOST_AGENT_STATES = 100  # a larger system is hardly meant for every node


def from_networkx(
    graph: "nx.Graph", weight: str = "weight", mass: str = "mass", **arguments: Unpack[Arguments]
) -> Network:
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
    network = Network(L, **(Arguments(masses=masses, labels=list(graph)) | arguments))
    return network._from(Origin(loops=arcs.diagonal()))


def to_networkx(network: Model) -> "nx.Graph":
    """A graph on the labels, in order, with each edge's "weight" and the class's values for each node.

    Those are "mass" and, where the class has them, "inertia", "damping", "grounding", "agent" or "frequency".
    """
    import networkx as nx

    graph = nx.DiGraph() if require_model(network).directed else nx.Graph()
    labels, arcs = network.labels, network.arcs().tocoo()
    graph.add_nodes_from(labels)
    for name, values in network.node_values().items():
        nx.set_node_attributes(graph, dict(zip(labels, values.tolist(), strict=True)), name)
    entries = zip(arcs.row.tolist(), arcs.col.tolist(), arcs.data.tolist(), strict=True)
    graph.add_weighted_edges_from((labels[a], labels[b], weight) for a, b, weight in entries if weight)
    return graph


def to_system(network: Model, library: str = "control") -> Any:
    """A linear network as a state-space system of "control", "scipy" or "pymor". Only pyMOR's is sparse."""
    if library not in ("control", "scipy", "pymor"):
        raise InputError(f"unknown library {library!r}; choose control, scipy or pymor")
    model = require_linear(require_model(network), "a state-space system")
    if library == "pymor":
        A, B, C, _, E = _symmetric_form(model) if isinstance(model, Network) else descriptor(model)
        matrices = sp.csc_matrix(A), sp.csc_matrix(B), sp.csr_matrix(C)
        return imported("pymor.models.iosys").LTIModel.from_matrices(*matrices, E=E)
    if len(model.node_of_state) > _MOST_DENSE_STATES:
        raise NotApplicable(
            f"{library} systems are dense, so they may have at most {_MOST_DENSE_STATES} states; use pymor"
        )
    A, B, C = model.state_space()
    D = np.zeros((len(C), B.shape[1]))
    if library == "scipy":
        return imported("scipy.signal").StateSpace(A, B, C, D)
    return imported("control").StateSpace(A, B, C, D, 0, **_signal_names(model))


def _signal_names(model: LinearModel) -> dict[str, list[str]]:
    """A state takes its node's label, with a number if the node has several. So does a port at one node."""
    seen: Counter[int] = Counter()
    several, states = len(model.node_of_state) > model.nodes, []
    for node in model.node_of_state.tolist():
        states.append(model.labels[node] + several * f"[{seen[node]}]")
        seen[node] += 1
    names = {"states": states}
    for side, letter, ports in (("inputs", "u", sp.csr_array(model.F.T)), ("outputs", "y", model.H)):
        # python-control allows no dot in the name of a port.
        found = [f"{letter}_{model.labels[node]}".replace(".", "_") for node in ports.indices]
        if model.ports == 1 and np.all(np.diff(ports.indptr) == 1) and len(set(found)) == len(found):
            names[side] = found
    return names


def _symmetric_form(network: Network) -> Descriptor:
    """With the masses kept in E."""
    A, B, C = map(sp.csr_array, network.agent.matrices)
    return Descriptor(
        sp.kron(network.M, A) - sp.kron(network.L, B @ C),
        sp.kron(network.F, B),
        sp.kron(network.H, C),
        E=sp.csc_matrix(sp.kron(network.M, sp.eye_array(A.shape[0]))),
    )


@overload
def from_system(system: SystemLike, agent: Literal[False] = False) -> Network | PositiveNetwork: ...
@overload
def from_system(system: SystemLike, agent: Literal[True]) -> Agent: ...
@overload
def from_system(system: SystemLike, agent: bool) -> Network | PositiveNetwork | Agent: ...
def from_system(system: SystemLike, agent: bool = False) -> Network | PositiveNetwork | Agent:
    """A python-control, SciPy or pyMOR system Mẋ = −Lx + Fu as a Network, or any system as an `agent`.

    If the rows of L do not sum to 0, it is a PositiveNetwork. Without a mass matrix, masses that make the
    coupling symmetric are recovered if there are any, with the first node of each component at mass 1.
    """
    A, B, C, D, E = descriptor(system)
    if D is not None and real_sparse("D", D).nnz:
        raise InputError("the system has a feedthrough D, which networks and agents do not have")
    if agent:
        return Agent(*dense_system(system)[:3])
    L = -real_square("A", A)
    if (L - sp.diags_array(L.diagonal())).max() > 0:
        as_agent = L.shape[0] <= _MOST_AGENT_STATES and np.shape(B)[1:] == np.shape(C)[:1]
        raise NotApplicable(
            "A has a negative entry off its diagonal, so the system is not a network of single integrators; "
            + _other_reduction(L.shape[0])
            + as_agent
            * ". To put it at every node of a network, give its file as --agent, or from_system(system, agent=True) as the agent"
        )
    labels = getattr(system, "state_labels", None)
    if labels == [f"x[{k}]" for k in range(L.shape[0])]:
        labels = None
    graph = Network(laplacian(-L), B, C, _masses(E), labels=labels)
    if unbalanced_rows(L).size:
        return PositiveNetwork._with_masses(graph, L)
    return _with_symmetrising_masses(graph) if E is None and graph.directed else graph


def _other_reduction(states: int) -> str:
    if states > MOST_DENSE_STATES:
        return f"it is too large for balance, and {LOW_RANK_BALANCING}"
    return "if it is stable, balance(A, B, C, E=E) reduces it"


def _masses(E: MatrixLike | None) -> np.ndarray | None:
    if E is None:
        return None
    matrix = real_square("E", E)
    masses = matrix.diagonal()
    if matrix.nnz > np.count_nonzero(masses) or masses.min() < 0:
        raise NotApplicable(
            f"E is not a diagonal of masses, so the system is not a network; {_other_reduction(len(masses))}"
        )
    if not masses.all():
        raise NotApplicable("E is singular; eliminate the algebraic equations first")
    return masses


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


def imported(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise NotApplicable(f"this needs `pip install {name.split('.')[0]}`") from error
