"""Networks whose agents differ from node to node."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from problems.numerics.dense import Matrix
from reduction.errors import InputError
from reduction.networks.agent import Agent
from reduction.networks.arrays import per_node, read_only
from reduction.networks.model import LinearModel, SparseMatrices
from reduction.networks.network import Network, coupled_agents
from reduction.networks.on_graph import OnGraph, undirected


class HeterogeneousNetwork(OnGraph, LinearModel):
    """ẋᵢ = Aᵢxᵢ + Bᵢvᵢ, ηᵢ = Cᵢxᵢ, Mv = −Lη + Fu, y = Hη, with a passive agent for each node of `graph`."""

    kind = "heterogeneous"
    agents: tuple[Agent, ...]
    distinct: tuple[Agent, ...]
    types: np.ndarray  # each node's place in `distinct`

    def __init__(self, graph: Network, agents: Sequence[Agent]) -> None:
        graph = undirected(graph)
        if len(agents) != graph.nodes or not all(isinstance(agent, Agent) for agent in agents):
            raise InputError(f"give an Agent for each of the {graph.nodes} nodes")
        distinct = {agent: number for number, agent in enumerate(dict.fromkeys(agents))}
        if len({agent.ports for agent in distinct}) > 1:
            raise InputError("all agents must have the same number of ports")
        types = read_only(np.array([distinct[agent] for agent in agents]))
        self._keep(graph, agents=tuple(agents), distinct=tuple(distinct), types=types)

    @property
    def node_of_state(self) -> np.ndarray:
        """The node that each state belongs to."""
        return np.repeat(
            np.arange(self.nodes), np.array([agent.order for agent in self.distinct])[self.types]
        )

    @property
    def ports(self) -> int:
        """The number of inputs of each node, and of its outputs."""
        return self.distinct[0].ports

    def node_values(self) -> dict[str, np.ndarray]:
        """The masses, and each node's agent, counted from 1."""
        return super().node_values() | {"agent": self.types + 1}

    def node_system(self) -> SparseMatrices:
        return coupled_agents(self.graph, self.distinct, self.types)

    def project(self, cells: np.ndarray) -> Self:
        """The clustering projection, for cells that each hold one kind of agent."""
        first = np.unique(cells, return_index=True)[1]
        if np.any(self.types != self.types[first][cells]):
            raise InputError("a cell holds different agents; only nodes with the same agent can merge")
        return type(self)(self.graph.project(cells), [self.agents[node] for node in first])

    def variables(self) -> dict[str, Matrix]:
        distinct = enumerate(self.distinct, 1)
        return {"agent": self.types + 1.0} | {
            f"{x}{k}": getattr(agent, x) for k, agent in distinct for x in "ABC"
        }

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Matrix]) -> Self:
        types = per_node("agent", variables["agent"], graph.nodes).astype(int).tolist()
        agents = {k: Agent(*(variables[f"{x}{k}"] for x in "ABC")) for k in set(types)}
        return cls(graph, [agents[k] for k in types])

    def _part(self, graph: Network, keep: np.ndarray) -> Self:
        return type(self)(graph, [self.agents[node] for node in keep])
