"""Positive networks, of which a grounded Laplacian is one."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import Matrix
from problems.numerics.graph import laplacian
from reduction.errors import InputError
from reduction.networks.arrays import MatrixLike, real_sparse, real_square
from reduction.networks.model import LinearModel, SparseMatrices
from reduction.networks.network import Network
from reduction.networks.on_graph import OnGraph


class PositiveNetwork(OnGraph, LinearModel):
    """ẋ = Ax + Fu, y = Hx, where A has no negative entry off its diagonal. A grounded Laplacian is −A.

    `L` is −A, so that Mẋ = −Lx + Fu holds here too. The edges alone are `graph.L`. A network that is read with
    masses keeps them in that equation, and its A is −M⁻¹L.
    """

    kind = "positive"

    def __init__(
        self,
        A: MatrixLike,
        inputs: MatrixLike | None = None,
        outputs: MatrixLike | None = None,
        labels: Iterable[object] | None = None,
    ) -> None:
        L = -real_square("A", A)
        self._take(Network(laplacian(-_checked(L)), inputs, outputs, labels=labels), L)

    @classmethod
    def of(cls, graph: Network, L: sp.csr_array) -> Self:
        """Mẋ = −Lx + Fu, with the ports and labels of `graph`. Its masses are divided out of L and F."""
        masses = graph.masses[:, None]
        return cls(-L / masses, graph.F / masses, graph.H, graph.labels)

    @classmethod
    def _with_masses(cls, graph: Network, L: MatrixLike) -> Self:
        """The same system, with the masses kept."""
        L, model = _checked(real_square("L", L)), cls.__new__(cls)
        model._take(Network(laplacian(-L), graph.F, graph.H, graph.masses, labels=graph._labels), L)
        return model

    def _take(self, graph: Network, L: sp.csr_array) -> None:
        vars(self).update(L=L)
        self._keep(graph)

    @property
    def A(self) -> sp.csr_array:
        """−M⁻¹L. With masses it comes with a warning, since its input matrix is then M⁻¹F."""
        if np.any(self.masses != 1):
            warnings.warn(
                "this positive network has masses, so ẋ = Ax + M⁻¹Fu, and F alone is not the input matrix of A. "
                "PositiveNetwork.of(network.graph, network.L) is the same system with ẋ = Ax + Fu",
                stacklevel=2,
            )
        return self._dynamics()

    def _dynamics(self) -> sp.csr_array:
        return real_sparse("A", -self.L / self.masses[:, None])

    def _keep(self, graph: Network, **own: object) -> None:
        super()._keep(graph, L=self.L)

    def node_values(self) -> dict[str, np.ndarray]:
        """The masses, and each node's tie to the ground: the row sums of L."""
        return super().node_values() | {"grounding": self.L.sum(axis=1)}

    def node_system(self) -> SparseMatrices:
        return (
            self._dynamics(),
            sp.diags_array(1 / self.masses, format="csr"),
            sp.eye_array(self.nodes, format="csr"),
        )

    def variables(self) -> dict[str, Matrix]:
        return {"dynamics": self._dynamics()}

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Matrix]) -> Self:
        if np.any(graph.masses != 1):
            return cls._with_masses(graph, variables["L"])
        return cls(variables["dynamics"], graph.F, graph.H, graph.labels)

    def _part(self, graph: Network, keep: np.ndarray) -> Self:
        return self._with_masses(graph, self.L[keep][:, keep])


def _checked(L: sp.csr_array) -> sp.csr_array:
    if (L - sp.diags_array(L.diagonal())).max() > 0:
        raise InputError("A has a negative entry off its diagonal, so the network is not positive")
    return L
