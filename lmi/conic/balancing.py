"""Balance the cones whose rows may have different units.

‖r‖² ≤ uv is stated as ‖(u − v, 2r)‖ ≤ u + v, with u = 1 for a square. Unless u and v are alike, rounding loses the
smaller one, and no unit of the whole cone helps. Multiplying u by a factor and dividing v by it maps the cone onto
itself. With a power of two it changes no digit of the data. The power cone |z| ≤ uᵅv¹⁻ᵅ has such a map too, and so has
the exponential cone u·exp(x/u) ≤ v, in which x then gains a multiple of u.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lmi.conic import scaling
from lmi.conic.compiled import MatrixVariable
from lmi.conic.cones import Cones
from lmi.conic.form import Conic, largest

_HARMLESS = 8  # a factor nearer to one is left out
_MOST_AT_A_POINT = 1e6  # beyond this the smaller of u and v is the point's rounding
_NOISE = 1e-8  # of the larger of u and v: how far a solver's point may miss the smaller
_SQUARABLE = 1e150  # without overflow
_ORDINARY = 1e3  # data within this factor of one need no balance at the first attempt


@dataclass(frozen=True, eq=False)
class Balance:
    """The `first` row of each such second-order cone, and a factor for each of them and then for each triple of
    `cones`. A factor is the root of what u gains against v.
    """

    cones: Cones
    first: np.ndarray
    factors: np.ndarray

    @property
    def changes(self) -> bool:
        return bool((self.factors != 1).any())

    def apply(self, conic: Conic) -> Conic:
        if not self.changes:
            return conic
        for T in self._maps(len(conic.b)):
            conic = _mapped(T, conic)
        return conic

    def restored(self, y: np.ndarray) -> np.ndarray:
        """A multiplier of the balanced problem as one of the original."""
        for T in reversed(self._maps(len(y))) if self.changes else ():
            y = y @ T
        return y

    def then(self, further: "Balance", power: int = 1) -> "Balance":
        """This one followed by a power of another."""
        if not further.changes:
            return self
        return replace(further, factors=(self.factors if self.changes else 1.0) * further.factors**power)

    def _maps(self, count: int) -> list[sp.csc_array]:
        """To u and v, then the factors, then back. One after another, they let no term of u leak into v."""
        cones, first = self.cones, self.first
        paired, exponential, power = np.split(self.factors, [len(first), len(first) + cones.exp])
        (sheared, rest), shares = np.split(triple_starts(cones), [cones.exp]), np.array(cones.power)
        diagonal = np.ones(count)
        diagonal[first], diagonal[first + 1] = paired / 2, 0.5 / paired
        diagonal[sheared + 2] = exponential**-2
        diagonal[rest], diagonal[rest + 1] = power ** (2 - 2 * shares), power ** (-2 * shares)
        shear = sp.csc_array((-2 * np.log(exponential), (sheared, sheared + 1)), (count, count))
        turn = sums_and_differences(first, count)
        return [turn, sp.csc_array(sp.diags_array(diagonal) + shear), turn]


NO_BALANCE = Balance(Cones(), np.zeros(0, dtype=int), np.zeros(0))


def may_be_unbalanced(conic: Conic) -> bool:
    """A quick test, which spares ordinary data the fit of `from_data`."""
    if not (conic.cones.soc or conic.cones.triples):
        return False
    by_row = largest(conic.A.indices, np.abs(conic.A.data), len(conic.b))
    sizes = np.abs(np.concatenate([by_row, conic.b, conic.c]))
    return bool(np.abs(np.log(sizes[sizes > 0])).max(initial=0.0) > np.log(_ORDINARY))


def from_data(conic: Conic, owners: np.ndarray, variables: np.ndarray) -> Balance:
    """The balance in which u and v have the same unit.

    Each cone is read as the matrix [u r; r v], whose two axes take a unit each. The objective counts as one more
    row, since in xᵀQx + qᵀx nothing else sets a size.
    """
    first, lengths = products(conic)
    if not (first.size or conic.cones.triples):
        return NO_BALANCE
    cones, places, corners = _as_matrices(conic.cones, first, lengths)
    count, turned = len(cones.centre), _mapped(sums_and_differences(first, len(conic.b)), conic)
    data = sp.vstack(
        [sp.csr_array(np.append(conic.c, 0.0)[None]), sp.hstack([turned.A, turned.b[:, None]])], format="csr"
    )
    data.data = np.clip(data.data, -_SQUARABLE, _SQUARABLE) ** 2
    gathering = sp.csr_array(
        (np.ones(data.shape[0]), (np.append(0, places), np.arange(data.shape[0]))), (count, data.shape[0])
    )
    data = sp.csc_array(gathering @ data).sqrt()
    data.eliminate_zeros()
    sizes = Conic(data[:, :-1], data[:, [-1]].toarray().ravel(), conic.c, cones)
    own, shares = np.full(count, owners.max() + 1), np.full(count, 0.5)
    own[places] = owners
    shares[corners[len(first) :] + 1] = [1.0] * conic.cones.exp + list(conic.cones.power)
    units = scaling.block_units(sizes, own, variables, shares)[0]
    return Balance(conic.cones, first, _rounded(np.sqrt(units[corners] / units[corners + 2])))


def from_entries(conic: Conic, matrices: Sequence[MatrixVariable]) -> Balance:
    """The balance of the exponential cones, when each unknown has the unit that the other cones give it."""
    cones, first = conic.cones, products(conic)[0]
    end = len(conic.b) - 3 * cones.triples
    if not (cones.exp and conic.A[:end].nnz):
        return NO_BALANCE
    others = Conic(conic.A[:end], conic.b[:end], 0 * conic.c, replace(cones, exp=0, power=()))
    terms = conic.row_terms(scaling.from_entries(others, matrices).primal(1.0)) + np.abs(conic.b)
    _, u, v = terms[end : end + 3 * cones.exp].reshape(-1, 3).T
    factors = np.ones(len(first) + cones.triples)
    factors[len(first) :][: cones.exp] = np.sqrt(np.divide(v, u, out=np.ones(cones.exp), where=u * v > 0))
    return Balance(cones, first, _rounded(factors))


def from_point(conic: Conic, x: np.ndarray) -> Balance:
    """The balance in which u and v are alike at a rough answer."""
    cones, (first, lengths), slack = conic.cones, products(conic), conic.b - conic.A @ x
    if not (first.size or cones.triples):
        return NO_BALANCE
    squares = [np.sum(slack[at + 2 : at + n] ** 2) / 4 for at, n in zip(first, lengths, strict=True)]
    exponential, power = np.split(slack[len(slack) - 3 * cones.triples :].reshape(-1, 3), [cones.exp])
    with np.errstate(all="ignore"):
        ratios = [
            _ratio(*_parts(slack, first), np.sqrt(squares), 0.5),
            _exponential_ratio(*exponential.T),
            _ratio(power[:, 0], power[:, 1], np.abs(power[:, 2]), np.array(cones.power)),
        ]
    factors = np.sqrt(np.nan_to_num(np.concatenate(ratios), nan=1.0))
    return Balance(cones, first, _rounded(np.clip(factors, 1 / _MOST_AT_A_POINT, _MOST_AT_A_POINT)))


def _ratio(u: np.ndarray, v: np.ndarray, mean: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    """v over u. The smaller of them may be lost in the solver's noise, and is then found from their weighted `mean`."""
    larger = np.maximum(u, v)
    needed = (mean / larger) ** (1 / np.where(u > v, 1 - share, share))
    smaller = np.maximum(needed, np.minimum(u, v) / larger - _NOISE)
    smaller = np.where((smaller > 0) & (smaller < 1) & (larger > 0), smaller, 1.0)
    return np.where(u > v, smaller, 1 / smaller)


def _exponential_ratio(x: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """v over u. Where one of them is lost in the solver's noise, the cone's boundary says what it should be."""
    noise = _NOISE * np.maximum(u, v)
    return np.where((u > noise) & (v > noise), v / u, np.where(u > noise, np.exp(x / u), v / noise))


def triple_starts(cones: Cones) -> np.ndarray:
    return len(cones.centre) - 3 * np.arange(cones.triples, 0, -1)


def products(conic: Conic) -> tuple[np.ndarray, np.ndarray]:
    """The first rows and the lengths of the cones in which u and v have no unknown in common."""
    lengths = np.array(conic.cones.soc, dtype=int)
    first = (conic.cones.linear + np.cumsum(lengths) - lengths)[lengths > 2]
    if not first.size:
        return first, first
    rows, b = sp.csr_array(conic.A), conic.b
    u, v = (abs(rows[first] + sign * rows[first + 1]).sign() for sign in (1, -1))
    filled = [
        (own.sum(axis=1) > 0) | (b[first] + sign * b[first + 1] != 0) for own, sign in ((u, 1), (v, -1))
    ]
    apart = filled[0] & filled[1] & (u.multiply(v).sum(axis=1) == 0)
    return first[apart], lengths[lengths > 2][apart]


def sums_and_differences(first: np.ndarray, count: int) -> sp.csc_array:
    """The map that puts the sum of two rows into the `first` of them, and their difference into the second."""
    diagonal = np.ones(count)
    diagonal[first + 1] = -1
    places = np.concatenate([first, first + 1]), np.concatenate([first + 1, first])
    return sp.csc_array(
        sp.diags_array(diagonal) + sp.csc_array((np.ones(2 * len(first)), places), (count, count))
    )


def _mapped(T: sp.csc_array, conic: Conic) -> Conic:
    A = sp.csc_array(T @ conic.A)
    A.eliminate_zeros()
    A.sort_indices()
    return replace(conic, A=A, b=T @ conic.b)


def _as_matrices(
    cones: Cones, first: np.ndarray, lengths: np.ndarray
) -> tuple[Cones, np.ndarray, np.ndarray]:
    """Cones with a new first row, and a 2 × 2 matrix for each product and each triple. Also returns the place of
    each old row in them, and the first row of each such matrix.
    """
    inside = np.repeat(first - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    outside, count = np.ones(len(cones.centre), dtype=bool), len(first) + cones.triples
    outside[inside] = False
    places, start = np.cumsum(outside), 1 + cones.linear + sum(cones.soc) - len(inside)
    places[places >= start] += 3 * count
    corners = start + 3 * np.arange(count)
    paired, exponential, power = np.split(corners, [len(first), len(first) + cones.exp])
    places[inside] = np.repeat(paired + 1, lengths)
    places[first], places[first + 1] = paired, paired + 2
    triples = np.vstack([exponential[:, None] + [1, 0, 2], power[:, None] + [0, 2, 1]])
    places[len(places) - triples.size :] = triples.ravel()
    sides = np.array(cones.soc, dtype=int)
    remaining = tuple(sides[outside[cones.linear + np.cumsum(sides) - sides]].tolist())
    return (
        Cones(cones.zero + 1, cones.nonneg, remaining, (2,) * count + cones.psd, sparse=cones.sparse),
        places,
        corners,
    )


def _parts(vector: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (vector[first] + vector[first + 1]) / 2, (vector[first] - vector[first + 1]) / 2


def _rounded(factors: np.ndarray) -> np.ndarray:
    exponents = np.round(np.log2(factors))
    return np.exp2(np.where(np.abs(exponents) < np.log2(_HARMLESS), 0.0, exponents))
