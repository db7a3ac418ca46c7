"""Networks of passive agents that differ from node to node."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from problems.norms import BoundedReal
from problems.numerics.blocks import Matrices
from problems.numerics.dense import StableSplit, dense, fewer_rows, split_stable, square_root
from problems.numerics.graph import indicator, laplacian
from problems.numerics.shifted import gap_floor
from problems.numerics.sylvester import dual_schur_sylvester
from problems.numerics.thin import ByColumns
from reduction.analysis.agents import storage
from reduction.analysis.context import Solve
from reduction.analysis.statespace.system import Bound, Freedom, System, Undamped, weighted_norm
from reduction.clustering.constraints import of_cells
from reduction.errors import Unsettled
from reduction.networks.heterogeneous import HeterogeneousNetwork
from reduction.networks.network import node_blocks
from reduction.networks.partition import renumbered

_MOST_QUOTIENT_STATES = 300


class _Quotient(NamedTuple):
    """The network with one node for each agent in each component. It has all the undamped modes."""

    system: "Heterogeneous"
    split: StableSplit
    lift: sp.csr_array  # of its states to the network's
    mean: sp.csr_array  # the transpose takes the network's states to its own


class Heterogeneous(System[HeterogeneousNetwork]):
    copies_cells = True
    group_trait = "agent or their component"

    def __init__(self, model: HeterogeneousNetwork) -> None:
        if not all(agent.is_passive for agent in model.distinct):
            raise Unsettled("agents that differ from node to node must all be passive, and one is not")
        super().__init__(model)

    @cached_property
    def groups(self) -> np.ndarray:
        return renumbered(self.model.types * self.model.nodes + self.model.components)

    def projected(self, cells: np.ndarray) -> HeterogeneousNetwork:
        return self.model.project(cells)

    def pencil(self, s: complex) -> Matrices:
        return self._state_pencil(s)

    @property
    def obstacle(self) -> str | None:
        if of_cells(np.bincount(self.node_of_state), self.groups).sum() > _MOST_QUOTIENT_STATES:
            return f"the distinct agents of all components must have at most {_MOST_QUOTIENT_STATES} states"
        return None

    @cached_property
    def _quotient(self) -> _Quotient:
        model, cells, node = self.model, self.groups, self.node_of_state
        coarse = Heterogeneous(model.project(cells))
        place = np.arange(len(node)) - np.searchsorted(node, node)
        lift = indicator(np.searchsorted(coarse.node_of_state, cells[node]) + place)
        mean = sp.csr_array(lift * (model.masses / coarse.model.masses[cells])[node, None])
        return _Quotient(coarse, split_stable(coarse.A.toarray()), lift, mean)

    def undamped(self) -> Undamped:
        if self.obstacle:
            return super().undamped()
        _, split, lift, mean = self._quotient
        return Undamped(split.rest, lift @ split.V0, mean @ split.W0)

    def freedom(self) -> Freedom:
        return Freedom.of_edges(self.model.nodes)

    def with_couplings(self, K: np.ndarray) -> HeterogeneousNetwork:
        return self.model.with_graph(self.model.graph.replace(L=laplacian(-K)))

    def energy(self, solve: Solve) -> sp.csr_array:
        model = self.model
        storages = [storage(agent, solve) for agent in model.distinct]
        return sp.csr_array(node_blocks(storages, model.types) * model.masses[self.node_of_state, None])

    def free_response_bound(self, energy: sp.csr_array, solve: Solve) -> Bound | None:
        """The agents' storage pays for their disagreement, which drives the quotient with one node for each kind."""
        model, (coarse, split, _, mean) = self.model, self._quotient
        ports = sp.eye_array(model.ports)
        outputs = sp.kron(sp.diags_array(np.sqrt(coarse.model.masses)), ports) @ coarse.C @ split.V
        coupling = indicator(self.groups).T @ model.L / np.sqrt(model.masses)
        drive = split.W.T @ (coarse.B @ np.kron(square_root(dense(coupling @ coupling.T)), ports.toarray()))
        gain, gap = 0.0, gap_floor(model.L, model.masses)
        if drive.size:
            solution = solve(BoundedReal(split.stable, drive, fewer_rows(outputs)))
            gain = float(solution["gamma"]) if solution.solved else np.inf
        if not (gap > 0 and gain < np.inf):
            return None
        free = split.W @ dual_schur_sylvester(split.stable, split.stable, outputs.T @ outputs) @ split.W.T
        storage, means = ByColumns(energy), ByColumns(mean.T)

        def bound(x: np.ndarray) -> float:
            disagreement = weighted_norm(x, storage) / np.sqrt(2 * gap)
            return float(
                ((1 + gain) * disagreement + weighted_norm(means @ x, free)) / np.sqrt(model.masses.min())
            )

        return bound
