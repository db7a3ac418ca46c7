"""A large sparse matrix as runs of rows, each of which fits the cache and can have a thread of its own.

SciPy puts each entry straight into its place, and in a matrix of millions nearly every such write misses the cache.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from problems.numerics.threads import on_two_threads

_ENTRIES = 2**18  # that are worked on at once
_MOST_STRIPES = 256  # so that a byte numbers them, which NumPy sorts in one pass
_Result = TypeVar("_Result")
_Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values


@dataclass(frozen=True)
class Stripes:
    """A square matrix. Its `parts` have sorted indices and no stored zero, and all but the last are equally high."""

    parts: list[sp.csr_array]

    @classmethod
    def summed(cls, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, size: int) -> "Stripes":
        """Repeated entries add up. The stripes' height depends on `size` and the number of entries alone."""
        count = min(len(rows) // _ENTRIES + 1, _MOST_STRIPES)
        runs = [slice(k, k + _ENTRIES) for k in range(0, len(rows) or 1, _ENTRIES)]
        return cls._gathered(
            lambda run: (rows[run], columns[run], values[run]), runs, size, -(-size // count)
        )

    def transposed(self) -> "Stripes":
        height, size = self.parts[0].shape

        def entries(index: int) -> _Entries:
            part = self.parts[index]
            rows = np.arange(index * height, index * height + part.shape[0], dtype=part.indices.dtype)
            return part.indices, rows.repeat(np.diff(part.indptr)), part.data

        return self._gathered(entries, range(len(self.parts)), size, height)

    def each(self, work: Callable[..., _Result], *others: "Stripes") -> list[_Result]:
        """The work on each part and those of the `others`, which is also given the number of their first row."""
        height = self.parts[0].shape[0]
        return on_two_threads(
            lambda k: work(*(matrix.parts[k] for matrix in (self, *others)), k * height),
            range(len(self.parts)),
        )

    def whole(self) -> sp.csr_array:
        return sp.vstack(self.parts, format="csr")

    @classmethod
    def _gathered(
        cls, entries: Callable[[Any], _Entries], runs: Sequence[Any], size: int, height: int
    ) -> "Stripes":
        count = -(-size // height)
        if count == len(runs) == 1:
            return cls([_matrix(*entries(runs[0]), (size, size))])

        def dealt(run: Any) -> list[_Entries]:
            """A run's entries for each stripe, in their order."""
            rows, columns, values = entries(run)
            stripes = (rows // height).astype(np.uint8)
            order = stripes.argsort(kind="stable")
            cuts = stripes.take(order).searchsorted(np.arange(1, count, dtype=np.uint8))
            return list(zip(*(np.split(x.take(order), cuts) for x in (rows, columns, values)), strict=True))

        def part(index: int) -> sp.csr_array:
            rows, columns, values = map(np.concatenate, zip(*(hand[index] for hand in hands), strict=True))
            rows -= index * height
            return _matrix(rows, columns, values, (min(height, size - index * height), size))

        hands = on_two_threads(dealt, runs)
        return cls(on_two_threads(part, range(count)))


def _matrix(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> sp.csr_array:
    matrix = sp.csr_array((values, (rows, columns)), shape=shape)
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return matrix
