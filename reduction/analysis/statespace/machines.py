"""The classical model of machines, whose couplings have no symmetry and no sign that would make it stable."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from problems.numerics.blocks import Matrices
from problems.numerics.graph import indicator, laplacian
from reduction.analysis.fitting import Lift, plain_lift
from reduction.analysis.statespace.system import System, Undamped
from reduction.errors import Unsettled
from reduction.networks.machines import MachineNetwork
from reduction.networks.partition import renumbered

_MORE_DAMPING = "give --damping, such as 2, or the column damping of a --node-table"
_UNRESOLVED = 1e-12  # of |A|: a pole this near 0 is a slow one, whose side only high precision can tell


class Machines(System[MachineNetwork]):
    has_velocities = copies_cells = True
    group_trait = "island or in being an infinite bus"

    @cached_property
    def _shares(self) -> np.ndarray:
        return self.model.shares()

    @cached_property
    def groups(self) -> np.ndarray:
        return renumbered(2 * self.model.components + self.model.infinite)

    @cached_property
    def left(self) -> np.ndarray:
        return self.model.cell_weights()

    def projected(self, cells: np.ndarray) -> MachineNetwork:
        return self.model.project(cells)

    def lift(self, cells: np.ndarray) -> Lift:
        return plain_lift(cells, self.left * self.model.inertia)

    def consensus_patterns(self) -> tuple[np.ndarray, np.ndarray]:
        pattern = indicator(self.model.components).toarray()
        return pattern * self._shares[:, None], pattern

    def pencil(self, s: complex) -> Matrices | None:
        if not self.model.weights_keep_the_angle():
            return None
        model, identity = self.model, np.eye(self.model.nodes)
        return (s**2 * model.M + s * model.damping + model.L).toarray(), identity, identity

    @property
    def obstacle(self) -> str | None:
        return None

    @property
    def why_dense(self) -> str | None:
        return "only the poles of a model of machines tell whether it is stable"

    def undamped(self) -> Undamped:
        """Each island may rest at any common angle. The momentum, weighted by the shares, decides which."""
        model, islands = self.model, indicator(self.model.components)
        weighted = islands * self._shares[:, None]
        friction = np.bincount(model.components, self._shares * model.damping.diagonal())
        swinging = np.bincount(model.components, ~model.infinite) > 0
        damped = np.bincount(model.components, model.damping.diagonal() * ~model.infinite) > 0
        if not friction.all() or np.any(swinging & ~damped):
            raise Unsettled(
                f"machines without damping swing for ever, so no error is finite; {_MORE_DAMPING}"
            )
        W = sp.vstack([model.damping @ weighted, model.M @ weighted]) / friction
        V = sp.vstack([islands, 0 * islands])
        return Undamped(np.zeros((len(friction),) * 2), sp.csr_array(V), sp.csr_array(W))

    def further_modes_last(self, rates: np.ndarray, seen: bool, size: float) -> bool:
        """Every other mode must decay, in the full model and in a reduced one."""
        pole = max(np.linalg.eigvals(rates), key=np.real)
        if abs(pole) < _UNRESOLVED * size:
            return False
        raise Unsettled(
            f"the model of {self.model.nodes} machines is not stable: a mode at {abs(pole.imag) / 2 / np.pi:.3g} Hz "
            f"has the real part {pole.real:.3g}. If that is the reduced model, try auto or another size; "
            f"if it is the full one, check the power flow, or {_MORE_DAMPING}"
        )

    def patterns(self) -> sp.csc_array | None:
        """Weighted by the shares, L is a symmetric edge for each pair and a circulation. Scaling them keeps the shares."""
        if not self.model.weights_keep_the_angle():
            return None
        n, K, infinite = self.model.nodes, self.left[:, None] * self.model.L.toarray(), self.model.infinite
        # A tie to an infinite bus is an edge too, of which the bus's own half is dropped at the end.
        K[infinite] = K[:, infinite].T
        i, j = np.nonzero(np.triu(K + K.T, 1))
        w, places = (K[i, j] + K[j, i]) / 2, np.r_[i * n + j, j * n + i, i * n + i, j * n + j]
        edges = sp.csc_array((np.r_[w, w, -w, -w], (places, np.tile(np.arange(len(w)), 4))), (n * n, len(w)))
        weighted = sp.hstack([edges, sp.csc_array(laplacian((K.T - K) / 2).reshape(-1, 1))])
        return sp.csc_array(sp.diags_array(np.repeat(~infinite / self.left, n)) @ weighted)

    def with_couplings(self, K: np.ndarray) -> MachineNetwork:
        return self.model.changed(laplacian(-K), self.model.inertia, self.model.damping.diagonal())
