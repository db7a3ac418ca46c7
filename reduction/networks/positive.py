"""Positive networks, of which a grounded Laplacian is one."""

from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import Matrix
from problems.numerics.graph import laplacian
from reduction.errors import InputError
from reduction.networks.arrays import MatrixLike, real_square
from reduction.networks.model import LinearModel, SparseMatrices
from reduction.networks.network import Network
from reduction.networks.on_graph import OnGraph


class PositiveNetwork(OnGraph, LinearModel):
    """ẋ = Ax + Fu, y = Hx, where A has no negative entry off its diagonal. A grounded Laplacian is −A.

    `L` is −A, so that Mẋ = −Lx + Fu holds here too. The edges alone are `graph.L`.
    """

    kind = "positive"
    A: sp.csr_array

    def __init__(
        self,
        A: MatrixLike,
        inputs: MatrixLike | None = None,
        outputs: MatrixLike | None = None,
        labels: Iterable[object] | None = None,
    ) -> None:
        A = real_square("A", A)
        if (A - sp.diags_array(A.diagonal())).min() < 0:
            raise InputError("A has a negative entry off its diagonal, so the network is not positive")
        vars(self).update(A=A)
        self._keep(Network(laplacian(A), inputs, outputs, labels=labels))

    @classmethod
    def of(cls, graph: Network, L: sp.csr_array) -> Self:
        """Mẋ = −Lx + Fu, with the masses, ports and labels of `graph`."""
        masses = graph.masses[:, None]
        return cls(-L / masses, graph.F / masses, graph.H, graph.labels)

    def _keep(self, graph: Network, **own: object) -> None:
        super()._keep(graph, L=-self.A)

    def node_values(self) -> dict[str, np.ndarray]:
        """The masses, and each node's tie to the ground: the row sums of −A."""
        return super().node_values() | {"grounding": self.L.sum(axis=1)}

    def node_system(self) -> SparseMatrices:
        identity = sp.eye_array(self.nodes, format="csr")
        return self.A, identity, identity

    def variables(self) -> dict[str, Matrix]:
        return {"dynamics": self.A}

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Matrix]) -> Self:
        return cls(variables["dynamics"], graph.F, graph.H, graph.labels)

    def _part(self, graph: Network, keep: np.ndarray) -> Self:
        return type(self)(self.A[keep][:, keep], graph.F, graph.H, graph.labels)
