"""The classes of network beyond the survey's main one. Each is a graph with dynamics of its own."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from problems.numerics.blocks import Matrices
from problems.numerics.graph import Edges, components, indicator, laplacian
from problems.numerics.perron import null_vector, perron_pair
from reduction.errors import InputError, NotApplicable
from reduction.networks.agent import Agent
from reduction.networks.arrays import read_only, real_array, real_sparse
from reduction.networks.network import Network

_OF_THE_GRAPH = {"L", "M", "F", "H", "masses", "agent", "labels", "nodes", "directed", "indices"}
_OF_THE_GRAPH |= {"edge_count", "components", "component_count"}
_MOST_LINKED_DAMPERS = 2000


class Model:
    """Dynamics on a `graph`, whose nodes, labels, Laplacian and ports the model shares."""

    kind: ClassVar[str]
    method: ClassVar[str | None] = None  # the only one that serves the class, if it has no H2 error
    graph: Network

    def __getattr__(self, name: str) -> Any:
        if name in _OF_THE_GRAPH:
            return getattr(self.graph, name)
        raise AttributeError(f"a {type(self).__name__} has no {name}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.nodes} nodes)"

    def replace(self, **changes: Any) -> Self:
        """A copy with other `inputs` or `outputs`."""
        if other := sorted(set(changes) - {"inputs", "outputs"}):
            raise NotApplicable(f"a {self.kind} model cannot be given its {other[0]} separately")
        return self.with_graph(self.graph.replace(**changes))

    def with_graph(self, graph: Network) -> Self:
        """A copy on a graph of the same nodes. Only the ports may differ, unless the dynamics read L from it."""
        changed = copy.copy(self)
        vars(changed)["graph"] = graph
        return changed

    def with_ports(self, inputs: Any = None, outputs: Any = None) -> Self:
        """A copy driven and measured at the labelled nodes."""
        graph = self.graph.with_ports(inputs, outputs)
        return self if graph is self.graph else self.replace(inputs=graph.F, outputs=graph.H)

    def largest_component(self) -> "Model":
        """The largest connected part, strongly connected if directed."""
        graph = self.graph.largest_component()
        return self if graph.nodes == self.nodes else self._part(graph, self.indices(graph.labels))

    def variables(self) -> dict[str, Any]:
        """What a model file holds beside the graph."""
        raise NotImplementedError

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Any]) -> "Model":
        """The model of a model file."""
        raise NotImplementedError

    def _part(self, graph: Network, keep: np.ndarray) -> "Model":
        raise NotImplementedError


class LinearModel(Model):
    """A model with linear dynamics."""

    def node_system(self) -> tuple[Any, Any, Any]:
        """Sparse (A, B, C) with an input and an output at every node, in place of F and H."""
        raise NotImplementedError

    def state_space(self) -> Matrices:
        """Dense (A, B, C), for small networks."""
        A, B, C = self.node_system()
        ports = sp.eye_array(B.shape[1] // self.nodes)
        return A.toarray(), (B @ sp.kron(self.F, ports)).toarray(), (sp.kron(self.H, ports) @ C).toarray()


class PositiveNetwork(LinearModel):
    """ẋ = Ax + Fu, y = Hx, where A has no negative entry off its diagonal. A grounded Laplacian is −A."""

    kind = "positive"

    def __init__(self, A: Any, inputs: Any = None, outputs: Any = None, labels: Any = None) -> None:
        A = _square("A", A)
        if (A - sp.diags_array(A.diagonal())).min() < 0:
            raise InputError("A has a negative entry off its diagonal, so the network is not positive")
        vars(self).update(A=A, graph=Network(laplacian(A), inputs, outputs, labels=labels))

    @property
    def L(self) -> sp.csr_array:
        """−A, so that Mẋ = −Lx + Fu holds here too. The edges alone are `graph.L`."""
        return -self.A

    def node_system(self) -> tuple[Any, Any, Any]:
        identity = sp.eye_array(self.nodes)
        return self.A, identity, identity

    def variables(self) -> dict[str, Any]:
        return {"dynamics": self.A}

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Any]) -> Model:
        return cls(variables["dynamics"], graph.F, graph.H, graph.labels)

    def _part(self, graph: Network, keep: np.ndarray) -> Model:
        return PositiveNetwork(self.A[keep][:, keep], graph.F, graph.H, graph.labels)


class MarkovChain(Model):
    """A chain that steps from i to j with probability P[i, j]. If only the columns sum to 1, P is transposed."""

    kind, method = "markov", "markov"

    def __init__(self, P: Any, labels: Any = None) -> None:
        P = _square("P", P)
        sides = [side for side in (P, P.T) if np.allclose(side.sum(axis=1), 1, 0, 1e-6)]
        if not sides or P.min() < 0:
            raise InputError("P must have no negative entry, and rows or columns that sum to 1")
        P = real_sparse("P", sides[0] / sides[0].sum(axis=1)[:, None])
        vars(self).update(P=P, graph=Network(laplacian(P), labels=labels))

    @classmethod
    def walk(cls, weights: Any, labels: Any = None) -> "MarkovChain":
        """The random walk that follows the arc i → j in proportion to weights[i, j]. A dead end absorbs."""
        weights = weights + sp.diags_array(1.0 * (weights.sum(axis=1) == 0))
        return cls(weights / weights.sum(axis=1)[:, None], labels)

    @classmethod
    def of(cls, network: Network) -> "MarkovChain":
        """The random walk along a network's arcs."""
        return cls.walk(arc_weights(network), network.labels)

    @cached_property
    def stationary(self) -> np.ndarray:
        """The distribution p with pP = p."""
        if (count := connected_components(self.P, connection="strong")[0]) > 1:
            raise NotApplicable(
                f"the chain is reducible: its states fall into {count} classes that do not all reach each other, "
                "so no stationary distribution is both unique and positive. Use --largest-component"
            )
        return read_only(null_vector(self.L.T))

    def variables(self) -> dict[str, Any]:
        return {"P": self.P}

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Any]) -> Model:
        return cls(variables["P"], graph.labels)

    def _part(self, graph: Network, keep: np.ndarray) -> Model:
        return self.walk(self.P[keep][:, keep], graph.labels)


class ScaleFreeNetwork(Model):
    """A graph as its `adjacency` matrix, loops included, with the arc i → j in row i and column j."""

    kind, method = "scale-free", "scale-free"

    def __init__(self, adjacency: Any, labels: Any = None) -> None:
        adjacency = _square("the adjacency matrix", adjacency)
        if adjacency.min() < 0:
            raise InputError("the adjacency matrix has a negative weight")
        vars(self).update(adjacency=adjacency, graph=Network(laplacian(adjacency.T), labels=labels))

    def require_strongly_connected(self) -> None:
        """Only then is the centrality unique and positive."""
        if connected_components(self.adjacency, connection="strong")[0] > 1:
            raise NotApplicable(
                "eigenvector centrality needs a strongly connected graph; use --largest-component"
            )

    @cached_property
    def _perron_pair(self) -> tuple[float, np.ndarray]:
        self.require_strongly_connected()
        try:
            return perron_pair(self.adjacency.T)
        except ArithmeticError as error:
            raise NotApplicable(
                "the centrality lies on a few heavy edges and underflows elsewhere; use the unweighted graph"
            ) from error

    @property
    def perron_value(self) -> float:
        """The largest eigenvalue."""
        return self._perron_pair[0]

    @property
    def centrality(self) -> np.ndarray:
        """The left Perron vector, with sum 1."""
        return read_only(self._perron_pair[1])

    def variables(self) -> dict[str, Any]:
        return {"adjacency": self.adjacency}

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Any]) -> Model:
        return cls(variables["adjacency"], graph.labels)

    def _part(self, graph: Network, keep: np.ndarray) -> Model:
        return ScaleFreeNetwork(self.adjacency[keep][:, keep], graph.labels)


class SecondOrderNetwork(LinearModel):
    """Mθ̈ + Dθ̇ + Lθ = Fu, y = Hθ, with the springs L and the ports of `graph`.

    `inertia` is the diagonal of M, and may hold zeros. `damping` is the diagonal of D, or a symmetric matrix
    of dampers between nodes and to the ground. `controller` is (L_c, T) or (L_c, T, G), with the diagonals
    of T and G. It adds Gξ to the right-hand side, with Tξ̇ = −L_cξ − Gθ̇. G is 1 until nodes merge.
    """

    kind = "second-order"

    def __init__(self, graph: Network, inertia: Any, damping: Any, controller: Any = None) -> None:
        graph = _undirected(graph)
        inertia, D = _per_node("inertia", inertia, graph), real_sparse("D", damping)
        if D.shape != graph.L.shape:
            D = real_sparse("D", sp.diags_array(_per_node("damping", damping, graph)))
        grounding, size = D.sum(axis=1), abs(D).max()
        dampers = laplacian(-D)
        if (
            abs(D - D.T).max() > 1e-10 * size
            or dampers.diagonal().min() < 0
            or grounding.min() < -1e-10 * size
            or (D - sp.diags_array(D.diagonal())).max() > 0
        ):
            raise InputError(
                "D must be a symmetric Laplacian of dampers plus a diagonal that is not negative"
            )
        if np.bincount(graph.components, grounding).min() <= 1e-10 * size:
            raise InputError("each component needs a damper to the ground, or its positions drift for ever")
        if (wrong := np.flatnonzero((inertia < 0) | ((inertia == 0) & (D.diagonal() <= 0)))).size:
            raise InputError(
                f"node {graph.labels[wrong[0]]!r} needs a positive inertia, or none and some damping"
            )
        linked = components(D)
        if (
            wrong := np.flatnonzero(np.bincount(linked, inertia + (grounding > 1e-10 * size))[linked] == 0)
        ).size:
            raise InputError(
                f"node {graph.labels[wrong[0]]!r} has no inertia, and its dampers reach neither a mass nor the ground"
            )
        if controller is not None:
            links = _undirected(Network(controller[0], masses=_per_node("T", controller[1], graph)))
            gains = _per_node("G", controller[2] if len(controller) > 2 else 1.0, graph)
            controller = links.L, links.masses, gains
        graph = graph.replace(masses=None)
        vars(self).update(graph=graph, inertia=inertia, damping=D, controller=controller)

    @property
    def M(self) -> sp.csr_array:
        """The diagonal matrix of inertias."""
        return sp.diags_array(self.inertia, format="csr")

    @property
    def damps_every_motion(self) -> bool:
        """Whether D is positive definite."""
        D = self.damping
        return bool(np.bincount(components(D), D.sum(axis=1)).min() > 1e-10 * abs(D).max())

    def node_system(self) -> tuple[Any, Any, Any]:
        """The states are all positions, the velocities of nodes with inertia, then ξ."""
        n, D, identity = self.nodes, self.damping, sp.eye_array(self.nodes, format="csr")
        moving, light = identity[self.inertia > 0], identity[self.inertia == 0]
        k, c = moving.shape[0], n if self.controller else 0
        control = sp.diags_array(self.controller[2]) if self.controller else sp.csr_array((n, 0))
        # Each row below is a linear function of the states and then the forces on the nodes.
        force = sp.hstack([-self.L, sp.csr_array((n, k)), control, identity], format="csr")
        speed = moving.T @ sp.eye_array(k, force.shape[1], k=n)
        speed = speed + light.T @ _inverse(light @ D @ light.T) @ light @ (force - D @ speed)
        rows = [speed, sp.diags_array(1 / (moving @ self.inertia)) @ moving @ (force - D @ speed)]
        if self.controller:
            averaging = self.controller[0] @ sp.eye_array(n, force.shape[1], k=n + k)
            rows.append(-(averaging + control @ speed) / self.controller[1][:, None])
        joint = sp.vstack(rows, format="csr")
        return joint[:, :-n], joint[:, -n:], sp.eye_array(n, n + k + c)

    def project(self, cells: np.ndarray) -> Self:
        """The clustering projection, given each node's cell numbered from 0."""
        Pi = indicator(cells)
        controller = self.controller and (
            laplacian(-Pi.T @ self.controller[0] @ Pi),
            *(Pi.T @ diagonal for diagonal in self.controller[1:]),
        )
        return type(self)(
            self.graph.project(cells), Pi.T @ self.inertia, Pi.T @ self.damping @ Pi, controller
        )

    def variables(self) -> dict[str, Any]:
        return {
            "inertia": self.inertia,
            "D": self.damping,
            **dict(zip(("Lc", "T", "G"), self.controller or (), strict=False)),
        }

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Any]) -> Model:
        controller = (variables["Lc"], variables["T"], variables["G"]) if "Lc" in variables else None
        return cls(graph, variables["inertia"], variables["D"], controller)

    def _part(self, graph: Network, keep: np.ndarray) -> Model:
        controller = self.controller and (
            laplacian(-self.controller[0][keep][:, keep]),
            *(diagonal[keep] for diagonal in self.controller[1:]),
        )
        return type(self)(graph, self.inertia[keep], self.damping[keep][:, keep], controller)


class PowerNetwork(SecondOrderNetwork):
    """The linearised swing equations: θ holds the buses' angles, and load buses have no inertia."""

    kind = "power"


class HeterogeneousNetwork(LinearModel):
    """ẋᵢ = Aᵢxᵢ + Bᵢvᵢ, ηᵢ = Cᵢxᵢ, Mv = −Lη + Fu, y = Hη, with a passive agent for each node of `graph`."""

    kind = "heterogeneous"

    def __init__(self, graph: Network, agents: Sequence[Agent]) -> None:
        graph = _undirected(graph)
        if len(agents) != graph.nodes or not all(isinstance(agent, Agent) for agent in agents):
            raise InputError(f"give an Agent for each of the {graph.nodes} nodes")
        distinct = {agent: number for number, agent in enumerate(dict.fromkeys(agents))}
        if len({agent.ports for agent in distinct}) > 1:
            raise InputError("all agents must have the same number of ports")
        types = read_only(np.array([distinct[agent] for agent in agents]))
        vars(self).update(graph=graph, agents=tuple(agents), distinct=tuple(distinct), types=types)

    def node_system(self) -> tuple[Any, Any, Any]:
        return coupled_agents(self.graph, self.distinct, self.types)

    def project(self, cells: np.ndarray) -> "HeterogeneousNetwork":
        """The clustering projection, for cells that each hold one kind of agent."""
        first = np.unique(cells, return_index=True)[1]
        if np.any(self.types != self.types[first][cells]):
            raise InputError("a cell holds different agents; only nodes with the same agent can merge")
        return HeterogeneousNetwork(self.graph.project(cells), [self.agents[node] for node in first])

    def variables(self) -> dict[str, Any]:
        distinct = enumerate(self.distinct, 1)
        return {"agent": self.types + 1.0} | {
            f"{x}{k}": getattr(agent, x) for k, agent in distinct for x in "ABC"
        }

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Any]) -> Model:
        types = _per_node("agent", variables["agent"], graph).astype(int).tolist()
        agents = {k: Agent(*(variables[f"{x}{k}"] for x in "ABC")) for k in set(types)}
        return cls(graph, [agents[k] for k in types])

    def _part(self, graph: Network, keep: np.ndarray) -> Model:
        return HeterogeneousNetwork(graph, [self.agents[node] for node in keep])


class NonlinearNetwork(Model):
    """ẋ = field(x, u), y = Hx, from x = 0, with one state for each node.

    `graph` gives the labels, the outputs, the masses that weigh a cell's mean, and the number of inputs.
    """

    kind, method = "nonlinear", "dc-gain"
    jacobian: Callable[[np.ndarray], Any] | None = None

    def __init__(self, field: Callable[[np.ndarray, np.ndarray], Any], graph: Network) -> None:
        if not isinstance(graph, Network) or not callable(field):
            raise InputError("a NonlinearNetwork needs a function field(x, u) and a Network")
        _per_node("field(x, u)", field(np.zeros(graph.nodes), np.zeros(graph.F.shape[1])), graph)
        vars(self).update(field=field, graph=graph)

    def project(self, cells: np.ndarray) -> "NonlinearNetwork":
        """ż = Π†field(Πz, u)."""
        graph = self.graph.project(cells)
        return NonlinearNetwork(
            lambda z, u: np.bincount(cells, self.masses * self.field(z[cells], u)) / graph.masses, graph
        )

    def variables(self) -> dict[str, Any]:
        raise NotApplicable(
            "a Python function is not stored; save the cells, and reduce with them as partition"
        )

    def _part(self, graph: Network, keep: np.ndarray) -> Model:
        raise NotApplicable("a Python function cannot be cut down to a component")


class KuramotoNetwork(NonlinearNetwork):
    """mᵢθ̇ᵢ = mᵢωᵢ − Σⱼ wᵢⱼ sin(θᵢ − θⱼ) + (Fu)ᵢ, with the natural `frequencies` ω, by default 0."""

    kind = "kuramoto"

    def __init__(self, graph: Network, frequencies: Any = 0.0) -> None:
        edges = Edges.of(_undirected(graph).L)
        frequencies = _per_node("frequencies", frequencies, graph)
        vars(self).update(graph=graph, frequencies=frequencies, _R=edges.incidence(), _weights=edges.weights)

    def field(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """θ̇."""
        return self.frequencies + (self.F @ u - self._R @ (self._weights * np.sin(x @ self._R))) / self.masses

    def jacobian(self, x: np.ndarray) -> Any:  # type: ignore[override]
        """∂θ̇/∂θ, sparse."""
        return sp.csc_array(
            -(self._R * (self._weights * np.cos(x @ self._R))) @ self._R.T / self.masses[:, None]
        )

    def project(self, cells: np.ndarray) -> "KuramotoNetwork":
        """ż = Π†field(Πz, u), which is again a Kuramoto network."""
        graph = self.graph.project(cells)
        return KuramotoNetwork(graph, np.bincount(cells, self.masses * self.frequencies) / graph.masses)

    def variables(self) -> dict[str, Any]:
        return {"frequencies": self.frequencies}

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Any]) -> Model:
        return cls(graph, variables["frequencies"])

    def _part(self, graph: Network, keep: np.ndarray) -> Model:
        return KuramotoNetwork(graph, self.frequencies[keep])


def arc_weights(network: Network) -> sp.csr_array:
    """The weight of the arc i → j, in row i and column j."""
    return sp.csr_array(sp.diags_array(network.L.diagonal()) - network.L.T)


def coupled_agents(graph: Network, agents: Sequence[Agent], types: np.ndarray) -> tuple[Any, Any, Any]:
    """`node_system` with agents[types[i]] at node i."""
    ports = sp.eye_array(agents[0].ports)
    A, B, C = (node_blocks([getattr(agent, name) for agent in agents], types) for name in "ABC")
    B = B @ sp.kron(sp.diags_array(1 / graph.masses), ports)
    return A - B @ sp.kron(graph.L, ports) @ C, B, C


def node_blocks(blocks: Sequence[np.ndarray], types: np.ndarray) -> sp.csr_array:
    """The block-diagonal matrix with blocks[types[i]] for node i."""
    joined = sp.block_diag(
        [sp.kron(sp.eye_array(count), block) for count, block in zip(np.bincount(types), blocks, strict=True)]
    )
    by_type, shapes = np.argsort(types, kind="stable"), np.array([block.shape for block in blocks])
    rows, columns = (
        np.argsort(np.repeat(by_type, sizes[types[by_type]]), kind="stable") for sizes in shapes.T
    )
    return sp.csr_array(joined)[rows][:, columns]


def _inverse(dampers: sp.csr_array) -> sp.csr_array:
    """Of the damping among nodes without inertia. Only those with dampers between them make it dense."""
    linked = np.flatnonzero(np.diff(dampers.indptr) > 1)
    if len(linked) > _MOST_LINKED_DAMPERS:
        raise NotApplicable(
            f"at most {_MOST_LINKED_DAMPERS} nodes without inertia may have dampers between them; give them inertia"
        )
    pick = sp.eye_array(dampers.shape[0], format="csr")[linked]
    block = sp.csr_array(np.linalg.inv((pick @ dampers @ pick.T).toarray()))
    return sp.diags_array((np.diff(dampers.indptr) == 1) / dampers.diagonal()) + pick.T @ block @ pick


def _square(name: str, value: Any) -> sp.csr_array:
    matrix = real_sparse(name, value)
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"{name} has shape {matrix.shape}; it must be square and not empty")
    return matrix


def _undirected(graph: Any) -> Network:
    if not isinstance(graph, Network) or graph.directed or not graph.agent.is_integrator:
        raise InputError("this model needs an undirected Network without an agent; see --undirected")
    return graph


def _per_node(name: str, value: Any, graph: Network) -> np.ndarray:
    values = real_array(name, value).ravel()
    if values.size not in (1, graph.nodes):
        raise InputError(f"{name} has {values.size} entries for {graph.nodes} nodes")
    return read_only(values * np.ones(graph.nodes))


KINDS: dict[str, type[Model]] = {
    model.kind: model
    for model in (
        PositiveNetwork,
        MarkovChain,
        ScaleFreeNetwork,
        SecondOrderNetwork,
        PowerNetwork,
        HeterogeneousNetwork,
        KuramotoNetwork,
    )
}
