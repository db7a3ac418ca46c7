"""Seeded families of small networks."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from reduction.errors import InputError
from reduction.networks.agent import Agent
from reduction.networks.heterogeneous import HeterogeneousNetwork
from reduction.networks.model import LinearModel
from reduction.networks.network import Network
from reduction.networks.partition import renumbered
from reduction.networks.positive import PositiveNetwork
from reduction.networks.second_order import PowerNetwork, SecondOrderNetwork
from reduction.theorems.instance import Instance

_CHOICES = {
    "graph": ("general", "tree", "equitable", "directed"),
    "agents": ("integrator", "passive", "lossless", "dissipative", "general"),
    "inputs": ("general", "leaders"),
    "outputs": ("general", "all", "edges", "laplacian"),
    "masses": ("unit", "general"),
    "weights": ("moderate", "badly-scaled"),
    "model": ("network", "positive", "second-order", "power", "controlled", "heterogeneous"),
}
_SAME_PULL = 1e-12  # sums of the same weights differ by their order alone


@dataclass(frozen=True, eq=False)
class Draft:
    """The free numbers of an instance. `weights[i, j]` is how strongly node i listens to node j."""

    weights: np.ndarray
    masses: np.ndarray
    F: np.ndarray
    H: np.ndarray
    cells: np.ndarray
    agent: Agent | None
    grounding: np.ndarray  # each node's leak or damper, in the classes that have them

    def on_nodes(self, kept: np.ndarray) -> "Draft":
        weights = self.weights[np.ix_(kept, kept)]
        return Draft(
            weights,
            self.masses[kept],
            self.F[kept],
            self.H[:, kept],
            self.cells[kept],
            self.agent,
            self.grounding[kept],
        )


@dataclass(frozen=True)
class Networks:
    """Connected networks with a partition that merges some nodes.

    `graph` is "general", "tree", "equitable" (the partition is almost equitable) or "directed" (strongly
    connected). `agents` is "integrator", "passive", "lossless", "dissipative" (passive with A + Aᵀ ≺ 0) or
    "general" (perhaps unstable). `inputs` is "general" or "leaders" (unit inputs at distinct nodes). `outputs` is
    "general", "all" (H = I), "edges" (W^½Rᵀ) or "laplacian". `masses` is "unit" or "general". `weights` is
    "moderate" or "badly-scaled" (six decades). `nodes` is the range of sizes to sample.

    `model` is the class: "network", "positive" (each node leaks), "second-order" (the masses are inertias, each
    with a damper), "power" (well damped nodes have no inertia), "controlled" (with the distributed controller too)
    or "heterogeneous" (every other cell has a faster agent).
    """

    graph: str = "general"
    agents: str = "integrator"
    inputs: str = "general"
    outputs: str = "general"
    masses: str = "unit"
    weights: str = "moderate"
    nodes: tuple[int, int] = (3, 8)
    model: str = "network"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        if np.shape(self.nodes) != (2,) or not 3 <= self.nodes[0] <= self.nodes[1]:
            raise InputError(f"nodes must be (least, most), from 3 up, not {self.nodes!r}")
        if (self.graph, self.outputs) == ("directed", "edges") or (self.graph, self.masses) == (
            "equitable",
            "general",
        ):
            raise InputError(
                "edge outputs need an undirected graph, and equitable partitions need unit masses"
            )
        if self.graph == "directed" and self.model not in ("network", "positive"):
            raise InputError(f"a {self.model} model needs an undirected graph")
        if self.model == "heterogeneous" and self.agents == "general":
            raise InputError("heterogeneous agents must be passive; choose passive, lossless or dissipative")
        if self.agents != "integrator" and self.model not in ("network", "heterogeneous"):
            raise InputError(f"a {self.model} model has no agents; leave `agents` out")

    def __str__(self) -> str:
        return ", ".join(f"{name}: {getattr(self, name)}" for name in _CHOICES)

    @property
    def weight_range(self) -> tuple[float, float]:
        """The range that a search may move weights in."""
        return (0.001, 1000.0) if self.weights == "badly-scaled" else (0.02, 50.0)

    def sample(self, seed: int = 0) -> Instance:
        """One member of the family."""
        return self.build(self.draft(np.random.default_rng(seed)))

    def draft(self, random: np.random.Generator) -> Draft:
        """The free numbers of a random member."""
        n = int(random.integers(self.nodes[0], self.nodes[1] + 1))
        cells = random.permutation(np.arange(n) % random.integers(2, n))
        weights = self._equitable(cells, random) if self.graph == "equitable" else self._graph(n, random)
        ports = min(int(random.integers(1, 4)), n)
        F = random.standard_normal((n, ports)) * 10 ** random.uniform(-0.7, 0.7)
        H = random.standard_normal((random.integers(1, 4), n)) * 10 ** random.uniform(-0.7, 0.7)
        if self.inputs == "leaders":
            F = np.eye(n)[:, random.permutation(n)[:ports]]
        masses = np.exp(random.uniform(-1, 1, n)) if self.masses == "general" else np.ones(n)
        agent = self.agent(random)
        return Draft(weights, masses, F, H, cells, agent, np.exp(random.uniform(-2, 1, n)))

    def agent(self, random: np.random.Generator) -> Agent | None:
        """A random agent of the family's kind, minimal with probability one."""
        if self.agents == "integrator" or (self.agents == "passive" and random.random() < 0.25):
            return None
        order = int(random.integers(2, 5))
        J, R = random.standard_normal((2, order, order))
        B = random.standard_normal((order, random.integers(1, 3)))
        if self.agents == "general":
            return Agent(
                J - random.uniform(0, 2.5) * np.eye(order), B, B.T + random.standard_normal(B.T.shape) / 2
            )
        A = J - J.T - (self.agents != "lossless") * (R @ R.T / order + 0.05 * np.eye(order))
        if self.agents == "dissipative":
            return Agent(A, B, B.T)
        T = np.linalg.qr(R)[0] * random.uniform(0.5, 2, order)  # so that the storage matrix is not I
        return Agent(np.linalg.solve(T, A @ T), np.linalg.solve(T, B), B.T @ T)

    def admits(self, draft: Draft) -> bool:
        """Whether a changed draft is still in the family."""
        n, W = len(draft.cells), draft.weights
        if len(set(draft.cells)) >= n or connected_components(W > 0, connection="strong")[0] > 1:
            return False
        if not draft.F.any(axis=0).all() or not draft.H.any(axis=1).all():
            return False
        if self.graph == "equitable":
            same = draft.cells[:, None] == draft.cells
            pull = (W * ~same) @ same
            return bool(np.allclose(pull, pull[same.argmax(axis=1)], rtol=_SAME_PULL, atol=0))
        return self.graph != "tree" or np.count_nonzero(W) == 2 * (n - 1)

    def build(self, draft: Draft, second: bool = False) -> Instance:
        """The instance that a draft stands for."""
        L = np.diag(draft.weights.sum(axis=1)) - draft.weights
        network = Network(
            L, draft.F, {"general": draft.H, "laplacian": L}.get(self.outputs), draft.masses, draft.agent
        )
        if self.outputs == "edges":
            network = network.with_ports(outputs="edges")
        return Instance(self._of_class(network, draft), renumbered(draft.cells), second)

    def _of_class(self, graph: Network, draft: Draft) -> LinearModel:
        match self.model:
            case "positive":
                return PositiveNetwork.of(graph, graph.L + np.diag(draft.grounding))
            case "second-order":
                return SecondOrderNetwork(graph, draft.masses, draft.grounding)
            case "power" | "controlled":
                controller = (graph.L, 1.0) if self.model == "controlled" else None
                return PowerNetwork(graph, draft.masses * (draft.grounding < 1), draft.grounding, controller)
            case "heterogeneous":
                A, B, C = graph.agent.matrices
                agents = graph.agent, Agent(2 * A - 0.5 * B @ C, B, C)
                return HeterogeneousNetwork(
                    graph.replace(agent=None), [agents[cell % 2] for cell in draft.cells]
                )
        return graph

    def _graph(self, n: int, random: np.random.Generator) -> np.ndarray:
        if self.graph == "directed":
            linked = (random.random((n, n)) < 0.25) | np.roll(np.eye(n, dtype=bool), 1, axis=0)
            return self._sizes((n, n), random) * (linked & ~np.eye(n, dtype=bool))
        linked = np.tril(
            random.random((n, n)) < (0 if self.graph == "tree" else random.uniform(0.1, 0.7)), -1
        )
        linked[np.arange(1, n), random.integers(np.arange(1, n))] = True
        lower = self._sizes((n, n), random) * linked
        return lower + lower.T

    def _equitable(self, cells: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Linked cells are joined completely, or by a matching if their sizes agree. Inside, anything goes."""
        same, sizes = cells[:, None] == cells, np.bincount(cells)[cells]
        place = np.tril(same).sum(axis=1)
        matched = (sizes[:, None] == sizes) & (random.random() < 0.5)
        between = self._graph(cells.max() + 1, random)[np.ix_(cells, cells)] * (
            ~matched | (place[:, None] == place)
        )
        inside = np.tril(self._sizes(same.shape, random) * same, -1)
        return between + inside + inside.T

    def _sizes(self, shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
        return 10 ** (random.uniform(-1, 1, shape) * (3 if self.weights == "badly-scaled" else 0.7))
