"""Refuse a matrix that must be symmetric and is not. CVXPY would take a part of it, or add an equality."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from lmi.compile.affine import Affine, concatenate
from lmi.compile.numbers import rounded
from lmi.conic.form import largest

_SYMMETRIC = 1e-9  # of a variable's largest coefficient: data computed as symmetric differ by less
_SUM_ROUNDING = 1e-13  # of the terms: what rounding leaves when they cancel
_VANISHES = 1e-9  # of the terms: what a solution of the equalities leaves of a sum that they make zero
_MOST_DENSE = 1e6  # entries of the equalities


@dataclass(frozen=True, eq=False)
class Asymmetry:
    """`skew` is the upper triangle of M − Mᵀ, for the real form of the matrix that `what` describes."""

    what: str
    skew: Affine
    is_complex: bool
    of_function: bool

    def vanishes_at(self, point: np.ndarray) -> bool:
        sizes = self.skew.with_coefficients(self.skew.magnitude).at(np.abs(point).max() + 0 * point)
        return bool(np.all(np.abs(self.skew.at(point)) <= _VANISHES * sizes))

    def refusal(self) -> ValueError:
        sizes, side = np.abs(rounded(self.skew.coefficient)), self.skew.shape[0] // (1 + self.is_complex)
        row, column = (int(own[sizes.argmax()]) % side for own in self.skew.coordinates)
        entries = f"entries ({row}, {column}) and ({column}, {row})"
        difference = f"by {sizes.max():.2g}" + " times an unknown" * bool(self.skew.unknown[sizes.argmax()])
        if self.is_complex:
            return ValueError(
                f"{self.what} is not Hermitian: {entries} miss being conjugate {difference}. Write .H for .T, declare "
                "variables with hermitian=True, or use lmi.blocks. If the data were rounded, write (M + M.H)/2"
            )
        return ValueError(
            f"{self.what} is not symmetric: {entries} differ {difference}. Check the transposes, declare "
            "variables with symmetric=True, or use lmi.blocks. If the data were rounded, write (M + M.T)/2"
        )


def folded(M: Affine, starts: Sequence[int]) -> tuple[Affine, Affine]:
    """The upper triangle of the symmetric part of a real M, and the terms of M − Mᵀ there that are no rounding.

    The unknowns of each variable begin at one of `starts`.
    """
    rows, columns = M.coordinates
    upper = M.moved(M.shape, [np.minimum(rows, columns), np.maximum(rows, columns)])
    (order, firsts), sides = upper.grouping(), np.sign(columns - rows).astype(np.int8)
    merged = upper.merged((order, firsts))
    skews = (M.coefficient * sides)[order]
    skew = merged.with_coefficients(np.add.reduceat(skews, firsts) if len(order) else skews)
    doubled = 2 - np.abs(sides[order[firsts]])
    part = merged.with_coefficients(merged.coefficient * doubled, merged.magnitude * doubled) * 0.5
    differences = np.abs(rounded(skew.coefficient))
    if (differs := differences > _SUM_ROUNDING * skew.magnitude).any():
        variable = np.searchsorted(starts, part.unknown, side="right")
        sizes = largest(variable, np.abs(rounded(part.coefficient)), len(starts) + 1)
        differs &= differences > _SYMMETRIC * sizes[variable]
    return part, skew.terms(differs)


def point_on(equalities: Sequence[Affine], count: int) -> np.ndarray:
    """A 1 and then a random solution of the equalities, or their nearest miss, in `count` unknowns."""
    point = np.append(1.0, np.random.default_rng(0).standard_normal(count))
    rows = concatenate(equalities)
    E = sp.csr_array((rounded(rows.coefficient), (rows.entry, rows.unknown)), (rows.size, count + 1))
    sizes = abs(E[:, 1:]).sum(axis=1)
    E = sp.diags_array(1 / np.where(sizes > 0, sizes, np.inf)) @ E
    if np.prod(E.shape) <= _MOST_DENSE:
        point[1:] -= scipy.linalg.lstsq(
            E[:, 1:].toarray(), E @ point, lapack_driver="gelsy", cond=_SUM_ROUNDING
        )[0]
    else:
        point[1:] -= lsqr(E[:, 1:], E @ point, atol=_SUM_ROUNDING, btol=_SUM_ROUNDING)[0]
    return point
