"""The unknowns and the cones into which a declaration is read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from lmi.compile.affine import Affine, Shape, concatenate, embedded
from lmi.compile.numbers import Unprovable, exactly
from lmi.compile.symmetry import Asymmetry, folded
from lmi.conic.compiled import IMPLIED
from lmi.conic.form import largest

_LARGEST_DENOMINATOR = 2**16  # of exponents that second-order cones state; the cones grow with its logarithm


@dataclass(frozen=True, eq=False)
class Block:
    """Real `rows` in a `cone`, which came from the constraint `name`.

    In "zero" and "nonnegative" the rows are a vector. In "semidefinite" and "definite" they are a matrix, of which
    the upper triangle is filled. In "second-order", "exponential" and "power" each line of a table is in one cone.
    A block is `lifted` if it states a function, whose own value decides whether a point is feasible. Of a large
    sparse matrix that is compared entry by entry, only the entries at `places` have a row.
    """

    name: str
    cone: str
    rows: Affine
    lifted: bool
    exponents: tuple[float, ...] = ()
    places: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The real unknowns of one variable, from `first` on: the entry of each, and whether it is an imaginary part.

    An auxiliary variable has no name. A `symmetric` one has an unknown for each entry of its upper triangle.
    """

    name: str | None
    shape: Shape
    first: int
    entries: np.ndarray
    imaginary: np.ndarray
    symmetric: bool = False


class ConeBuilder:
    """Collects unknowns and blocks, in floats or `exact` numbers. New blocks belong to the constraint `name`."""

    def __init__(self, exact: bool) -> None:
        self.exact, self.name, self.lifted, self.count = exact, IMPLIED, False, 0
        self.unknowns: list[Unknowns] = []
        self.blocks: list[Block] = []
        self.asymmetries: list[Asymmetry] = []
        self.form_signs: dict[int, int] = {}  # of each quadratic form, by the id of its atom

    def constant(self, value: Any) -> Affine:
        return Affine.constant(value, self.exact)

    def identity(self, side: int, multiple: Affine | None = None) -> Affine:
        return (multiple or self.constant(1.0)).reshape(()).broadcast((side,)).as_diagonal()

    def require_floats(self, reason: str) -> None:
        if self.exact:
            raise Unprovable(reason)

    # Unknowns.

    def variable(
        self, name: str | None, shape: Shape, entries: np.ndarray, imaginary: np.ndarray, mirrored: int = 0
    ) -> Affine:
        """If `mirrored` is 1 the entries come again across the diagonal, and if it is −1 their conjugates do."""
        unknown, is_real = self.count + 1 + np.arange(len(entries)), not imaginary.any()
        symmetric = bool(mirrored) and is_real and len(shape) == 2 and shape[0] > 1
        self.unknowns.append(Unknowns(name, shape, self.count + 1, entries, imaginary, symmetric))
        self.count += len(entries)
        ones = np.ones(len(entries))
        units = ones if is_real else np.where(imaginary, 1j, 1.0)
        X = Affine(shape, entries, unknown, exactly(units) if self.exact else units, ones, ordered=True)
        if not mirrored:
            return X
        above = X.terms(np.not_equal(*X.coordinates[-2:]))
        *batch, rows, columns = above.coordinates
        below = above.moved(shape, [*batch, columns, rows])
        return (X + (below if mirrored > 0 else below.conj())).merged()

    def new(self, shape: Shape = ()) -> Affine:
        entries = np.arange(math.prod(shape))
        return self.variable(None, shape, entries, np.zeros(len(entries), bool))

    def new_triangle(self, side: int, symmetric: bool = True) -> Affine:
        entries = np.flatnonzero(np.tri(side).T)
        return self.variable(None, (side, side), entries, np.zeros(len(entries), bool), int(symmetric))

    # Cones.

    def add(self, cone: str, rows: Affine, exponents: Sequence[float] = ()) -> None:
        if rows.size:
            self.blocks.append(Block(self.name, cone, rows.merged(), self.lifted, tuple(exponents)))

    def entrywise(self, cone: str, X: Affine, scalar: Affine | None = None) -> None:
        """For each entry of X plus the `scalar`. Of the entries that have no term, one stands for all."""
        if not X.is_sparse:
            return self.add(cone, (X if scalar is None else X + scalar).flat)
        places = np.unique(X.entry)
        if scalar is not None or not places.size:
            places = np.append(places, np.setdiff1d(np.arange(len(places) + 1), places)[0])
        rows = X.take(places) if scalar is None else X.take(places) + scalar
        self.blocks.append(Block(self.name, cone, rows.merged(), self.lifted, places=places))

    def zero(self, X: Affine) -> None:
        self.entrywise("zero", concatenate([X.flat.real, X.flat.imag]) if X.is_complex else X)

    def nonnegative(self, X: Affine) -> None:
        self.entrywise("nonnegative", X)

    def second_order(self, limits: Affine, vectors: Affine) -> None:
        """The length of each row of `vectors` is at most its limit."""
        if self.lifted and vectors.is_sparse and vectors.shape[0] == 1:
            vectors = vectors.take(np.unique(vectors.entry)[None])
        parts = [vectors.real, vectors.imag] if vectors.is_complex else [vectors]
        self.add("second-order", concatenate([limits.column, *parts], axis=1))

    def squares_below(self, vectors: Affine, u: Affine, v: Affine) -> None:
        """‖r‖² ≤ uv for each row r of `vectors`, with u and v nonnegative."""
        if np.isin(
            u.unknown, v.unknown
        ).any():  # u + v would lose the digits of the smaller, so make them alike
            u, v = u.broadcast(shape := np.broadcast_shapes(u.shape, v.shape)), v.broadcast(shape)
            first, second = (largest(X.entry, X.magnitude, X.size).reshape(shape) for X in (u, v))
            exponents = np.round(np.log2(np.where(first * second > 0, second / first, 1.0)) / 2)
            u, v = u * self.constant(2.0**exponents), v * self.constant(2.0**-exponents)
        self.second_order(u + v, concatenate([(u - v).column, vectors * 2], axis=1))

    def exponential(self, x: Affine, y: Affine, z: Affine) -> None:
        """y·exp(x/y) ≤ z, entry by entry."""
        self.add("exponential", _triples(x, y, z))

    def power(self, x: Affine, y: Affine, z: Affine, exponent: Any) -> None:
        """|z| ≤ x^α y^(1−α), entry by entry."""
        rows = _triples(x, y, z)
        self.add("power", rows, np.broadcast_to(np.ravel(exponent), rows.shape[:1]).tolist())

    def geometric_mean(self, z: Affine, factors: Sequence[Affine], weights: Sequence[Fraction]) -> None:
        """z is at most the weighted geometric mean of nonnegative factors, entry by entry.

        Weights that are small fractions need only second-order cones, which every solver takes. They also demand
        z ≥ 0, unless their denominator is a power of two. Otherwise it is |z| that is at most the mean.
        """
        shares = [weight / sum(weights) for weight in weights]
        denominator = math.lcm(*(share.denominator for share in shares))
        factors = [factor.broadcast(z.shape) for factor in factors]
        if denominator <= _LARGEST_DENOMINATOR:
            return self._tower(z, factors, [int(share * denominator) for share in shares])
        self.require_floats("an exponent that is no small fraction has no exact form in second-order cones")
        mean = factors[0]
        for count in range(2, len(factors) + 1):
            merged = z if count == len(factors) else self.new(z.shape)
            self.power(
                mean, factors[count - 1], merged, float(sum(shares[: count - 1]) / sum(shares[:count]))
            )
            mean = merged

    def _tower(self, z: Affine, factors: list[Affine], counts: list[int]) -> None:
        """With z itself, the counts sum to a power of two. Factors of odd count are paired, and all are halved."""
        length = 1 << (sum(counts) - 1).bit_length()
        items = [*zip(factors, counts, strict=True), (z, length - sum(counts))]
        while length > 1:
            odd = [factor.reshape((1, z.size)) for factor, count in items if count % 2]
            items, length = [(factor, count // 2) for factor, count in items if count > 1], length // 2
            means = z.reshape((1, z.size)) if length == 1 else self.new((len(odd) // 2, z.size))
            self.squares_below(means.column, concatenate(odd[::2]), concatenate(odd[1::2]))
            items += [(means[pair], 1) for pair in range(means.shape[0])]

    def semidefinite(self, M: Affine, strict: bool = False, what: str | None = None) -> None:
        """On the Hermitian part of M. With `what`, which describes it, M must be Hermitian."""
        self.add("definite" if strict else "semidefinite", self._upper_triangle(M, what, of_function=False))

    def require_hermitian(self, M: Affine, what: str) -> None:
        """For the argument of a function."""
        self._upper_triangle(M, what, of_function=True)

    def _upper_triangle(self, M: Affine, what: str | None, of_function: bool) -> Affine:
        upper, skew = folded(embedded(M), [own.first for own in self.unknowns])
        if what and len(skew.entry):
            self.asymmetries.append(Asymmetry(what, skew, M.is_complex, of_function))
        return upper


def _triples(*parts: Affine) -> Affine:
    shape = np.broadcast_shapes(*(part.shape for part in parts))
    return concatenate([part.broadcast(shape).column for part in parts], axis=1)
