"""Networks whose couplings may have directions: of single integrators, of a shared agent, or positive."""

from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from problems.numerics.blocks import Matrices
from problems.numerics.dense import TINY, dense, split_stable
from problems.numerics.graph import indicator, laplacian
from problems.numerics.metzler import NoLimit, NullSpace, null_spaces
from problems.numerics.perron import solve_positive
from reduction.analysis.context import Solve
from reduction.analysis.fitting import Lift
from reduction.analysis.lasting import synchronizes_on_any_graph
from reduction.analysis.statespace.first_order_decay import positive_bound
from reduction.analysis.statespace.system import Bound, Freedom, System, Undamped
from reduction.clustering.constraints import of_cells
from reduction.errors import Unsettled
from reduction.networks.model import LinearModel
from reduction.networks.network import Network
from reduction.networks.partition import renumbered
from reduction.networks.positive import PositiveNetwork

L = TypeVar("L", bound=LinearModel, covariant=True)

_SHARES_AT_ONCE = 1_000_000
_SAME_SHARE = 1e-9  # steady states that agree this closely differ by the rounding of their solves
_AT_REST = 1e-6  # of the largest steady state: a pattern with smaller entries would make the projection stiff
_LEAST_ENTRY = 1e-100  # of a pattern, so that its square does not underflow
_SYMMETRIC = 1e-12  # of the largest entry: a smaller asymmetry is rounding


class Flow(System[L]):
    """The lasting motion follows the null spaces of M⁻¹L."""

    first_order = True

    @cached_property
    def null_spaces(self) -> tuple[NullSpace, NullSpace]:
        """The right and the left one."""
        try:
            return null_spaces(self.A if self.first_order else -self.model.L / self.model.masses[:, None])
        except NoLimit as error:
            raise Unsettled(
                f"the positive network is neither stable nor semistable: {error}. "
                "If it is meant as a Laplacian, make its rows sum to 0"
            ) from None

    @cached_property
    def groups(self) -> np.ndarray:
        right, left = self.null_spaces
        return renumbered(_steady_groups(right) * self.model.nodes + _steady_groups(left))

    def bases(self, cells: np.ndarray) -> tuple[sp.csr_array, sp.csr_array] | None:
        return self._bases(cells) if self.first_order else None

    def _bases(self, cells: np.ndarray) -> tuple[sp.csr_array, sp.csr_array]:
        V = self.right / np.sqrt(np.bincount(cells, self.right**2))[cells]
        W = self.left / np.bincount(cells, self.left * V)[cells]
        return sp.csr_array(indicator(cells) * V[:, None]), sp.csr_array(indicator(cells) * W[:, None])

    def consensus_patterns(self) -> tuple[np.ndarray, np.ndarray]:
        right, left = self.null_spaces
        return left.vectors.toarray() / self.model.masses[:, None], right.vectors.toarray()

    def pencil(self, s: complex) -> Matrices:
        return self._state_pencil(s)

    def backwards(self) -> tuple[System[LinearModel], np.ndarray]:
        model = self.model
        return Positive(PositiveNetwork(-(model.L / model.masses[:, None]).T, model.H.T)), self.left

    @property
    def obstacle(self) -> None:
        return None

    def undamped(self) -> Undamped:
        right, left = self.null_spaces
        return Undamped(np.zeros((right.count,) * 2), right.vectors, left.vectors)

    def free_response_bound(self, energy: sp.csr_array, solve: Solve) -> Bound | None:
        return positive_bound(self.A, *self.null_spaces)

    def freedom(self) -> Freedom:
        spaces, right, left = self.null_spaces, self.right, self.left / self.model.masses
        # Seen backwards, nodes that feed a lasting component are its followers.
        transposed = bool(spaces[1].downstream.any())
        lasting, followers = spaces[0].parts >= 0, spaces[transposed].downstream
        free = self.groups[:, None] == self.groups
        if spaces[0].count == 1 and np.all(lasting | followers):
            free[:] = True
        free[~lasting & ~followers] = True
        right, left = (left, right) if transposed else (right, left)
        return Freedom(right, left, lasting, free, transposed)


class Consensus(Flow[Network]):
    """Single integrators."""

    copies_cells = True

    @cached_property
    def left(self) -> np.ndarray:
        """A leading component keeps its total mass, shared out by the nodes' say in its consensus."""
        space, masses = self.null_spaces[1], self.model.masses
        parts = space.parts + 1
        return np.where(parts > 0, space.own * np.bincount(parts, masses)[parts], masses)

    def projected(self, cells: np.ndarray) -> Network:
        model, scale = self.model, (self.left / self.model.masses)[:, None]
        return model.replace(L=model.L * scale, inputs=model.F * scale, masses=self.left).project(cells)

    def with_couplings(self, K: np.ndarray) -> Network:
        return self.model.replace(L=laplacian(-K))


class SharedAgent(Consensus):
    """The same agent at every node. Its consensus may drift, ring or decay."""

    first_order = False

    @property
    def why_dense(self) -> str:
        return "the agents must be single integrators, since the sparse route cannot tell whether others synchronize"

    def undamped(self) -> Undamped:
        own = split_stable(self.model.agent.A)
        return self._consensus_modes(Undamped(own.rest, own.V0, own.W0))

    def _consensus_modes(self, own: Undamped) -> Undamped:
        """The motions in which all agents follow these modes of their own, in the pattern of a steady state."""
        right, left = self.null_spaces
        V, W = (
            sp.kron(space.vectors, sp.csr_array(modes), "csr")
            for space, modes in ((right, own.V), (left, own.W))
        )
        return Undamped(np.kron(np.eye(right.count), own.rates), V, W)

    def further_modes_last(self, rates: np.ndarray, seen: bool, size: float) -> bool:
        if synchronizes_on_any_graph(self.model.agent):
            return False
        raise Unsettled(
            "the network does not synchronize with this agent, or too slowly to tell; change it or scale the weights"
        )

    def disagreement(self, states: np.ndarray) -> np.ndarray:
        agent = self.model.agent
        return self._consensus_modes(Undamped(agent.A, np.eye(agent.order), np.eye(agent.order))).without(
            states
        )

    @property
    def decaying_consensus_states(self) -> int:
        return self.null_spaces[0].count * len(split_stable(self.model.agent.A).stable)

    def without_consensus(self) -> "SharedAgent":
        (right, left), F, masses = self.null_spaces, dense(self.model.F), self.model.masses[:, None]
        return SharedAgent(
            self.model.replace(inputs=F - masses * (right.vectors @ (left.vectors.T @ (F / masses))))
        )

    def free_response_bound(self, energy: sp.csr_array, solve: Solve) -> None:
        return None


class Positive(Flow[PositiveNetwork]):
    """Cells follow the Frobenius vectors where those are positive, and elsewhere steady states."""

    @cached_property
    def right(self) -> np.ndarray:
        return _positive_vector(self.null_spaces[0], abs(self.model.F).sum(axis=1) / self.model.masses)

    @cached_property
    def left(self) -> np.ndarray:
        L = self.model.L
        if abs(L - L.T).max() <= _SYMMETRIC * abs(L).max():
            return self.right * self.model.masses
        return _positive_vector(self.null_spaces[1], np.ones(self.states))

    def projected(self, cells: np.ndarray) -> PositiveNetwork:
        model, (V, W) = self.model, self._bases(cells)
        A, right, left = (W.T @ self.A @ V).toarray(), W.T @ self.right, V.T @ self.left
        # Cancellation within a cell would leave a lasting component a trace of growth or decay.
        lasting = np.flatnonzero(of_cells(self.null_spaces[0].parts >= 0, cells))
        # Either null vector gives the diagonal, but a steeply graded one may have been cut off.
        K, null = (A, right) if np.ptp(np.log(right)) <= np.ptp(np.log(left)) else (A.T, left)
        K[lasting, lasting] = 0
        K[lasting, lasting] = -K[np.ix_(lasting, lasting)] @ null[lasting] / null[lasting]
        masses = V.power(2).T @ model.masses if np.any(model.masses != 1) else np.ones(len(A))
        L, F = -masses[:, None] * A, W.T @ self.B @ model.F * masses[:, None]
        labels = model.graph.project(cells).labels
        return PositiveNetwork._with_masses(Network(laplacian(-L), F, model.H @ V, masses, labels=labels), L)

    def lift(self, cells: np.ndarray) -> Lift:
        return Lift(
            self.right, np.bincount(cells, self.right**2) ** -0.5, sp.csr_array(self._bases(cells)[1].T)
        )

    def with_couplings(self, K: np.ndarray) -> PositiveNetwork:
        return PositiveNetwork._with_masses(self.model.graph, K)


def _steady_groups(space: NullSpace) -> np.ndarray:
    """Each lasting component, each set of downstream nodes with one mix of them, and all other nodes."""
    groups, count = space.parts + 1, space.count
    nodes = np.flatnonzero(space.downstream)
    same = np.zeros(len(nodes), int)
    if count > 1 and nodes.size:
        width = min(count, max(4, _SHARES_AT_ONCE // len(groups)))
        # Too many components to follow each: a few random blends tell unequal mixes apart as well.
        mix = np.eye(count) if width == count else np.random.default_rng(0).random((count, width))
        for shares in space.combined(mix)[nodes].T / np.maximum(space.total[nodes], TINY):
            order = np.lexsort((shares, same))
            differ = np.diff(shares[order]) > _SAME_SHARE * np.abs(shares[order][1:]) + space.noise
            same[order] = np.r_[0, np.cumsum((np.diff(same[order]) != 0) | differ)]
    groups[nodes] = count + 1 + same
    return renumbered(groups)


def _positive_vector(space: NullSpace, push: np.ndarray) -> np.ndarray:
    vector, rest = space.total.copy(), (space.parts < 0) & ~space.downstream
    if rest.any():
        K = -space.A[rest][:, rest]
        steady = solve_positive(K, push[rest])
        # Cells follow the steady state under all inputs at once, unless that leaves some node at rest.
        steady = steady if steady.min() > _AT_REST * steady.max() else solve_positive(K, np.ones(len(steady)))
        vector[rest] = steady / steady.max()
    return np.maximum(vector, _LEAST_ENTRY)
