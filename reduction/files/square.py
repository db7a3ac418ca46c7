"""What a square matrix stands for, by its signs and row sums."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import Matrix
from reduction.errors import InputError
from reduction.files.contents import check_size
from reduction.networks.arrays import real_sparse

_SUM_ROUNDING = 1e-9  # of a row's entries: a sum that misses by less is exact in floating point
_SAME_NUMBER = 1e-15  # equal but for the last bits of a double
_SINGLE_PRECISION = 1e-6  # what a sum of single-precision numbers may be off by
_WHOLE = 1e-14  # a decimal times its power of ten is this close to a whole number


@dataclass(frozen=True)
class Square:
    """A matrix as the file holds it, in floating point."""

    matrix: sp.csr_array
    labels: Sequence[str] | None = None

    @classmethod
    def of(cls, value: Matrix, labels: Sequence[str] | None = None) -> "Square":
        if value.ndim != 2 or value.shape[0] != value.shape[1]:
            raise InputError(f"the matrix has shape {value.shape}; a network needs a square one")
        if value.dtype.kind not in "biuf":
            raise InputError(f"the matrix holds {value.dtype} entries; it must be real")
        check_size(value.shape[0], value.size)
        entries = sp.coo_array(value.astype(float))
        if (wrong := np.flatnonzero(~np.isfinite(entries.data))).size:
            raise InputError(f"{_place(entries, wrong[0])} is {entries.data[wrong[0]]}, not a finite number")
        return cls(real_sparse("the matrix", entries), labels)

    def sign(self) -> int:
        """0 for weights, 1 for the signs of a Laplacian, and −1 for those of its negative."""
        entries, diagonal = self.matrix.tocoo(), self.matrix.diagonal()
        off = entries.row != entries.col
        negative, positive = (np.flatnonzero(off & (side * entries.data > 0)) for side in (-1, 1))
        if not negative.size:
            # A few negative loops in an adjacency matrix do not make it a system matrix.
            return -1 if diagonal.max() <= 0 and 2 * np.sum(diagonal < 0) >= len(diagonal) else 0
        if not positive.size and diagonal.min() >= 0 and diagonal.any():
            return 1
        odd = positive if diagonal.any() and 0 < positive.size < negative.size else negative
        raise InputError(
            f"{_place(entries, odd[0])} is {entries.data[odd[0]]:g}, which means a negative weight. Off the "
            "diagonal, an adjacency matrix has no negative entry and a Laplacian no positive one"
        )

    def rows_sum_to(self, total: float) -> bool:
        """Whether they do, as far as the digits that were stored can tell."""
        size = abs(self.matrix).sum(axis=1)
        miss = np.abs(self.matrix.sum(axis=1) - total)
        if np.all(miss <= _SUM_ROUNDING * size):
            return True
        if np.any(miss > 0.025 * size):
            return False
        slack = self.matrix.copy()
        slack.data = self._rounding()
        return bool(np.all(miss <= slack.sum(axis=1) + _SUM_ROUNDING * size))

    def _rounding(self) -> np.ndarray:
        """How far each entry may lie from the number that was printed."""
        entries = self.matrix.tocoo()
        values, off = np.abs(entries.data), entries.row != entries.col
        decades = 10.0 ** np.floor(np.log10(values))
        places = _decimals(values)
        # Whole numbers are exact. So is a diagonal with more decimals than the weights that it would sum.
        if places == 0 or _decimals(values[off]) < min(places, 4):
            return np.zeros(len(values))
        if _decimals(values / decades) > 7 and np.allclose(
            values.astype(np.float32), values, _SAME_NUMBER, 0
        ):
            return _SINGLE_PRECISION * values
        return 0.5 * np.maximum(10.0**-places, decades * 10.0 ** -_decimals(values / decades))


def _decimals(values: np.ndarray) -> int:
    for places in range(12):
        scaled = values * 10.0**places
        if np.allclose(np.round(scaled), scaled, _WHOLE, 0):
            return places
    return 300


def _place(entries: sp.coo_array, k: int) -> str:
    return f"the entry in row {entries.row[k] + 1}, column {entries.col[k] + 1}"
