"""How the H2 error depends on a reduced model's ports. Inputs and outputs are alike: both have a row for each node.

With the other side and the weights fixed, the squared error is ‖S‖² − 2⟨R, crossᵀ·full⟩ + ⟨R, own·R⟩ in the
reduced ports R, which are F̂ or Ĥᵀ.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse as sp

Side: TypeAlias = Literal["inputs", "outputs"]


class Signals(NamedTuple):
    """H2 inner products of the reduced nodes' responses to one side: among themselves, and with the full model's.

    `work` is what the gradient needs again.
    """

    own: np.ndarray
    cross: np.ndarray
    work: tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class Ports:
    """One side of both models, with a column for each input or each output.

    `full` is in the full model's own coordinates, and `reduced` is the projection's. A fit must leave
    keptᵀ·reduced as it is, since that is the side's share in the consensus.
    """

    full: np.ndarray
    reduced: np.ndarray
    kept: np.ndarray

    @cached_property
    def free(self) -> np.ndarray:
        """An orthonormal basis of the changes that are allowed."""
        return scipy.linalg.null_space(self.kept.T) if self.kept.size else np.eye(len(self.kept))

    @cached_property
    def size(self) -> float:
        """The squared norm of the projection's ports."""
        return float(np.sum(self.reduced**2)) or 1.0

    def best(self, signals: Signals, ridge: float | np.ndarray) -> np.ndarray:
        """Those of least squared error plus ridge·‖change‖², given the signals of the other side.

        Each input or output may have a ridge of its own.
        """
        values, vectors = np.linalg.eigh(self.free.T @ signals.own @ self.free)
        pull = (self.free @ vectors).T @ (signals.cross.T @ self.full - signals.own @ self.reduced)
        pull /= np.maximum(values, 0)[:, None] + ridge
        return self.reduced + self.free @ vectors @ pull

    def moderating_ridges(self, signals: Signals, ridge: float, limit: float) -> np.ndarray:
        """A ridge for each input or output, doubled until its best entries are within the limit."""
        ridges, some = np.full(self.reduced.shape[1], ridge), self
        large = np.arange(len(ridges))
        while large.size and limit:
            large = large[np.abs(some.best(signals, ridges[large])).max(axis=0) > limit]
            ridges[large] *= 2
            some = Ports(self.full[:, large], self.reduced[:, large], self.kept)
        return ridges

    def violation(self, ports: np.ndarray) -> float:
        """How far they are from keeping the consensus, relative to the terms."""
        terms = np.abs(self.kept.T) @ (np.abs(ports) + np.abs(self.reduced))
        return float(np.linalg.norm(self.kept.T @ (ports - self.reduced)) / (np.linalg.norm(terms) or 1.0))


class Pair(Protocol):
    """The full model beside the reduced dynamics at given weights."""

    @property
    def poles(self) -> np.ndarray:
        """Those of the reduced model."""
        ...

    def responses(self, frequencies: np.ndarray) -> np.ndarray:
        """Its transfer matrices from every port of every node to every other, without the lasting modes."""
        ...

    def signals(self, side: Side, full: np.ndarray, reduced: np.ndarray) -> Signals: ...

    def slope(self, inputs: Signals, outputs: Signals) -> np.ndarray:
        """The gradient of the squared error in the ratios of the weights."""
        ...


class Dynamics(Protocol):
    """The same as a function of the weights, each a `ratio` times its start."""

    @property
    def patterns(self) -> sp.csc_array:
        """Each weight's part of the couplings at the start, flattened, as a column."""
        ...

    @property
    def operations(self) -> float:
        """A rough count for one error with its gradient."""
        ...

    def at(self, ratio: np.ndarray) -> Pair | None:
        """None where the reduced model does not settle, or too slowly."""
        ...


def squared_error(norm_squared: float, signals: Signals, full: np.ndarray, reduced: np.ndarray) -> float:
    """Given the signals of the other side."""
    return float(norm_squared + np.sum(reduced * (signals.own @ reduced - 2 * signals.cross.T @ full)))
