"""Balance the second-order cones that stand for products.

CVXPY writes ‖r‖² ≤ uv as ‖(u − v, 2r)‖ ≤ u + v, with u = 1 for a square. Unless u and v are alike, rounding loses the
smaller one, and no unit of the whole cone helps. Multiplying u by a factor and dividing v by it maps the cone onto
itself. With a power of two it changes no digit of the data.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lmi.conic.cones import Cones
from lmi.conic.form import Conic, largest
from lmi.conic.scaling import block_units

_HARMLESS = 8  # a factor nearer to one is left out
_MOST_AT_A_POINT = 1e6  # beyond this the smaller of u and v is the point's rounding
_NOISE = 1e-8  # of the larger of u and v: how far a solver's point may miss the smaller
_SQUARABLE = 1e150  # without overflow
_ORDINARY = 1e3  # data within this factor of one need no balance at the first attempt


class _Terms(NamedTuple):
    """The entries of A, and those of b as a last column."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, conic: Conic) -> "_Terms":
        count = len(conic.b)
        return cls(
            np.append(conic.A.indices, np.arange(count)),
            np.append(conic.entry_columns, np.full(count, len(conic.c))),
            np.append(conic.A.data, conic.b),
        )

    def heads(self, first: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The entries in the cones' first two rows, their cones, and 1 for a term of u, −1 of v, or 0 of both."""
        signs = np.zeros(self.rows[-1] + 1)
        signs[first], signs[first + 1] = 1, -1
        at = np.flatnonzero(signs[self.rows] * self.values)
        rows, values = self.rows[at], self.values[at]
        cone = np.searchsorted(first, rows, side="right") - 1
        term = np.unique(cone * (self.columns[-1] + 1) + self.columns[at], return_inverse=True)[1]
        in_u, in_v = np.bincount(term, values) != 0, np.bincount(term, signs[rows] * values) != 0
        return at, cone, (in_u.astype(int) - in_v)[term]


@dataclass(frozen=True, eq=False)
class Balance:
    """The first row of each such cone, and the factor of its u."""

    first: np.ndarray
    factors: np.ndarray

    @property
    def changes(self) -> bool:
        return bool((self.factors != 1).any())

    def apply(self, conic: Conic) -> Conic:
        if not self.changes:
            return conic
        terms, A = _Terms.of(conic), conic.A
        at, cone, side = terms.heads(self.first)
        terms.values[at] *= self.factors[cone] ** side
        entries, b = np.split(terms.values, [A.nnz])
        return replace(conic, A=sp.csc_array((entries, A.indices, A.indptr), shape=A.shape), b=b)

    def turned(self, vector: np.ndarray) -> np.ndarray:
        """A slack of the original problem as one of the balanced one, or a multiplier the other way."""
        if not self.changes:
            return vector
        u, v = _parts(vector, self.first)
        u, v, result = u * self.factors, v / self.factors, vector.copy()
        result[self.first], result[self.first + 1] = u + v, u - v
        return result


NO_BALANCE = Balance(np.zeros(0, dtype=int), np.zeros(0))


def carried(y: np.ndarray, source: Balance, target: Balance) -> np.ndarray:
    """A multiplier under one balance of a problem, as one under another."""
    if source.changes and target.changes:
        return replace(source, factors=source.factors / target.factors).turned(y)
    return source.turned(y) if source.changes else replace(target, factors=1 / target.factors).turned(y)


def may_be_unbalanced(conic: Conic) -> bool:
    """A quick test, which spares ordinary data the fit of `from_data`."""
    if not conic.cones.soc:
        return False
    by_row = largest(conic.A.indices, np.abs(conic.A.data), len(conic.b))
    sizes = np.abs(np.concatenate([by_row, conic.b, conic.c]))
    return bool(np.abs(np.log(sizes[sizes > 0])).max(initial=0.0) > np.log(_ORDINARY))


def from_data(conic: Conic, owners: np.ndarray, variables: np.ndarray) -> Balance:
    """The balance in which u and v have the same unit.

    Each cone is read as the matrix [u ‖r‖; ‖r‖ v], whose two axes take a unit each. The objective counts as one
    more row, since in xᵀQx + qᵀx nothing else sets a size.
    """
    first, lengths = _products(conic)
    if not first.size:
        return NO_BALANCE
    cones, places = _as_matrices(conic.cones, first, lengths)
    corners, terms, width = places[first], _Terms.of(conic), len(conic.c)
    rows, (at, cone, side) = places[terms.rows], terms.heads(first)
    rows[at] = corners[cone] + 1 - side
    rows, columns = np.append(rows, np.zeros(width, int)), np.append(terms.columns, np.arange(width))
    squared, count = (
        np.clip(np.append(terms.values, conic.c), -_SQUARABLE, _SQUARABLE) ** 2,
        len(cones.centre),
    )
    in_A, in_b = (columns < width) & (squared > 0), columns == width
    A = sp.csc_array((squared[in_A], (rows[in_A], columns[in_A])), (count, width))
    A.data **= 0.5
    sizes = Conic(A, np.sqrt(np.bincount(rows[in_b], squared[in_b], count)), conic.c, cones)
    own = np.full(count, owners.max() + 1)
    own[places] = owners
    units = block_units(sizes, own, variables)[0]
    return Balance(first, _rounded(np.sqrt(units[corners] / units[corners + 2])))


def from_point(conic: Conic, x: np.ndarray) -> Balance:
    """The balance in which u and v are alike at a rough answer."""
    first, lengths = _products(conic)
    if not first.size:
        return NO_BALANCE
    slack = conic.b - conic.A @ x
    u, v = _parts(slack, first)
    product = np.array(
        [np.sum(slack[at + 2 : at + n] ** 2) / 4 for at, n in zip(first, lengths, strict=True)]
    )
    larger = np.maximum(np.maximum(u, v), np.finfo(float).tiny)
    smaller = np.maximum(product / larger, np.minimum(u, v) - _NOISE * larger)
    factors = np.where((smaller > 0) & (smaller < larger), np.sqrt(smaller / larger), 1.0)
    factors = np.maximum(factors, 1 / _MOST_AT_A_POINT)
    return Balance(first, _rounded(np.where(u > v, factors, 1 / factors)))


def _products(conic: Conic) -> tuple[np.ndarray, np.ndarray]:
    """The first rows and the lengths of the cones in which u and v have no term in common."""
    lengths = np.array(conic.cones.soc, dtype=int)
    first = (conic.cones.linear + np.cumsum(lengths) - lengths)[lengths > 2]
    if not first.size:
        return first, first
    _, cone, side = _Terms.of(conic).heads(first)
    in_v, in_both, in_u = (np.bincount(cone[side == own], minlength=len(first)) > 0 for own in (-1, 0, 1))
    apart = in_u & in_v & ~in_both
    return first[apart], lengths[lengths > 2][apart]


def _as_matrices(cones: Cones, first: np.ndarray, lengths: np.ndarray) -> tuple[Cones, np.ndarray]:
    """Cones with a 2 × 2 matrix for each product and a new first row, and the place of each old row in them."""
    inside = np.repeat(first - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    outside = np.ones(len(cones.centre), dtype=bool)
    outside[inside] = False
    places, start = np.cumsum(outside), 1 + cones.linear + sum(cones.soc) - len(inside)
    places[places >= start] += 3 * len(first)
    corners = start + 3 * np.arange(len(first))
    places[inside] = np.repeat(corners + 1, lengths)
    places[first], places[first + 1] = corners, corners + 2
    sides = np.array(cones.soc)
    remaining = tuple(sides[outside[cones.linear + np.cumsum(sides) - sides]].tolist())
    return replace(cones, zero=cones.zero + 1, soc=remaining, psd=(2,) * len(first) + cones.psd), places


def _parts(vector: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (vector[first] + vector[first + 1]) / 2, (vector[first] - vector[first + 1]) / 2


def _rounded(factors: np.ndarray) -> np.ndarray:
    exponents = np.round(np.log2(factors))
    return np.exp2(np.where(np.abs(exponents) < np.log2(_HARMLESS), 0.0, exponents))
