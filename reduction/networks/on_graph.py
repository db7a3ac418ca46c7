"""The base of every class that puts dynamics of its own on a graph."""

import copy
from collections.abc import Mapping
from typing import Self

import numpy as np

from problems.numerics.dense import Matrix
from reduction.errors import InputError, NotApplicable
from reduction.networks.arrays import MatrixLike
from reduction.networks.model import Model, Ports
from reduction.networks.network import Network

_FROM_THE_GRAPH = ("L", "F", "H", "masses", "agent", "directed", "grid", "_labels")


class OnGraph(Model):
    """Dynamics on a `graph`, whose nodes, labels, Laplacian and ports the model shares."""

    graph: Network

    def _keep(self, graph: Network, **own: object) -> None:
        """Set the attributes of this immutable object."""
        vars(self).update({name: getattr(graph, name) for name in _FROM_THE_GRAPH}, graph=graph, **own)
        vars(self).setdefault("_origin", graph._origin)

    def replace(self, **changes: MatrixLike | None) -> Self:
        """A copy with other `inputs` or `outputs`."""
        if other := sorted(set(changes) - {"inputs", "outputs"}):
            raise NotApplicable(f"a {self.kind} model cannot have its {other[0]} replaced; build a new model")
        inputs, outputs = changes.get("inputs", self.F), changes.get("outputs", self.H)
        return self.with_graph(self.graph.replace(inputs=inputs, outputs=outputs))

    def with_graph(self, graph: Network) -> Self:
        """A copy on a graph of the same nodes. Only the ports may differ, unless the dynamics read L from it."""
        changed = copy.copy(self)
        vars(changed).pop("labels", None)
        vars(changed).pop("components", None)
        changed._keep(graph)
        return changed

    def with_ports(self, inputs: Ports = None, outputs: Ports = None) -> Self:
        """A copy driven and measured at the labelled nodes, or at "all". Outputs may also be "edges"."""
        graph = self.graph.with_ports(inputs, outputs)
        return self if graph is self.graph else self.with_graph(graph)

    def largest_component(self) -> Self:
        """The largest connected part, strongly connected if directed."""
        graph = self.graph.largest_component()
        if graph.nodes == self.nodes:
            return self
        keep = self.indices(graph.labels)
        return self._part(graph, keep)._from(self._origin.of_part(keep))

    def variables(self) -> dict[str, Matrix]:
        """What a model file holds beside the graph."""
        raise NotApplicable(
            f"a {self.kind} model cannot be stored in a model file; save the cells, and give them as the partition later"
        )

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Matrix]) -> Self:
        """The model of a model file."""
        raise NotApplicable(f"a {cls.kind} model is not stored")

    def _part(self, graph: Network, keep: np.ndarray) -> Self:
        raise NotApplicable(f"a {self.kind} model cannot be cut down to a component")


def undirected(graph: object) -> Network:
    if not isinstance(graph, Network) or graph.directed or not graph.agent.is_integrator:
        raise InputError(
            "this model needs an undirected Network without an agent; give --undirected, or drop the agent"
        )
    return graph
