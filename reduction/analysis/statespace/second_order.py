"""Networks of masses, dampers and springs, with or without a controller."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from problems.numerics.blocks import Matrices
from problems.numerics.graph import Edges, components, indicator, laplacian, largest_in_groups
from problems.numerics.shifted import eigenvalue_floor, gap_floor
from problems.numerics.thin import ByColumns
from reduction.analysis.context import Solve
from reduction.analysis.statespace.system import Bound, Freedom, System, Undamped, weighted_norm
from reduction.networks.second_order import SecondOrderNetwork

_LEAST_FREQUENCY = 1e-8  # of |A|: a slower undamped mode cannot be told from a slowly decaying one
_NEARLY_STILL = 1e-13  # of |A|: a shift that stands in for 0, where the lasting modes are
_MASSLESS = 1e-6  # of the largest inertia: stands in for none, and only lowers the damping rate


class SecondOrder(System[SecondOrderNetwork]):
    has_velocities = copies_cells = exact_undamped = True
    group_trait = "component"

    @cached_property
    def left(self) -> np.ndarray:
        return np.ones(self.model.nodes)

    def projected(self, cells: np.ndarray) -> SecondOrderNetwork:
        return self.model.project(cells)

    def pencil(self, s: complex) -> Matrices:
        model, identity = self.model, np.eye(self.model.nodes)
        K = (s**2 * model.M + s * model.damping + model.L).toarray()
        if not model.controller:
            return K, identity, identity
        links, T, G = model.controller
        blocks = np.array([[K, -np.diag(G)], [s * np.diag(G), s * np.diag(T) + links.toarray()]])
        positions = np.kron(identity, [[1], [0]])
        return blocks.transpose(2, 0, 3, 1).reshape(len(positions), -1), positions, positions.T

    @property
    def obstacle(self) -> str | None:
        controller = self.model.controller
        if controller and (controller[2].min() <= 0 or np.any(components(controller[0]) != self.groups)):
            return "the controller must have positive gains and connect what the network connects"
        return None

    @property
    def all_undamped_known(self) -> bool:
        return not self.obstacle and self.model.damps_every_motion

    @property
    def rounding(self) -> float:
        """Dampers between nodes without inertia are inverted."""
        return super().rounding * float(
            np.max(self.model.damping.diagonal() * self.B.diagonal(), initial=1.0)
        )

    def further_modes_last(self, rates: np.ndarray, seen: bool, size: float) -> bool:
        """Masses without dampers may ring for ever."""
        if self.model.damps_every_motion or np.abs(np.linalg.eigvals(rates)).min() < _LEAST_FREQUENCY * size:
            return bool(self.obstacle)
        return True

    def freedom(self) -> Freedom:
        model = self.model
        return Freedom.of_edges(model.nodes)._replace(lasting=model.floating[model.components])

    def consensus_patterns(self) -> tuple[np.ndarray, np.ndarray]:
        pattern = indicator(self.model.components)[:, self.model.floating].toarray()
        return pattern, pattern

    def with_couplings(self, K: np.ndarray) -> SecondOrderNetwork:
        model, graph = self.model, self.model.graph.replace(L=laplacian(-K))
        if model.grounding is None:
            return model.with_graph(graph)
        springs = np.maximum(K.sum(axis=1), 0) * (model.grounding > 0)
        return type(model)(graph, model.inertia, model.damping, grounding=springs)

    def undamped(self) -> Undamped:
        """A floating component may rest at any common position. Momentum, or the controller's integral, decides which."""
        if self.obstacle:
            return super().undamped()
        model = self.model
        moving, groups = model.inertia > 0, indicator(model.components)[:, model.floating]
        conserved = [
            groups * model.damping.sum(axis=1)[:, None],
            groups[moving] * model.inertia[moving, None],
        ]
        if model.controller:
            _, T, G = model.controller
            conserved = [groups * G[:, None], 0 * groups[moving], groups * T[:, None]]
        W = sp.csr_array(sp.vstack(conserved) / conserved[0].sum(axis=0))
        V = sp.csr_array(sp.eye_array(W.shape[0], model.nodes) @ groups)
        return Undamped(np.zeros((V.shape[1],) * 2), V, W)

    @cached_property
    def _storing(self) -> np.ndarray:
        """The weights in the energy of the states after the positions: the velocities, and the controller's."""
        model = self.model
        return np.r_[model.inertia[model.inertia > 0], model.controller[1] if model.controller else []]

    def energy(self, solve: Solve) -> sp.csr_array:
        model = self.model
        masses, ground = model.inertia[model.inertia > 0], model.damping.sum(axis=1)
        # The springs alone would let the shifts overlook slow modes, which hold little energy and last long.
        rate = (
            ground.sum() / masses.sum()
            if masses.size
            else float(np.median(model.L.diagonal())) / ground.max()
        )
        return sp.block_diag(
            [model.L + (rate or 1.0) * model.damping, sp.diags_array(self._storing)], format="csr"
        )

    def free_response_bound(self, energy: sp.csr_array, solve: Solve) -> Bound | None:
        """The energy pays for the velocities, and θᵀMθ̇ + ½θᵀDθ then pays for the strain θᵀLθ."""
        model = self.model
        M, D, L, n, groups = model.inertia, model.damping, model.L, model.nodes, model.components
        ground, moving = D.sum(axis=1), np.flatnonzero(M)
        if not model.damps_every_motion:
            return None
        damping_rate = eigenvalue_floor(D, np.where(M > 0, M, _MASSLESS * (M.max() or 1.0)))
        links, T, G = model.controller or (None, M, ground)
        # A floating component is measured from one of its nodes, and any other from the ground.
        held = np.delete(np.arange(n), largest_in_groups(L.diagonal(), groups)[model.floating])
        gap = eigenvalue_floor(L[held][:, held], np.ones(len(held)))
        link_gap = np.inf if links is None else gap_floor(links, T)
        if not min(damping_rate, gap, link_gap) > 0:
            return None
        # A component's G-weighted position is tied to its momentum, or to its controller's T-weighted state.
        size = np.sqrt(np.bincount(groups)) / np.bincount(groups, G)
        by_strain = (1 + np.max(size * np.sqrt(np.bincount(groups, G**2)))) / np.sqrt(gap)
        by_level = np.max(size * np.sqrt(np.bincount(groups, T)))
        D = D.diagonal() if D.nnz == np.count_nonzero(D.diagonal()) else ByColumns(D)
        L, inertia = ByColumns(L), M[moving]

        def bound(x: np.ndarray) -> float:
            position, velocity, control = np.split(x, [n, n + len(moving)])
            kinetic = weighted_norm(velocity, inertia)
            stored = (
                weighted_norm(position, L) ** 2 + kinetic**2 + weighted_norm(control, T[: len(control)]) ** 2
            ) / 2
            motion = stored / damping_rate
            strain = weighted_norm(position, M) * kinetic + weighted_norm(position, D) ** 2 / 2 + motion
            if links is None:
                return float(by_strain * np.sqrt(strain) + by_level * np.sqrt(motion))
            gain = np.hypot(by_strain, by_level)
            return float(gain * np.sqrt(strain) + gain**2 * np.sqrt(np.max(G**2 / T) * stored / link_gap))

        return bound

    def sharpened(self, bound: Bound, part: Callable[[np.ndarray], np.ndarray]) -> Bound:
        """The positions from a start Aw are the velocities from w, which the energy of w pays for directly.

        Any w will do, since `bound` covers what Aw misses of the start.
        """
        model, resolvent = self.model, self.resolvent
        least_damping = eigenvalue_floor(model.damping, np.ones(model.nodes))
        if resolvent.iterative or not least_damping > 0:
            return bound
        try:
            integrate = resolvent.at(_NEARLY_STILL * abs(self.A).max())
        except ArithmeticError:
            return bound
        gradient = Edges.of(model.L).gradient()
        if model.grounding is not None:
            gradient = sp.vstack([gradient, sp.diags_array(np.sqrt(model.grounding))], format="csr")
        A, strains = ByColumns(self.A), ByColumns(gradient)

        def sharp(x: np.ndarray) -> float:
            w = -part(integrate(x))
            stored = np.hypot(
                np.linalg.norm(strains @ w[: model.nodes]), weighted_norm(w[model.nodes :], self._storing)
            )
            return min(bound(x), float(stored / np.sqrt(2 * least_damping)) + bound(part(x - A @ w)))

        return sharp
