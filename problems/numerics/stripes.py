"""A large sparse matrix as runs of rows, each of which fits the cache and can have a thread of its own.

SciPy puts each entry straight into its place, and in a matrix of millions nearly every such write misses the cache.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from problems.numerics.filling import Filling
from problems.numerics.threads import collect_from_two_threads, on_two_threads

_ENTRIES = 2**18  # that are worked on at once
_MOST_STRIPES = 256  # so that a byte numbers them, which NumPy sorts in one pass
_Result = TypeVar("_Result")
_Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values


@dataclass(frozen=True)
class Stripes:
    """A square matrix of side `size`, with at most `entries` stored.

    `part(first)` makes the `height` rows from `first` on, with sorted indices and no stored zero. Parts are made
    when they are needed and are not kept, as fresh memory costs about as much as the work on it.
    """

    part: Callable[[int], sp.csr_array]
    size: int
    height: int
    entries: int

    @classmethod
    def summed(cls, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, size: int) -> "Stripes":
        """Repeated entries add up, and unsigned `values` are counts."""
        count = min(len(rows) // _ENTRIES + 1, _MOST_STRIPES)
        height = -(-size // count)
        hands = on_two_threads(
            lambda run: _dealt((rows[run], columns[run], values[run]), size, height),
            [slice(k, k + _ENTRIES) for k in range(0, len(rows) or 1, _ENTRIES)],
        )
        return cls._gathered(hands, size, height, len(rows))

    def with_transpose(self) -> tuple["Stripes", "Stripes"]:
        """The same matrix with its parts kept, and its transpose."""
        size, height = self.size, self.height

        def turned(part: sp.csr_array, first: int) -> tuple[sp.csr_array, list[_Entries]]:
            rows = np.arange(first, first + part.shape[0], dtype=part.indices.dtype)
            return part, _dealt((part.indices, rows.repeat(np.diff(part.indptr)), part.data), size, height)

        parts, hands = zip(*self.each(turned), strict=True)
        kept = replace(self, part=lambda first: parts[first // height])
        return kept, self._gathered(hands, size, height, self.entries)

    def mapped(self, work: Callable[..., sp.csr_array], *others: "Stripes") -> "Stripes":
        """The matrix whose parts are the results of `each`. It may have the entries of all, and a diagonal."""
        entries = sum(matrix.entries for matrix in (self, *others)) + self.size
        return replace(self, part=self._on_parts(work, others), entries=entries)

    def each(self, work: Callable[..., _Result], *others: "Stripes") -> list[_Result]:
        """The work on each part and those of the `others`, which is also given the number of their first row."""
        return on_two_threads(self._on_parts(work, others), range(0, self.size, self.height))

    def whole(self) -> sp.csr_array:
        if self.height >= self.size:
            return self.part(0)
        index = sp.get_index_dtype(maxval=max(self.entries, self.size))
        data, indices, starts = Filling(self.entries), Filling(self.entries), Filling(self.size + 1)
        starts.append(np.zeros(1, index))

        def collect(part: sp.csr_array) -> None:
            starts.append(np.add(part.indptr[1:], len(data), dtype=index))
            indices.append(part.indices.astype(index, copy=False))
            data.append(part.data)

        collect_from_two_threads(self.part, range(0, self.size, self.height), collect)
        W = sp.csr_array((data.entries, indices.entries, starts.entries), shape=(self.size, self.size))
        W.has_canonical_format = True
        return W

    def _on_parts(
        self, work: Callable[..., _Result], others: tuple["Stripes", ...]
    ) -> Callable[[int], _Result]:
        return lambda first: work(*(matrix.part(first) for matrix in (self, *others)), first)

    @classmethod
    def _gathered(cls, hands: Sequence[list[_Entries]], size: int, height: int, entries: int) -> "Stripes":
        def part(first: int) -> sp.csr_array:
            pieces = zip(*(hand[first // height] for hand in hands), strict=True)
            rows, columns, values = map(np.concatenate, pieces)
            values = values.astype(np.promote_types(values.dtype, np.uint32), copy=False)
            shape = min(height, size - first), size
            matrix = sp.csr_array((values, (rows.astype(columns.dtype), columns)), shape=shape)
            if not matrix.data.all():
                matrix.eliminate_zeros()
            return matrix

        return cls(part, size, height, entries)


def _dealt(entries: _Entries, size: int, height: int) -> list[_Entries]:
    """The entries of each stripe in their order, with rows that count from the stripe's first."""
    if height >= size:
        return [entries]
    rows, columns, values = entries
    stripes = rows // height
    rows, stripes = (rows - stripes * height).astype(np.min_scalar_type(height)), stripes.astype(np.uint8)
    if values.dtype.kind == "u":  # counts mostly fit a byte
        values = values.astype(np.min_scalar_type(values.max(initial=0)))
    order = stripes.argsort(kind="stable")
    cuts = stripes.searchsorted(np.arange(1, -(-size // height), dtype=np.uint8), sorter=order).tolist()
    rows, columns, values = (x.take(order) for x in (rows, columns, values))
    return [(rows[a:b], columns[a:b], values[a:b]) for a, b in pairwise([0, *cuts, len(order)])]
