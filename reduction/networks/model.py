"""What every class of network offers."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import ClassVar, Self, TypeAlias

import numpy as np
import scipy.sparse as sp

from problems.numerics.blocks import Matrices
from problems.numerics.dense import Matrix
from problems.numerics.graph import components
from reduction.errors import InputError
from reduction.networks.agent import Agent
from reduction.networks.arrays import MatrixLike, read_only
from reduction.networks.grid import Grid
from reduction.networks.origin import Origin

Ports: TypeAlias = str | Sequence[object] | np.ndarray | None
SparseMatrices: TypeAlias = tuple[sp.csr_array, sp.csr_array, sp.csr_array]


class Model(ABC):
    """A network of any class: labelled nodes, coupled through `L`, with the inputs `F` and the outputs `H`.

    Models are immutable. `masses` and `agent` belong to the graph: they are 1 and the single integrator in a
    class that has no use for them.
    """

    kind: ClassVar[str]
    method: ClassVar[str | None] = (
        None  # what `auto` stands for, in a class with an aim other than the least H2 error
    )

    L: sp.csr_array
    F: sp.csr_array
    H: sp.csr_array
    masses: np.ndarray
    agent: Agent
    directed: bool
    grid: Grid | None = None  # that the model was read from
    _origin: Origin = Origin()
    _labels: Sequence[str] | None

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable; use replace()")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.nodes} nodes)"

    @property
    def description(self) -> str:
        """The class, as messages name it."""
        return f"{self.kind} model"

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return self.L.shape[0]

    @property
    def edge_count(self) -> int:
        """The number of edges, or of arcs in a directed network."""
        entries = self.L.tocoo()
        return int(np.count_nonzero(entries.row != entries.col)) // (1 if self.directed else 2)

    @property
    def M(self) -> sp.csr_array:
        """The diagonal matrix of masses."""
        return sp.diags_array(self.masses, format="csr")

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """Each node's name."""
        return tuple(self._labels or map(str, range(1, self.nodes + 1)))

    @cached_property
    def components(self) -> np.ndarray:
        """Each node's weak component, numbered from 0."""
        return read_only(components(self.L))

    @property
    def component_count(self) -> int:
        """The number of weak components."""
        return int(self.components.max()) + 1

    @property
    def positions(self) -> dict[str, int]:
        """Of the nodes, by their labels. In a grid, a bus's name serves too."""
        by_label = {label: index for index, label in enumerate(self.labels)}
        return self.grid.positions(self.labels) | by_label if self.grid else by_label

    def indices(self, labels: Iterable[object]) -> np.ndarray:
        """The positions of the nodes with these labels."""
        position = self.positions
        try:
            return np.array([position[str(label)] for label in labels], dtype=int)
        except KeyError as error:
            wanted, known = error.args[0], ", ".join(map(repr, self.labels[:5]))
            alike = [label for label in self.labels if label.strip().casefold() == wanted.strip().casefold()]
            hint = f"did you mean {alike[0]!r}?" if alike else f"the labels begin {known}"
            raise InputError(f"no node is labelled {wanted!r}; {hint}") from None

    def _from(self, origin: Origin) -> Self:
        vars(changed := copy.copy(self)).update(_origin=origin)
        return changed

    def arcs(self) -> sp.csr_array:
        """The weight of the arc i → j, in row i and column j."""
        return sp.csr_array(sp.diags_array(self.L.diagonal()) - self.L.T)

    def node_values(self) -> dict[str, np.ndarray]:
        """The numbers that the class keeps for each node, by name."""
        return {"mass": self.masses}

    @abstractmethod
    def replace(self, *, inputs: MatrixLike | None = ..., outputs: MatrixLike | None = ...) -> Self:
        """A copy with other inputs or outputs."""

    @abstractmethod
    def with_ports(self, inputs: Ports = None, outputs: Ports = None) -> Self:
        """A copy driven and measured at the labelled nodes, or at "all". Outputs may also be "edges"."""

    @abstractmethod
    def largest_component(self) -> Self:
        """The largest connected part, strongly connected if directed, with the ports that touch it."""

    @abstractmethod
    def variables(self) -> dict[str, Matrix]:
        """What a model file holds beside L, M, F, H and the labels."""


class LinearModel(Model):
    """A model with linear dynamics."""

    @abstractmethod
    def node_system(self) -> SparseMatrices:
        """Sparse (A, B, C) with an input and an output at every port of every node, in place of F and H."""

    @property
    def node_of_state(self) -> np.ndarray:
        """The node that each state belongs to."""
        return np.repeat(np.arange(self.nodes), self.agent.order)

    @property
    def ports(self) -> int:
        """The number of inputs of each node, and of its outputs."""
        return self.agent.ports

    def by_port(self, matrix: sp.csr_array) -> sp.csr_array:
        """matrix ⊗ I, which acts on every port alike."""
        return matrix if self.ports == 1 else sp.kron(matrix, sp.eye_array(self.ports), "csr")

    def sparse_system(self) -> SparseMatrices:
        """Sparse (A, B, C) of the whole network."""
        A, B, C = self.node_system()
        return sp.csr_array(A), B @ self.by_port(self.F), self.by_port(self.H) @ C

    def state_space(self) -> Matrices:
        """Dense (A, B, C) of the whole network, for small networks."""
        A, B, C = self.sparse_system()
        return A.toarray(), B.toarray(), C.toarray()


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"this needs a Network or another model, not a {type(model).__name__}; "
            "build one with Network(L), load(path), from_networkx or from_system"
        )
    return model
