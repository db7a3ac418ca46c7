"""Networks of masses, dampers and springs, and the swing equations of a power grid."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import Matrix
from problems.numerics.graph import components, indicator, laplacian
from reduction.errors import InputError, NotApplicable
from reduction.networks.arrays import MatrixLike, per_node, real_sparse
from reduction.networks.model import LinearModel, SparseMatrices
from reduction.networks.network import Network
from reduction.networks.on_graph import OnGraph, undirected

_MOST_LINKED_DAMPERS = 2000
_DAMPING_ROUNDING = 1e-10  # of the largest damper: a smaller asymmetry, or tie to the ground, is none


class SecondOrderNetwork(OnGraph, LinearModel):
    """Mθ̈ + Dθ̇ + Lθ = Fu, y = Hθ, with the springs L and the ports of `graph`.

    `inertia` is the diagonal of M, and may hold zeros. `damping` is the diagonal of D, or a symmetric matrix
    of dampers between nodes and to the ground. `controller` is (L_c, T) or (L_c, T, G), with the diagonals
    of T and G. It adds Gξ to the right-hand side, with Tξ̇ = −L_cξ − Gθ̇. G is 1 until nodes merge.
    `grounding` holds each node's spring to the ground, which `L` then has on its diagonal.
    """

    kind = "second-order"
    inertia: np.ndarray
    damping: sp.csr_array
    controller: tuple[sp.csr_array, np.ndarray, np.ndarray] | None
    grounding: np.ndarray | None = None

    def __init__(
        self,
        graph: Network,
        inertia: MatrixLike,
        damping: MatrixLike,
        controller: Sequence[MatrixLike] | None = None,
        grounding: MatrixLike | None = None,
    ) -> None:
        graph = undirected(graph)
        inertia, D = per_node("inertia", inertia, graph.nodes), real_sparse("D", damping)
        if D.shape != graph.L.shape:
            D = real_sparse("D", sp.diags_array(per_node("damping", damping, graph.nodes)))
        springs = per_node("grounding", 0.0 if grounding is None else grounding, graph.nodes)
        if springs.min() < 0 or (springs.any() and controller is not None):
            raise InputError("springs to the ground must not be negative, and do not go with a controller")
        vars(self).update(grounding=springs if springs.any() else None)
        ground, rounding = D.sum(axis=1), _DAMPING_ROUNDING * abs(D).max()
        dampers = laplacian(-D)
        if (
            abs(D - D.T).max() > rounding
            or dampers.diagonal().min() < 0
            or ground.min() < -rounding
            or (D - sp.diags_array(D.diagonal())).max() > 0
        ):
            raise InputError(
                "D must be a symmetric Laplacian of dampers plus a diagonal that is not negative"
            )
        if np.bincount(graph.components, ground).min() <= rounding:
            raise InputError("each component needs a damper to the ground, or its positions drift for ever")
        if (wrong := np.flatnonzero((inertia < 0) | ((inertia == 0) & (D.diagonal() <= 0)))).size:
            raise InputError(
                f"node {graph.labels[wrong[0]]!r} needs a positive inertia, or none and some damping"
            )
        linked = components(D)
        if (wrong := np.flatnonzero(np.bincount(linked, inertia + (ground > rounding))[linked] == 0)).size:
            raise InputError(
                f"node {graph.labels[wrong[0]]!r} has no inertia, and its dampers reach neither a mass nor the ground"
            )
        if controller is not None:
            links = undirected(Network(controller[0], masses=per_node("T", controller[1], graph.nodes)))
            gains = per_node("G", controller[2] if len(controller) > 2 else 1.0, graph.nodes)
            controller = links.L, links.masses, gains
        graph = graph.replace(masses=None)
        self._keep(graph, inertia=inertia, damping=D, controller=controller)

    def _keep(self, graph: Network, **own: object) -> None:
        if self.grounding is not None:
            own["L"] = real_sparse("L", graph.L + sp.diags_array(self.grounding))
        super()._keep(graph, **own)

    @property
    def floating(self) -> np.ndarray:
        """For each component, whether no spring ties it to the ground."""
        springs = np.zeros(self.nodes) if self.grounding is None else self.grounding
        return np.bincount(self.components, springs) == 0

    @property
    def M(self) -> sp.csr_array:
        """The diagonal matrix of inertias."""
        return sp.diags_array(self.inertia, format="csr")

    @property
    def damps_every_motion(self) -> bool:
        """Whether D is positive definite."""
        D = self.damping
        return bool(np.bincount(components(D), D.sum(axis=1)).min() > _DAMPING_ROUNDING * abs(D).max())

    @property
    def node_of_state(self) -> np.ndarray:
        """The node that each state belongs to."""
        nodes = np.arange(self.nodes)
        return np.r_[nodes, np.flatnonzero(self.inertia), nodes if self.controller else nodes[:0]]

    def node_values(self) -> dict[str, np.ndarray]:
        """The graph's masses, the inertias, and each node's damper and any spring to the ground."""
        own = {"inertia": self.inertia, "damping": self.damping.sum(axis=1)}
        return super().node_values() | own | ({} if self.grounding is None else {"grounding": self.grounding})

    def node_system(self) -> SparseMatrices:
        """The states are all positions, the velocities of nodes with inertia, then ξ."""
        n, D, identity = self.nodes, self.damping, sp.eye_array(self.nodes, format="csr")
        moving, light = identity[self.inertia > 0], identity[self.inertia == 0]
        k, c = moving.shape[0], n if self.controller else 0
        control = sp.diags_array(self.controller[2]) if self.controller else sp.csr_array((n, 0))
        # Each row below is a linear function of the states and then the forces on the nodes.
        force = sp.hstack([-self.L, sp.csr_array((n, k)), control, identity], format="csr")
        speed = moving.T @ sp.eye_array(k, force.shape[1], k=n)
        speed = speed + light.T @ _inverse(light @ D @ light.T) @ light @ (force - D @ speed)
        rows = [speed, sp.diags_array(1 / (moving @ self.inertia)) @ moving @ (force - D @ speed)]
        if self.controller:
            averaging = self.controller[0] @ sp.eye_array(n, force.shape[1], k=n + k)
            rows.append(-(averaging + control @ speed) / self.controller[1][:, None])
        joint = sp.vstack(rows, format="csr")
        return joint[:, :-n], joint[:, -n:], sp.eye_array(n, n + k + c)

    def project(self, cells: np.ndarray) -> Self:
        """The clustering projection, given each node's cell numbered from 0."""
        Pi = indicator(cells)
        controller = self.controller and (
            laplacian(-Pi.T @ self.controller[0] @ Pi),
            *(Pi.T @ diagonal for diagonal in self.controller[1:]),
        )
        springs = None if self.grounding is None else Pi.T @ self.grounding
        return type(self)(
            self.graph.project(cells), Pi.T @ self.inertia, Pi.T @ self.damping @ Pi, controller, springs
        )

    def variables(self) -> dict[str, Matrix]:
        return {
            "inertia": self.inertia,
            "D": self.damping,
            **dict(zip(("Lc", "T", "G"), self.controller or (), strict=False)),
            **({} if self.grounding is None else {"grounding": self.grounding}),
        }

    @classmethod
    def restored(cls, graph: Network, variables: Mapping[str, Matrix]) -> Self:
        controller = (variables["Lc"], variables["T"], variables["G"]) if "Lc" in variables else None
        return cls(graph, variables["inertia"], variables["D"], controller, variables.get("grounding"))

    def _part(self, graph: Network, keep: np.ndarray) -> Self:
        controller = self.controller and (
            laplacian(-self.controller[0][keep][:, keep]),
            *(diagonal[keep] for diagonal in self.controller[1:]),
        )
        springs = None if self.grounding is None else self.grounding[keep]
        return type(self)(graph, self.inertia[keep], self.damping[keep][:, keep], controller, springs)


class PowerNetwork(SecondOrderNetwork):
    """The linearised swing equations: θ holds the buses' angles, and load buses have no inertia."""

    kind = "power"


def _inverse(dampers: sp.csr_array) -> sp.csr_array:
    """Of the damping among nodes without inertia. Only those with dampers between them make it dense."""
    linked = np.flatnonzero(np.diff(dampers.indptr) > 1)
    if len(linked) > _MOST_LINKED_DAMPERS:
        raise NotApplicable(
            f"at most {_MOST_LINKED_DAMPERS} nodes without inertia may have dampers between them; give them inertia"
        )
    pick = sp.eye_array(dampers.shape[0], format="csr")[linked]
    block = sp.csr_array(np.linalg.inv((pick @ dampers @ pick.T).toarray()))
    return sp.diags_array((np.diff(dampers.indptr) == 1) / dampers.diagonal()) + pick.T @ block @ pick
