"""What a linear class tells the engine. The defaults serve any class, densely and without tuning."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp

from problems.numerics.adi import Decay
from problems.numerics.blocks import Matrices
from problems.numerics.dense import EPS, Matrix, dense
from problems.numerics.graph import indicator
from problems.numerics.resolvent import Resolvent
from problems.numerics.thin import ByColumns, inner
from reduction.analysis.context import Solve
from reduction.analysis.fitting import Lift, plain_lift
from reduction.networks.model import LinearModel

L = TypeVar("L", bound=LinearModel, covariant=True)

_FEW_MODES = 4  # so few are quicker as dense vectors

# Takes decaying start states, as columns, to a limit on the H2 norm of all the nodes' outputs.
Bound: TypeAlias = Callable[[np.ndarray], float]


class Undamped(NamedTuple):
    """AV = V·rates, and WᵀV = I. V and W may be sparse."""

    rates: np.ndarray
    V: Matrix
    W: Matrix

    def without(self, x: np.ndarray) -> np.ndarray:
        """The decaying part of states."""
        return x - self.V @ (self.W.T @ x) if len(self.rates) else x

    def repeatedly_without(self) -> Callable[[np.ndarray], np.ndarray]:
        """`without`, made ready for many calls on blocks that are stored by columns."""
        if not 0 < len(self.rates) <= _FEW_MODES:
            return self.without
        V, W = (np.ascontiguousarray(dense(vectors).T) for vectors in (self.V, self.W))
        return lambda x: x - np.dot((W @ x).T, V).T

    @property
    def transposed(self) -> "Undamped":
        return Undamped(self.rates.T, self.W, self.V)


class Freedom(NamedTuple):
    """Which changes of the couplings keep a model's limit.

    Tuning keeps the null vectors `right` and `left` on the `lasting` nodes, and scales a follower's arc alone
    only where it is `free`. If `transposed`, all this is said of Lᵀ.
    """

    right: np.ndarray
    left: np.ndarray
    lasting: np.ndarray
    free: np.ndarray
    transposed: bool = False

    @classmethod
    def of_edges(cls, nodes: int) -> "Freedom":
        """Any positive weights on undirected edges."""
        return cls(np.ones(nodes), np.ones(nodes), np.ones(nodes, bool), np.zeros((nodes, nodes), bool))


class System(ABC, Generic[L]):
    """ẋ = Ax + BFu, η = Cx, y = Hη, where B and C reach every port of every node."""

    first_order: ClassVar[bool] = False  # A has a state for each node, and no negative entry off its diagonal
    has_velocities: ClassVar[bool] = False
    copies_cells: ClassVar[bool] = False  # a projection gives each node its cell's value, unscaled
    exact_undamped: ClassVar[bool] = False  # `undamped` comes from formulas, and not from solves
    group_trait: ClassVar[str] = "steady state"

    def __init__(self, model: L) -> None:
        self.model = model
        self.A, self.B, self.C = map(sp.csr_array, model.node_system())
        self.F, self.H = model.by_port(model.F), model.by_port(model.H)
        self.node_of_state = model.node_of_state

    @property
    def states(self) -> int:
        return self.A.shape[0]

    @property
    def rounding(self) -> float:
        """The share by which forming A may have moved its entries."""
        return 2 * EPS

    @cached_property
    def resolvent(self) -> Resolvent:
        return Resolvent(self.A, None if self.first_order else self.node_of_state)

    # Which nodes may merge, and how.

    @cached_property
    def groups(self) -> np.ndarray:
        """Sets of nodes, numbered from 0, that no cell may reach across."""
        return self.model.components

    @cached_property
    def right(self) -> np.ndarray:
        """The pattern that the states of a cell follow."""
        return np.ones(self.model.nodes)

    @cached_property
    def left(self) -> np.ndarray:
        """The weight of each node's equations in those of its cell."""
        return self.model.masses

    @abstractmethod
    def projected(self, cells: np.ndarray) -> LinearModel:
        """The reduced model of the same class, with the same lasting motion."""

    def bases(self, cells: np.ndarray) -> tuple[sp.csr_array, sp.csr_array] | None:
        """V with orthonormal columns and W with WᵀV = I, if the projection is (WᵀAV, WᵀB, CV) and C = I."""
        return None

    def lift(self, cells: np.ndarray) -> Lift:
        return plain_lift(cells, self.left)

    def consensus_patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """How much each node's input adds to each lasting motion, and how much its output shows of it."""
        pattern = indicator(self.model.components).toarray()
        return pattern, pattern

    def pencil(self, s: complex) -> Matrices | None:
        """Dense (K, B, C) with η = CK⁻¹Bv, in blocks by node, which `left` and `right` project. It screens partitions."""
        return None

    def backwards(self) -> "tuple[System[LinearModel], np.ndarray]":
        """The network that the outputs drive, with its `right`. An undirected one is its own reverse."""
        return type(self)(self.model.replace(inputs=self.model.H.T)), self.right

    # The modes that last. Eigenvalues alone would confuse them with slow ones.

    @property
    def obstacle(self) -> str | None:
        """Why the structure does not tell the undamped modes, so that the eigenvalues must."""
        return f"a {self.model.description} has no sparse route"

    @property
    def why_dense(self) -> str | None:
        """Why the sparse route does not apply."""
        return self.obstacle

    @property
    def all_undamped_known(self) -> bool:
        return not self.why_dense

    def undamped(self) -> Undamped:
        """Those that the structure gives: none if there is an `obstacle`."""
        return Undamped(np.zeros((0, 0)), np.zeros((self.states, 0)), np.zeros((self.states, 0)))

    def further_modes_last(self, rates: np.ndarray, seen: bool, size: float) -> bool:
        """Whether modes that seem to last, beyond those of the structure, really do. `seen` ones move an output."""
        return not seen or bool(self.obstacle)

    def disagreement(self, states: np.ndarray) -> np.ndarray:
        """Decaying states, less any consensus that decays too."""
        return states

    @property
    def decaying_consensus_states(self) -> int:
        return 0

    def without_consensus(self) -> "System[LinearModel]":
        """With inputs that excite no such consensus."""
        return self

    # The sparse route.

    def energy(self, solve: Solve) -> sp.csr_array:
        """The quadratic form that the ADI shifts aim to lower."""
        return sp.eye_array(self.states, format="csr")

    def free_response_bound(self, energy: sp.csr_array, solve: Solve) -> Bound | None:
        """From a storage function, whose fall pays for what the network dissipates. It needs sparse solves alone."""
        return None

    def sharpened(self, bound: Bound, part: Callable[[np.ndarray], np.ndarray]) -> Bound:
        """A bound that may take a sparse solve in each call. `part` gives the decaying part of states."""
        return bound

    def decay(self, undamped: Undamped, solve: Solve, bounded: bool = True) -> Decay:
        """A bound takes solves of its own, so it is sought only if `bounded`."""
        energy, part = self.energy(solve), undamped.repeatedly_without()
        bound = self.free_response_bound(energy, solve) if bounded else None
        return Decay(part, energy, self.C, bound, self.sharpened(bound, part) if bound else lambda x: np.inf)

    # Tuning.

    def freedom(self) -> Freedom | None:
        """None if no change of the couplings is known to keep the limit."""
        return None

    def patterns(self) -> sp.csc_array | None:
        """Flattened matrices that add up to L, and whose multiples keep the limit, where `freedom` cannot say so."""
        return None

    def with_couplings(self, K: np.ndarray) -> LinearModel:
        """The model with K for its L, in a class that has `freedom`."""
        raise NotImplementedError

    def _state_pencil(self, s: complex) -> Matrices:
        """sI − A, with idle states added to give every node as many. The states must be in the order of the nodes."""
        node, width = self.node_of_state, np.bincount(self.node_of_state).max()
        spread = np.eye(self.model.nodes * width)[
            :, node * width + np.arange(len(node)) - np.searchsorted(node, node)
        ]
        return s * np.eye(len(spread)) - spread @ (self.A @ spread.T), spread @ self.B, self.C @ spread.T


def weighted_norm(x: np.ndarray, weights: np.ndarray | ByColumns) -> float:
    """√Σ xᵀ·weights·x over the columns, for a matrix or a diagonal."""
    square = inner(x, weights @ x) if weights.ndim == 2 else np.sum(weights @ (x * x))
    return abs(float(square)) ** 0.5
