"""One network with one partition, and the quantities that claims speak of."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any, Generic, TypeVar, cast

import numpy as np

import lmi
from problems.numerics.blocks import Matrices
from problems.numerics.dense import dense
from problems.numerics.peak_gain import peak_gain
from reduction.analysis.choice import linear
from reduction.analysis.context import Context
from reduction.errors import NotApplicable
from reduction.files.model_file import write_model
from reduction.networks.model import LinearModel
from reduction.networks.on_graph import OnGraph
from reduction.networks.partition import Partition
from reduction.pipeline import reduce
from reduction.result import Result
from reduction.theorems import systems

N = TypeVar("N", bound=LinearModel)

_NOISE = 1e-5  # a smaller relative error is rounding: a squared H2 error is a difference of squares
_DATA_NOISE = 1e-7  # the same relative to the data, for a network whose norm is itself zero
_ON_THE_AXIS = 1e-9  # of ‖A‖: a slower decay cannot be told from none


@dataclass(frozen=True, eq=False)
class Instance(Generic[N]):
    """`cells` gives each node's cell, from 0. L, M, F, H and Pi (Π) are dense.

    With `second`, the norms come from the frequency response and `solve` takes another solver, so that a claim
    written with these methods can be confirmed by a second computation.
    """

    network: N
    cells: np.ndarray
    second: bool = field(default=False, repr=False)

    @property
    def n(self) -> int:
        """The number of nodes."""
        return self.network.nodes

    @property
    def r(self) -> int:
        """The number of cells."""
        return int(np.max(self.cells)) + 1

    L = cached_property(lambda self: self.network.L.toarray())
    M = cached_property(lambda self: self.network.M.toarray())
    F = cached_property(lambda self: self.network.F.toarray())
    H = cached_property(lambda self: self.network.H.toarray())
    Pi = cached_property(lambda self: np.eye(self.r)[self.cells])

    @cached_property
    def projector(self) -> np.ndarray:
        """ΠΠ†, which replaces each node's state by its cell's mean."""
        weighted = self.Pi.T * self.network.masses
        return self.Pi @ (weighted / weighted.sum(axis=1)[:, None])

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """λ₂ to λₙ of M⁻¹L, for the graph alone."""
        graph = self.network.graph if isinstance(self.network, OnGraph) else self.network
        return np.sort(np.linalg.eigvals(graph.L.toarray() / graph.masses[:, None]))[1:].real

    @cached_property
    def reduced(self) -> N:
        """The clustering projection."""
        return cast(N, linear(self.network, Context()).projected(np.asarray(self.cells)))

    def reduce(self, method: str | None = None, **settings: Any) -> Result[N]:
        """What netred makes of the network: by a `method` in r nodes, or without one on these cells."""
        if method is None:
            return reduce(self.network, partition=self.cells, **{"weights": "projection", **settings})
        return reduce(self.network, method=method, **{"nodes": self.r, **settings})

    def h2_norm(self, system: LinearModel | Matrices) -> float:
        """Of a stable (A, B, C), or of a network's non-consensus part."""
        return _norm(systems.h2_by_quadrature if self.second else systems.h2_by_lyapunov, system)

    def hinf_norm(self, system: LinearModel | Matrices) -> float:
        """Of a stable (A, B, C), or of a network's non-consensus part."""
        return _norm(systems.hinf_by_sweep if self.second else peak_gain, system)

    def h2_error(self, reduced: LinearModel | None = None) -> float:
        """Between the non-consensus parts of the network and of `reduced`, by default the projection."""
        return self._error(self.h2_norm, reduced)

    def hinf_error(self, reduced: LinearModel | None = None) -> float:
        """Between the non-consensus parts of the network and of `reduced`, by default the projection."""
        return self._error(self.hinf_norm, reduced)

    def residual(self) -> float:
        """The H2 norm of (I − ΠΠ†)η: how far the nodes stray from their cells' means."""
        return self.h2_norm(self.network.replace(outputs=np.eye(self.n) - self.projector))

    def solve(self, problem: lmi.Problem | lmi.Program) -> lmi.Solution:
        """A rechecked solution, or a SolveError, which the bench counts apart."""
        solution = lmi.solve(problem)
        if self.second:
            first = solution.route
            for name, solver in lmi.known_solvers().items():
                if (
                    name != first
                    and not solver.obstacle
                    and (solution := lmi.solve(problem, solver=name)).solved
                ):
                    break
        if not solution.solved:
            raise lmi.SolveError(f"{solution.problem} ended {solution.status}")
        return solution

    def save(self, path: str | PathLike[str]) -> None:
        """Write the network and its partition as a model file."""
        write_model(path, self.network, Partition(np.asarray(self.cells), self.network.labels))

    def __str__(self) -> str:
        def written(matrix: np.ndarray) -> str:
            return "[" + "; ".join(" ".join(f"{entry + 0:.4g}" for entry in row) for row in matrix) + "]"

        shown = {"L": self.L, "M": self.M, "F": self.F, "H": self.H}
        shown.update({name: np.atleast_2d(dense(value)) for name, value in self.network.variables().items()})
        lines = [
            f"{name} = {'I' if name in ('M', 'F', 'H') and np.array_equal(matrix, np.eye(self.n)) else written(matrix)}"
            for name, matrix in shown.items()
        ]
        return "\n".join([*lines, f"cells {Partition(np.asarray(self.cells), self.network.labels)}"])

    def _error(self, norm: Callable[[Matrices], float], reduced: LinearModel | None) -> float:
        full = systems.disagreement(self.network)
        error = norm(systems.difference(full, systems.disagreement(reduced or self.reduced)))
        size = np.linalg.norm(full[1]) * np.linalg.norm(full[2]) / np.linalg.norm(full[0])
        return error if error > max(_NOISE * norm(full), _DATA_NOISE * float(size)) else 0.0


def _norm(compute: Callable[..., float], system: LinearModel | Matrices) -> float:
    A, B, C = systems.disagreement(system) if isinstance(system, LinearModel) else system
    if systems.decay_rate(A) < _ON_THE_AXIS:
        raise NotApplicable("the system is not stable, so its norm is infinite")
    return compute(A, B, C) if len(A) else 0.0
