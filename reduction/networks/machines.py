"""The classical model of synchronous machines."""

from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import Matrix
from problems.numerics.graph import indicator, laplacian
from reduction.errors import InputError, Unsettled
from reduction.networks.arrays import MatrixLike, per_node, real_sparse, real_square
from reduction.networks.laplacian import unbalanced_rows
from reduction.networks.network import Network
from reduction.networks.second_order import SecondOrderNetwork

_LEAST_SHARE = (
    1e-3  # of the mean: stands in for a share that is not positive, which could cancel a cell's inertia
)


class MachineNetwork(SecondOrderNetwork):
    """Mδ̈ + Dδ̇ + Lδ = Fu, y = Hδ, for the rotor angles δ of machines.

    The rows of `L` sum to 0, but it need not be symmetric, and couplings may be negative. `inertia` and `damping`
    are the diagonals of M and D. The `graph` has the couplings' sizes alone.

    `infinite` is True for an infinite bus, of which each island may have one. Its row of `L` must be 0, and no
    input reaches it, so its angle stays 0 whatever inertia and damping stand in for its own.
    """

    kind = "machines"
    method = "coherency"
    infinite: np.ndarray

    def __init__(
        self,
        L: MatrixLike,
        inertia: MatrixLike,
        damping: MatrixLike,
        inputs: MatrixLike | None = None,
        outputs: MatrixLike | None = None,
        labels: Iterable[object] | None = None,
        infinite: MatrixLike = 0,
    ) -> None:
        L = real_square("L", L)
        if (wrong := unbalanced_rows(L)).size:
            raise InputError(
                f"row {wrong[0] + 1} of L does not sum to 0, so the machines would not rest when all their angles are equal"
            )
        graph = Network(laplacian(abs(L) + abs(L).T) / 2, inputs, outputs, labels=labels)
        inertia, damping = (
            per_node("inertia", inertia, graph.nodes),
            per_node("damping", damping, graph.nodes),
        )
        if (wrong := np.flatnonzero((inertia <= 0) | (damping < 0))).size:
            raise InputError(
                f"the machine {graph.labels[wrong[0]]!r} needs a positive inertia, and no negative damping"
            )
        held = per_node("infinite", infinite, graph.nodes) != 0
        if abs(L[held]).sum() or np.bincount(graph.components, held).max() > 1 or np.any(damping[held] == 0):
            raise InputError(
                "an infinite bus needs a row of zeros in L, some damping, and no other in its island"
            )
        vars(self).update(L=real_sparse("L", laplacian(-L)), infinite=held)
        self._keep(graph, inertia=inertia, damping=real_sparse("D", sp.diags_array(damping)), controller=None)

    def _keep(self, graph: Network, **own: object) -> None:
        if self.infinite.any():
            inputs = sp.diags_array(1.0 * ~self.infinite) @ graph.F
            if abs(graph.F).sum() and not abs(inputs).sum():
                raise InputError("no input moves an infinite bus; name a machine among the --inputs")
            graph = graph.replace(inputs=inputs)
        super()._keep(graph, L=self.L, directed=True, **own)

    @property
    def description(self) -> str:
        """The class, as messages name it."""
        return "model of machines"

    def changed(self, L: MatrixLike, inertia: MatrixLike, damping: MatrixLike) -> Self:
        """A copy with other dynamics for the same machines."""
        model = type(self)(L, inertia, damping, self.F, self.H, self.labels, self.infinite)
        return model.with_graph(model.graph.on_grid(self.grid))

    def shares(self) -> np.ndarray:
        """v with vᵀL = 0 and the mean 1 in each component: how much a push on each machine moves the common angle."""
        together = self.components[:, None] == self.components
        scale = (abs(self.L).max() or 1.0) / together.sum(axis=1)
        try:
            shares = np.linalg.solve(self.L.toarray().T + together * scale, together @ scale)
        except np.linalg.LinAlgError:
            raise Unsettled(
                "the machines do not keep in step: their angles can come to rest in more than one way"
            ) from None
        return np.where(self._is_held, self.infinite * together.sum(axis=1), shares)

    @property
    def _is_held(self) -> np.ndarray:
        """Whether each machine's island has an infinite bus, which then has the whole share."""
        return np.isin(self.components, self.components[self.infinite])

    def cell_weights(self) -> np.ndarray:
        """Those of each machine's equation in its cell's: the shares, where they are positive.

        Any weights keep the angle of an island that an infinite bus holds.
        """
        shares = self.shares()
        return np.where(self._is_held, 1.0, np.where(shares > 0, shares, _LEAST_SHARE))

    def weights_keep_the_angle(self) -> bool:
        """Whether equations summed by the `cell_weights` come to rest where the machines do."""
        return bool(np.all(self._is_held | (self.shares() > 0)))

    def project(self, cells: np.ndarray) -> Self:
        """The machines of a cell swing as one, with their summed inertia. The common angle is kept."""
        Pi, graph, weights = indicator(cells), self.graph.project(cells), self.cell_weights()
        inertia = Pi.T @ self.inertia
        W = (Pi.T * weights).toarray() * (inertia / (Pi.T @ (weights * self.inertia)))[:, None]
        damping = W @ self.damping.diagonal()
        infinite = Pi.T @ self.infinite > 0
        W[infinite] = 0
        L = laplacian(-(W @ self.L @ Pi))
        small = type(self)(L, inertia, damping, W @ self.F, graph.H, graph.labels, infinite)
        if self.weights_keep_the_angle():
            return small
        # The weights were not the shares, so the inputs make up for what that changes.
        missing = self._final_angles()[np.unique(cells, return_index=True)[1]] - small._final_angles()
        return small.replace(inputs=small.F + damping[:, None] * missing)

    def _final_angles(self) -> np.ndarray:
        """Where each machine comes to rest after an impulse at each input."""
        weighted = (self.components[:, None] == self.components) * self.shares()
        return weighted @ self.F / (weighted @ self.damping.diagonal())[:, None]

    def variables(self) -> dict[str, Matrix]:
        return super().variables() | ({"infinite": 1.0 * self.infinite} if self.infinite.any() else {})

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Matrix]) -> Self:
        damping = real_square("D", variables["D"]).diagonal()
        ports = graph.F, graph.H, graph.labels
        return cls(variables["L"], variables["inertia"], damping, *ports, variables.get("infinite", 0))

    def _part(self, graph: Network, keep: np.ndarray) -> Self:
        own = self.L[keep][:, keep], self.inertia[keep], self.damping.diagonal()[keep]
        return type(self)(*own, labels=graph.labels, infinite=self.infinite[keep]).with_graph(graph)
