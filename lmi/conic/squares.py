"""Balance the second-order cones that stand for products.

CVXPY writes ‖r‖² ≤ uv as ‖(u − v, 2r)‖ ≤ u + v, with u = 1 for a square. Unless u and v are alike, rounding loses the
smaller one, and no unit of the whole cone helps. Multiplying u by a factor and dividing v by it maps the cone onto
itself. With a power of two it changes no digit of the data.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lmi.conic.form import Conic
from lmi.conic.scaling import block_units

_HARMLESS = 8  # a factor nearer to one is left out
_MOST_AT_A_POINT = 1e6  # beyond this the smaller of u and v is the point's rounding
_NOISE = 1e-8  # of the larger of u and v: how far a solver's point may miss the smaller
_ORDINARY = 1e3  # data within this factor of one need no balance at the first attempt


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
        count, ones = len(conic.b), np.ones(len(self.first))
        # In two steps, since one matrix of both would itself round the smaller factor away.
        parted = _pairing(count, self.first, self.factors / 2, 0.5 / self.factors) @ conic.A
        A = sp.csc_array(_pairing(count, self.first, ones, ones) @ parted)
        return Conic(A, self.turned(conic.b), conic.c, conic.cones)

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
    sizes = np.abs(np.concatenate([conic.A.data, conic.b[conic.b != 0], conic.c[conic.c != 0]]))
    return bool(sizes.max(initial=1.0) > _ORDINARY or sizes.min(initial=1.0) < 1 / _ORDINARY)


def from_data(conic: Conic, owners: np.ndarray, variables: np.ndarray) -> Balance:
    """The balance in which u and v have the same unit."""
    first, lengths = _products(conic)
    if not first.size:
        return NO_BALANCE
    matrices, places = _as_matrices(conic, first, lengths)
    own = np.empty(len(matrices.b), dtype=int)
    own[places] = owners
    # The objective's terms count as a row, since in xᵀQx + qᵀx nothing else sets a size.
    own, corners = np.insert(own, conic.cones.zero, own.max() + 1), places[first] + 1
    rows = block_units(matrices.extended(None, conic.c, 0.0), own, variables)[0]
    return Balance(first, _rounded(np.sqrt(rows[corners] / rows[corners + 2])))


def from_point(conic: Conic, x: np.ndarray) -> Balance:
    """The balance in which u and v are alike at a rough answer."""
    first, lengths = _products(conic)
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
    data = _with_constants(conic)
    u, v = (data[first] + sign * data[first + 1] != 0 for sign in (1, -1))
    apart = (u.multiply(v).sum(axis=1) == 0) & (u.sum(axis=1) > 0) & (v.sum(axis=1) > 0)
    return first[apart], lengths[lengths > 2][apart]


def _as_matrices(conic: Conic, first: np.ndarray, lengths: np.ndarray) -> tuple[Conic, np.ndarray]:
    """The sizes of the data with each such cone as [u ‖r‖; ‖r‖ v], whose axes take a unit each, and the rows' places."""
    cones, count, halves = conic.cones, len(conic.b), np.full(len(first), 0.5)
    inside = np.repeat(first - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    others = np.setdiff1d(np.arange(count), inside)
    # The matrices go between the remaining second-order cones and the semidefinite ones.
    start, order = cones.linear + sum(cones.soc) - len(inside), np.arange(len(others))
    corners = start + 3 * np.arange(len(first))
    places, weights = np.empty(count, dtype=int), np.ones(count)
    places[others] = order + 3 * len(first) * (order >= start)
    places[inside], weights[inside] = np.repeat(corners + 1, lengths), 0.25
    places[first], places[first + 1], weights[first], weights[first + 1] = corners, corners + 2, 1.0, 1.0
    squared = (_pairing(count, first, halves, halves) @ _with_constants(conic)).power(2)
    merged = sp.csc_array(sp.csr_array((weights, (places, np.arange(count)))) @ squared).sqrt()
    sides = np.array(cones.soc)
    remaining = sides[~np.isin(cones.linear + np.cumsum(sides) - sides, first)]
    layout = replace(cones, soc=tuple(remaining.tolist()), psd=(2,) * len(first) + cones.psd)
    return Conic(merged[:, :-1], merged[:, [-1]].toarray().ravel(), conic.c, layout), places


def _with_constants(conic: Conic) -> sp.csr_array:
    return sp.hstack([conic.A, sp.csc_array(conic.b[:, None])], format="csr")


def _parts(vector: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (vector[first] + vector[first + 1]) / 2, (vector[first] - vector[first + 1]) / 2


def _pairing(count: int, first: np.ndarray, of_sum: np.ndarray, of_difference: np.ndarray) -> sp.csr_array:
    """Replaces each row in `first`, and the next, by multiples of their sum and of their difference."""
    diagonal, (above, below) = np.ones(count), np.zeros((2, count - 1))
    diagonal[first], above[first] = of_sum, of_sum
    below[first], diagonal[first + 1] = of_difference, -of_difference
    return sp.diags_array([below, diagonal, above], offsets=[-1, 0, 1], format="csr")


def _rounded(factors: np.ndarray) -> np.ndarray:
    exponents = np.round(np.log2(factors))
    return np.exp2(np.where(np.abs(exponents) < np.log2(_HARMLESS), 0.0, exponents))
