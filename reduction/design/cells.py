"""A reduced model as a design sees it, and how its states and the sensors are tied to the full network."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from problems.numerics.blocks import Matrices
from problems.numerics.dense import dense, fewer_rows, norm2
from reduction.analysis.base import require_same_ports
from reduction.analysis.statespace.systems import system_of
from reduction.design.plant import conserved
from reduction.errors import InputError, NotApplicable
from reduction.networks.foreign import require_linear
from reduction.networks.model import Model
from reduction.networks.partition import Partition
from reduction.networks.second_order import SecondOrderNetwork

_HIDDEN = 1e-9  # of the ports' sizes: a lasting motion that they reach by less is out of their reach


class Cells:
    """`free` spans the reduced states that inputs could ever move. `matrices` are in those."""

    def __init__(self, full: Model, reduced: Model, partition: Partition | None) -> None:
        self.full, self.reduced = require_linear(full, "a design"), require_linear(reduced, "a design")
        if partition is None:
            raise NotApplicable(
                "the reduced model has no cells, so its states are not averages of the network's; "
                "reduce it with a clustering method, such as auto"
            )
        require_same_ports(full, reduced)
        self.sources = full._origin.files + reduced._origin.files
        self.assignment, self._system = partition.assignment, system_of(reduced)
        if partition.size != reduced.nodes or full.kind != reduced.kind:
            raise InputError(
                "the reduced model does not belong to this network and these cells; give the source that it was made from"
            )
        if full.agent != reduced.agent:
            raise NotApplicable(
                "the agents were reduced, so their states are not averages of the network's; reduce without --agent-order"
            )
        self._lift, W = system_of(full).lift(self.assignment), self._system.undamped().W
        self._fixed = conserved(self._system, W)
        fixed = dense(W)[:, self._fixed]
        self.free = scipy.linalg.null_space(fixed.T) if fixed.size else np.eye(len(fixed))

    @cached_property
    def matrices(self) -> Matrices:
        """With no more outputs than states."""
        system, N = self._system, self.free
        return N.T @ (system.A @ N), N.T @ (system.B @ system.F), fewer_rows(system.H @ system.C @ N)

    @property
    def outputs(self) -> np.ndarray:
        """Each cell's own."""
        return self._system.C @ self.free

    @cached_property
    def output_means(self) -> sp.csr_array:
        """The same from the full network's states."""
        return sp.csr_array(self.full.by_port(self._lift.means) @ self.full.node_system()[2])

    @cached_property
    def state_means(self) -> sp.csr_array:
        """The reduced states from the full ones. Velocities are weighted by inertia, and a controller's states by T."""
        model, means = self.full, self._lift.means
        if not isinstance(model, SecondOrderNetwork):
            node, own = model.node_of_state, self.reduced.node_of_state
            place = np.arange(len(node)) - np.searchsorted(node, node)
            rows = np.searchsorted(own, self.assignment[node]) + place
            return sp.csr_array(
                (means.sum(axis=0)[node], (rows, np.arange(len(node)))), (len(own), len(node))
            )
        blocks, members = [means], sp.csr_array(means != 0, dtype=float)
        for weights in (model.inertia * system_of(model).left, *(model.controller or (None,))[1:2]):
            block = sp.csr_array(members * weights)[members @ weights > 0][:, weights > 0]
            blocks.append(sp.csr_array(block / block.sum(axis=1)[:, None]))
        return sp.block_diag(blocks, format="csr")

    def sensing(self, sensors: Sequence[str]) -> tuple[sp.csr_array, np.ndarray]:
        """The sensors' outputs from the full states, and from the reduced ones."""
        nodes, lift = self.full.indices(sensors), self._lift
        if not 0 < len(nodes) == len(set(nodes)):
            raise InputError("name at least one sensor, and each node once")
        cells = self.assignment[nodes]
        seen = (
            sp.eye_array(self.reduced.nodes, format="csr")[cells]
            * (lift.nodes[nodes] * lift.cells[cells])[:, None]
        )
        real = (
            self.full.by_port(sp.eye_array(self.full.nodes, format="csr")[nodes]) @ self.full.node_system()[2]
        )
        return sp.csr_array(real), self.reduced.by_port(sp.csr_array(seen)) @ self.outputs

    def require_reached(self) -> None:
        self._require_access(
            self.matrices[1].T,
            True,
            "the inputs cannot reach",
            "name an input in each component, whose column of F does not sum to 0",
        )

    def require_seen(self, C: np.ndarray, ports: str, way_out: str) -> None:
        self._require_access(C, False, f"the {ports} cannot see", way_out)

    def _require_access(self, ports: np.ndarray, inputs: bool, fault: str, way_out: str) -> None:
        """The test of Popov, Belevitch and Hautus, on the lasting modes."""
        undamped, moved = self._system.undamped(), np.flatnonzero(~self._fixed)
        rates, V, _ = undamped.transposed if inputs else undamped
        if not moved.size:
            return
        Q, R = np.linalg.qr(self.free.T @ dense(V)[:, moved])
        rates = R @ rates[np.ix_(moved, moved)] @ np.linalg.inv(R)
        # Each port in units of its own terms, so that only cancellation counts.
        terms = np.linalg.norm(abs(ports) @ abs(Q), axis=1, keepdims=True) + _HIDDEN * norm2(ports)
        shown = ports @ Q / np.where(terms > 0, terms, 1.0)
        for pole in np.linalg.eigvals(rates):
            pencil = np.vstack([(rates - pole * np.eye(len(rates))) / (norm2(rates) or 1.0), shown])
            if scipy.linalg.svdvals(pencil)[-1] <= _HIDDEN**0.5 / 100:
                raise NotApplicable(f"{fault} a consensus of the network, which lasts for ever; {way_out}")
