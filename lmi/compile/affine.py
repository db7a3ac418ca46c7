"""Arrays of affine functions, held sparsely. Time and memory follow the terms, and not the shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.compile import numbers
from lmi.conic.patterns import MOST_DENSITY
from lmi.deadlines import check_deadline
from lmi.model.expressions import LARGE, is_large
from lmi.solvers.memory import require_room_for_terms

Shape = tuple[int, ...]
_LEAST_DENSE = 10_000  # pairs of terms; a smaller product gains nothing from dense arithmetic
_LARGEST_KEY = 2**62


@dataclass(eq=False, slots=True)
class Affine:
    """The sum over its terms of `coefficient` × `unknown`, each added to one `entry` of an array of this `shape`.

    Entries are counted in C's order. The unknowns are real and counted from 1, and 0 stands for the constant 1.
    `magnitude` sums the sizes of all that went into a coefficient, and so measures its rounding. The terms are
    `ordered` if they are sorted by entry and then by unknown, and no such pair comes twice.
    """

    shape: Shape
    entry: np.ndarray
    unknown: np.ndarray
    coefficient: np.ndarray
    magnitude: np.ndarray
    ordered: bool = False

    @classmethod
    def constant(cls, value: Any, exact: bool) -> "Affine":
        if sp.issparse(value):
            value = value.tocoo()
            entry, data, ordered = _flat(value.coords, value.shape), value.data, False
        else:
            value = np.asarray(value)
            require_room_for_terms(int(np.count_nonzero(value)) if is_large(value.shape) else 0)
            entry = np.flatnonzero(value)
            data, ordered = value.flat[entry], True
        floats = numbers.rounded(data)
        floats = floats.astype(complex if floats.dtype.kind == "c" else float, copy=False)
        coefficient = numbers.exactly(data) if exact else floats
        return cls(value.shape, entry, np.zeros_like(entry), coefficient, np.abs(floats), ordered)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def exact(self) -> bool:
        return self.coefficient.dtype == object

    @property
    def is_sparse(self) -> bool:
        """Whether it is large, and most of its entries have no term."""
        return self.size > LARGE and len(self.entry) <= MOST_DENSITY * self.size

    @property
    def is_constant(self) -> bool:
        return not self.unknown.any()

    @property
    def is_complex(self) -> bool:
        return numbers.is_complex(self.coefficient)

    def at(self, point: np.ndarray) -> np.ndarray:
        """The values in floating point, where `point` holds 1 and then the unknowns."""
        terms = numbers.rounded(self.coefficient) * point[self.unknown]
        values = np.zeros(self.size, terms.dtype)
        np.add.at(values, self.entry, terms)
        return values.reshape(self.shape)

    def compactly_at(self, point: np.ndarray) -> Any:
        """The same, but a large matrix with few terms is a sparse array."""
        if len(self.shape) != 2 or not self.is_sparse:
            return self.at(point)
        return sp.csr_array(
            (numbers.rounded(self.coefficient) * point[self.unknown], self.coordinates), self.shape
        )

    def data(self) -> np.ndarray:
        """A constant as a dense array of its own kind of numbers."""
        own = self.merged()
        values = np.full(self.size, self._number(0), own.coefficient.dtype)
        values[own.entry] = own.coefficient
        return values.reshape(self.shape)

    # Terms.

    def terms(self, kept: np.ndarray) -> "Affine":
        """With the terms that a mask keeps."""
        return self._picked(self.shape, self.entry[kept], kept, self.ordered)

    def grouping(self) -> tuple[np.ndarray, np.ndarray]:
        """The order that sorts the terms, and where in that order each new pair of an entry and an unknown starts."""
        width = int(self.unknown.max(initial=0)) + 1
        if self.size * width < _LARGEST_KEY:
            order = np.argsort(self.entry * width + self.unknown, kind="stable")
        else:
            order = np.lexsort((self.unknown, self.entry))
        entry, unknown, new = self.entry[order], self.unknown[order], np.ones(len(order), bool)
        new[1:] = (entry[1:] != entry[:-1]) | (unknown[1:] != unknown[:-1])
        return order, np.flatnonzero(new)

    def merged(self, grouping: tuple[np.ndarray, np.ndarray] | None = None) -> "Affine":
        """Ordered. A coefficient that cancels stays as a zero, with its magnitude."""
        if self.ordered or len(self.entry) < 2:
            return self
        order, starts = grouping or self.grouping()
        sums = (np.add.reduceat(part[order], starts) for part in (self.coefficient, self.magnitude))
        first = order[starts]
        return Affine(self.shape, self.entry[first], self.unknown[first], next(sums), next(sums), True)

    def with_coefficients(self, coefficient: np.ndarray, magnitude: np.ndarray | None = None) -> "Affine":
        magnitude = self.magnitude if magnitude is None else magnitude
        return Affine(self.shape, self.entry, self.unknown, coefficient, magnitude, self.ordered)

    def _picked(self, shape: Shape, entry: np.ndarray, terms: np.ndarray, ordered: bool = False) -> "Affine":
        return Affine(
            shape, entry, self.unknown[terms], self.coefficient[terms], self.magnitude[terms], ordered
        )

    def _number(self, value: Any) -> Any:
        return numbers.exactly(value).item() if self.exact else float(value)

    # Rearrangements.

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        if len(self.shape) == 2:
            return np.divmod(self.entry, self.shape[1] or 1)
        return (
            np.unravel_index(self.entry, self.shape)
            if self.shape and self.size
            else (self.entry,) * len(self.shape)
        )

    def moved(self, shape: Shape, coordinates: Sequence[np.ndarray]) -> "Affine":
        """With each term at new coordinates. Terms that meet add up."""
        entry = _flat(coordinates, shape) if shape else np.zeros_like(self.entry)
        return Affine(shape, entry, self.unknown, self.coefficient, self.magnitude)

    def reshape(self, shape: Shape) -> "Affine":
        return Affine(shape, self.entry, self.unknown, self.coefficient, self.magnitude, self.ordered)

    @property
    def flat(self) -> "Affine":
        return self.reshape((self.size,))

    @property
    def column(self) -> "Affine":
        return self.reshape((self.size, 1))

    def transpose(self, axes: Sequence[int]) -> "Affine":
        coordinates = self.coordinates
        return self.moved(tuple(self.shape[axis] for axis in axes), [coordinates[axis] for axis in axes])

    @property
    def T(self) -> "Affine":
        return self.transpose(range(len(self.shape))[::-1]) if len(self.shape) > 1 else self

    def take(self, entries: np.ndarray) -> "Affine":
        """An array of the shape of `entries`, which number those of this one."""
        own = self.merged()
        places, terms = _matches(entries.ravel(), own.entry)
        return own._picked(entries.shape, places, terms, ordered=True)

    def __getitem__(self, key: Any) -> "Affine":
        return self.take(np.asarray(np.arange(self.size).reshape(self.shape)[key]))

    def broadcast(self, shape: Shape) -> "Affine":
        if shape == self.shape or not len(self.entry) or math.prod(shape) == self.size:
            return self.reshape(shape)
        require_room_for_terms(math.prod(shape))
        return self.take(np.broadcast_to(np.arange(self.size).reshape(self.shape), shape))

    def sum(self, axes: Sequence[int] | None = None) -> "Affine":
        kept = [axis for axis in range(len(self.shape)) if axes is not None and axis not in axes]
        coordinates = self.coordinates if kept else ()
        return self.moved(tuple(self.shape[axis] for axis in kept), [coordinates[axis] for axis in kept])

    def diagonal(self, offset: int = 0) -> "Affine":
        """Of the last two axes."""
        rows, columns = self.coordinates[-2:]
        on = self.terms(columns - rows == offset)
        *batch, rows, columns = on.coordinates
        length = min(self.shape[-2] + min(offset, 0), self.shape[-1] - max(offset, 0))
        return on.moved((*self.shape[:-2], length), [*batch, np.minimum(rows, columns)])

    def as_diagonal(self, offset: int = 0) -> "Affine":
        side = self.size + abs(offset)
        return self.moved((side, side), [self.entry - min(offset, 0), self.entry + max(offset, 0)])

    # Arithmetic. In a product, one factor must be constant.

    @property
    def real(self) -> "Affine":
        return self._part(numbers.real_part(self.coefficient))

    @property
    def imag(self) -> "Affine":
        return self._part(numbers.imaginary_part(self.coefficient))

    def _part(self, part: np.ndarray) -> "Affine":
        return self.with_coefficients(part).terms(part.astype(bool) | ~self.coefficient.astype(bool))

    def conj(self) -> "Affine":
        return self.with_coefficients(numbers.conjugate(self.coefficient))

    def __neg__(self) -> "Affine":
        return self.with_coefficients(-self.coefficient)

    def __add__(self, other: "Affine | float") -> "Affine":
        return total([self, other if isinstance(other, Affine) else Affine.constant(other, self.exact)])

    def __sub__(self, other: "Affine | float") -> "Affine":
        return self + -other

    def __mul__(self, other: "Affine | float") -> "Affine":
        if not isinstance(other, Affine):
            return self.with_coefficients(self.coefficient * self._number(other), self.magnitude * abs(other))
        shape = _common_shape([self, other])
        whole, part = (self, other) if self.size >= other.size else (other, self)
        whole, part = whole.broadcast(shape), part.merged()
        if part.size == whole.size:
            sources = whole.entry
        elif part.size == 1:
            sources = np.zeros_like(whole.entry)
        else:
            aligned = whole.coordinates[len(shape) - len(part.shape) :]
            sources = _flat([own * (n > 1) for own, n in zip(aligned, part.shape, strict=True)], part.shape)
        first, second = _matches(sources, part.entry)
        return _products(shape, whole.entry[first], whole, first, part, second)

    def __matmul__(self, other: "Affine") -> "Affine":
        """Of two matrices, or of two batches of the same shape."""
        left, right = self.merged(), other.merged()
        inner, width = right.shape[-2:]
        shape = (*left.shape[:-1], width)
        if not (left.size and right.size):
            return left._picked(shape, left.entry[:0], left.entry[:0])
        rows, columns = np.divmod(left.entry, inner)
        wanted, (held, places) = rows // left.shape[-2] * inner + columns, np.divmod(right.entry, width)
        if len(shape) == 2 and not left.exact and len(wanted) * len(held) > _LEAST_DENSE:
            pairs = np.bincount(wanted, minlength=inner) @ np.bincount(held, minlength=inner)
            if (product := _dense_product(left, right, int(pairs))) is not None:
                return product
        first, second = _matches(wanted, held)
        return _products(shape, rows[first] * width + places[second], left, first, right, second)


def total(parts: Sequence[Affine]) -> Affine:
    shape = _common_shape(parts)
    return _together(shape, [part.broadcast(shape) for part in parts])


def concatenate(parts: Sequence[Affine], axis: int = 0) -> Affine:
    starts = np.cumsum([0, *(part.shape[axis] for part in parts)]).tolist()
    shape = (*parts[0].shape[:axis], starts[-1], *parts[0].shape[axis + 1 :])
    placed = []
    for part, start in zip(parts, starts, strict=False):
        coordinates = list(part.coordinates)
        coordinates[axis] = coordinates[axis] + start
        placed.append(part.moved(shape, coordinates))
    return _together(shape, placed)


def block_matrix(rows: Sequence[Sequence[Affine]]) -> Affine:
    return concatenate([concatenate(row, axis=1) for row in rows])


def embedded(M: Affine) -> Affine:
    """A real matrix as it is. For X + iY it is [X −Y; Y X], which has each eigenvalue and singular value twice."""
    if not M.is_complex:
        return M
    X, Y = M.real, M.imag
    return block_matrix([[X, -Y], [Y, X]])


def _together(shape: Shape, parts: Sequence[Affine]) -> Affine:
    parts = [part for part in parts if len(part.entry)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    fields = zip(*((p.entry, p.unknown, p.coefficient, p.magnitude) for p in parts), strict=True)
    entry, unknown, coefficient, magnitude = map(np.concatenate, fields)
    return Affine(shape, entry, unknown, coefficient, magnitude)


def _common_shape(parts: Sequence[Affine]) -> Shape:
    shapes = {part.shape for part in parts}
    return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


def _flat(coordinates: Sequence[np.ndarray], shape: Shape) -> np.ndarray:
    entry = coordinates[0].astype(np.int64, copy=False)
    for own, length in zip(coordinates[1:], shape[1:], strict=True):
        entry = entry * length + own
    return entry


def _matches(wanted: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of places at which `wanted` equals `held`, which is sorted."""
    starts = held.searchsorted(wanted)
    counts = held.searchsorted(wanted, side="right") - starts
    ends = counts.cumsum()
    require_room_for_terms(count := int(ends[-1]) if len(ends) else 0)
    check_deadline()
    return np.arange(len(wanted)).repeat(counts), np.arange(count) + (starts - ends + counts).repeat(counts)


def _products(
    shape: Shape, entry: np.ndarray, left: Affine, first: np.ndarray, right: Affine, second: np.ndarray
) -> Affine:
    if not (left.is_constant or right.is_constant):
        raise ValueError("it multiplies two variables; fix one factor and use lmi.iterate")
    return Affine(
        shape,
        entry,
        left.unknown[first] + right.unknown[second],
        left.coefficient[first] * right.coefficient[second],
        left.magnitude[first] * right.magnitude[second],
    )


def _dense_product(left: Affine, right: Affine, pairs: int) -> Affine | None:
    """The product by dense arithmetic, if that holds fewer numbers than there are `pairs` of terms."""
    if not left.is_constant:
        product = _dense_product(right.T.merged(), left.T, pairs) if right.is_constant else None
        return product and product.T
    if pairs < 2 * left.shape[0] * len(right.entry) / left.shape[1] + left.size:
        return None
    (rows, columns), count = right.coordinates, int(right.unknown.max(initial=0)) + 1
    keys, place = np.unique(columns * count + right.unknown, return_inverse=True)
    if pairs < 2 * sum(left.shape) * len(keys):
        return None
    require_room_for_terms(left.shape[0] * len(keys))
    factors = []
    for own, other in ((left.coefficient, right.coefficient), (left.magnitude, right.magnitude)):
        spread = np.zeros((right.shape[0], len(keys)), other.dtype)
        spread[rows, place] = other
        factors.append(left.with_coefficients(own).data() @ spread)
    coefficient, magnitude = factors
    rows, place = np.nonzero(magnitude)
    columns, unknown = np.divmod(keys[place], count)
    shape = (left.shape[0], right.shape[1])
    return Affine(
        shape, rows * shape[1] + columns, unknown, coefficient[rows, place], magnitude[rows, place], True
    )
