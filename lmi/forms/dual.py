"""The dual problem, with the equations Aᵀy + c = 0 of some variables solved in advance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
import scipy.sparse as sp

from lmi.conic.compiled import MatrixVariable
from lmi.conic.cones import Cones
from lmi.conic.form import Conic
from lmi.conic.sizes import Size
from lmi.forms.recentred import Roots

MIRRORED = {"infeasible": "unbounded", "unbounded": "infeasible"}  # what a claim about the dual means


class Pivots(Protocol):
    """Solves equations in E, the columns of A that belong to the eliminated variables."""

    def null_basis(self) -> sp.csc_array:
        """Columns that span the y with Eᵀy = 0."""

    def multiplier(self, target: np.ndarray) -> np.ndarray:
        """A y with Eᵀy = target."""

    def variables(self, target: np.ndarray) -> np.ndarray:
        """The x with Ex = target."""


@dataclass(frozen=True, eq=False)
class Elimination:
    """A plan to eliminate `columns`. Only the `kept` rows, which lie in `cones`, get a multiplier.

    `size` is that of the problem that remains. `pivots` does the costly work, in about `seconds`, and gives None
    if the data turn out not to have the structure.
    """

    name: str
    columns: np.ndarray
    kept: np.ndarray
    cones: Cones
    size: Size
    seconds: float
    pivots: Callable[[], Pivots | None]


class Form:
    """A reformulation with fewer unknowns. `Strategy.without` leaves it out by its `name`."""

    name: ClassVar[str]

    def applies(self, conic: Conic, matrices: Sequence[MatrixVariable]) -> Elimination | None:
        """The plan for a problem with these symmetric variables, or None. It must be quick."""
        raise NotImplementedError

    def transform(self, conic: Conic, plan: Elimination) -> "DualForm | None":
        """What holds the solver's problem as its `conic`, or None if the data turn out not to have the structure."""
        pivots = plan.pivots()
        return None if pivots is None else DualForm(conic, plan, pivots)

    def restore(
        self, transformed: "DualForm", x: np.ndarray, y: np.ndarray, claimed: str
    ) -> tuple[np.ndarray, np.ndarray, str]:
        """The point, the multiplier and the claim for the original problem, from those of the solver."""
        return transformed.restored(x, y, claimed)


class DualForm:
    """With y = y₀ + Nw, `conic` minimizes bᵀNw. Its multipliers are the slack and the remaining variables."""

    def __init__(self, original: Conic, plan: Elimination, pivots: Pivots) -> None:
        self._original, self._plan, self._pivots = original, plan, pivots
        self._others = np.setdiff1d(np.arange(len(original.c)), plan.columns)
        self._coupling = original.A[:, self._others]
        self._cone_rows = np.flatnonzero(plan.kept)[original.cones.zero :]
        self._basis, self._start = pivots.null_basis(), pivots.multiplier(-original.c[plan.columns])
        cones = plan.cones
        A = sp.vstack(
            [sp.csc_array(self._coupling.T @ self._basis), -self._basis[self._cone_rows]], format="csc"
        )
        A.eliminate_zeros()
        self.conic = Conic(
            A,
            np.concatenate(
                [-original.c[self._others] - self._start @ self._coupling, self._start[self._cone_rows]]
            ),
            original.b @ self._basis,
            Cones(len(self._others), cones.nonneg, cones.soc, cones.psd),
        )

    def roots(self, roots: Roots) -> Roots:
        """The congruences of the original problem, for this one: its slack is the original's multiplier."""
        blocks = (rows for kind, rows, _ in self._original.cones.blocks() if kind == "psd")
        kept = (root for rows, root in zip(blocks, roots, strict=True) if self._plan.kept[rows.start])
        return [None if root is None else np.linalg.inv(root) for root in kept]

    def restored(
        self, w: np.ndarray, multipliers: np.ndarray, claimed: str
    ) -> tuple[np.ndarray, np.ndarray, str]:
        """The original x, y and claim. A certificate or a ray is a direction, so it gets no constant term."""
        claimed = MIRRORED.get(claimed, claimed)
        x = np.zeros(len(self._original.c))
        x[self._others] = -multipliers[: len(self._others)]
        target = self._original.b * (claimed != "unbounded") - self._coupling @ x[self._others]
        target[self._cone_rows] -= multipliers[len(self._others) :]
        x[self._plan.columns] = self._pivots.variables(target)
        return x, self._start * (claimed != "infeasible") + self._basis @ w, claimed
