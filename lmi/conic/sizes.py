"""The counts that decide what a conic problem costs."""

from dataclasses import dataclass, replace

import numpy as np

from lmi.conic.chordal import extension
from lmi.conic.cones import Cones, triangle
from lmi.conic.form import Conic
from lmi.conic.patterns import Pattern


@dataclass(frozen=True)
class Size:
    """The counts that decide a solver's cost. `sides` are those of the semidefinite blocks, and `norms` the
    lengths of the second-order cones. `cliques` are the sides after a chordal decomposition, if that splits any.
    A problem that has been split has a sparse `factor`, with so many entries and so many operations.
    """

    variables: float
    equalities: float
    rows: float
    nonzeros: float
    sides: tuple[int, ...]
    norms: tuple[int, ...] = ()
    cliques: tuple[int, ...] = ()
    factor: tuple[float, float] | None = None

    @property
    def free(self) -> float:
        """The unknowns that the equalities leave."""
        return max(self.variables - self.equalities, 0)

    @property
    def blocks(self) -> int:
        return len(self.sides) + len(self.norms)

    def with_pattern(self, cones: Cones, filled: np.ndarray) -> "Size":
        """With the cliques, given which rows of the `cones` hold any data."""
        blocks = (_cliques(filled[rows], side) for kind, rows, side in cones.blocks() if kind == "psd")
        cliques = tuple(side for block in blocks for side in block)
        return self if cliques == cones.psd else replace(self, cliques=cliques)

    def power(self, exponent: int) -> float:
        return sum(float(side) ** exponent for side in self.sides)

    @classmethod
    def of_conic(cls, conic: Conic) -> "Size":
        return cls(
            len(conic.c), conic.cones.zero, len(conic.b), conic.A.nnz, conic.cones.psd, conic.cones.soc
        )


def _cliques(filled: np.ndarray, side: int) -> list[int]:
    """The sides of the cliques of a packed matrix's pattern, once it is made chordal in a minimum-degree order."""
    i, j, _ = triangle(side)
    if (pattern := Pattern.of(side, (i * side + j)[filled])) is None:
        return [side]
    counts = extension(pattern.graph).counts
    return counts[np.append(True, counts[1:] != counts[:-1] - 1)].tolist()
