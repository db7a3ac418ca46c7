"""Nonlinear networks: any vector field, or Kuramoto oscillators."""

from collections.abc import Callable, Mapping
from typing import Self, TypeAlias

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import Matrix
from problems.numerics.graph import Edges
from reduction.errors import InputError
from reduction.networks.arrays import MatrixLike, per_node
from reduction.networks.network import Network
from reduction.networks.on_graph import OnGraph, undirected

Field: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]


class NonlinearNetwork(OnGraph):
    """ẋ = field(x, u), y = Hx, from x = 0, with one state for each node.

    `graph` gives the labels, the outputs, the masses that weigh a cell's mean, and the number of inputs.
    """

    kind, method = "nonlinear", "dc-gain"
    field: Field
    jacobian: Callable[[np.ndarray], sp.csc_array] | None = None

    def __init__(self, field: Field, graph: Network) -> None:
        if not isinstance(graph, Network) or not callable(field):
            raise InputError("a NonlinearNetwork needs a function field(x, u) and a Network")
        per_node("field(x, u)", field(np.zeros(graph.nodes), np.zeros(graph.F.shape[1])), graph.nodes)
        self._keep(graph, field=field)

    def project(self, cells: np.ndarray) -> "NonlinearNetwork":
        """ż = Π†field(Πz, u)."""
        graph = self.graph.project(cells)
        return NonlinearNetwork(
            lambda z, u: np.bincount(cells, self.masses * self.field(z[cells], u)) / graph.masses, graph
        )


class KuramotoNetwork(NonlinearNetwork):
    """mᵢθ̇ᵢ = mᵢωᵢ − Σⱼ wᵢⱼ sin(θᵢ − θⱼ) + (Fu)ᵢ, with the natural `frequencies` ω, by default 0."""

    kind = "kuramoto"
    frequencies: np.ndarray
    _R: sp.csr_array
    _weights: np.ndarray

    def __init__(self, graph: Network, frequencies: MatrixLike = 0.0) -> None:
        edges = Edges.of(undirected(graph).L)
        frequencies = per_node("frequencies", frequencies, graph.nodes)
        self._keep(graph, frequencies=frequencies, _R=edges.incidence(), _weights=edges.weights)

    def field(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """θ̇."""
        return self.frequencies + (self.F @ u - self._R @ (self._weights * np.sin(x @ self._R))) / self.masses

    def jacobian(self, x: np.ndarray) -> sp.csc_array:  # type: ignore[override]
        """∂θ̇/∂θ, sparse."""
        return sp.csc_array(
            -(self._R * (self._weights * np.cos(x @ self._R))) @ self._R.T / self.masses[:, None]
        )

    def project(self, cells: np.ndarray) -> "KuramotoNetwork":
        """ż = Π†field(Πz, u), which is again a Kuramoto network."""
        graph = self.graph.project(cells)
        return type(self)(graph, np.bincount(cells, self.masses * self.frequencies) / graph.masses)

    def node_values(self) -> dict[str, np.ndarray]:
        """The masses and the natural frequencies."""
        return super().node_values() | {"frequency": self.frequencies}

    def variables(self) -> dict[str, Matrix]:
        return {"frequencies": self.frequencies}

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Matrix]) -> Self:
        return cls(graph, variables["frequencies"])

    def _part(self, graph: Network, keep: np.ndarray) -> Self:
        return type(self)(graph, self.frequencies[keep])
