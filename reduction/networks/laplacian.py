"""What a network's L must be, and whether it is directed."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from reduction.errors import InputError
from reduction.networks.arrays import MatrixLike, read_only, real_square

_ROW_SUM_ROUNDING = 1e-8  # of a row's entries: what half of double precision leaves of a zero sum
_ASYMMETRY_ROUNDING = 1e-10  # opposite arcs that differ by a smaller share are one edge
_SAMPLED_ENTRIES = 32


class Laplacian(NamedTuple):
    """A read-only matrix in canonical form, with the sum of each row's weights on its diagonal."""

    matrix: sp.csr_array
    directed: bool

    @classmethod
    def checked(cls, value: MatrixLike) -> "Laplacian":
        """It works on the stored entries, as each operation on a whole large matrix costs a copy of it."""
        L = real_square("L", value)
        degrees, sums, positive = L.diagonal(), L.sum(axis=1), L.data > 0
        if np.count_nonzero(positive) > np.count_nonzero(degrees > 0):
            entries = L.tocoo()
            wrong = np.flatnonzero((entries.row != entries.col) & positive)
            raise InputError(
                f"L has a positive entry in row {entries.row[wrong[0]] + 1}, column {entries.col[wrong[0]] + 1}, "
                "which is a negative weight. For an adjacency matrix W, pass diag(W·1) − W"
            )
        sizes = np.abs(degrees) + (degrees - sums)
        if (wrong := np.flatnonzero(np.abs(sums) > _ROW_SUM_ROUNDING * sizes)).size:
            raise InputError(
                f"row {wrong[0] + 1} of L sums to {sums[wrong[0]]:.6g}; a Laplacian's rows sum to 0"
            )
        mirrored = None if _shows_a_direction(L) else _mirrored(L)
        L.data = L.data.copy() if mirrored is None else (L.data + mirrored) / 2
        # The positive entries are the diagonal, one in each row that has any. It becomes the sum of the weights.
        starts = L.indptr[:-1][degrees > 0] - np.arange(np.count_nonzero(degrees))
        L.data[positive] = -np.add.reduceat(L.data[~positive], starts)
        return cls._finite(L, mirrored is None)

    @classmethod
    def built(cls, L: sp.csr_array, symmetric: bool) -> "Laplacian":
        """Of what `laplacian` has made from weights that are not negative, and are known to be `symmetric` or not."""
        return cls._finite(L, not symmetric) if symmetric or _shows_a_direction(L) else cls.checked(L)

    @classmethod
    def _finite(cls, L: sp.csr_array, directed: bool) -> "Laplacian":
        # No weight is larger than its row's sum.
        if not np.isfinite(L.data.max(initial=0.0)):
            raise InputError("L has an entry that is NaN or infinite")
        read_only(L.data)
        return cls(L, directed)


def unbalanced_rows(L: sp.csr_array) -> np.ndarray:
    """Those that do not sum to 0."""
    return np.flatnonzero(np.abs(L.sum(axis=1)) > _ROW_SUM_ROUNDING * abs(L).sum(axis=1))


def _shows_a_direction(L: sp.csr_array) -> bool:
    """Whether a few entries do, which saves the transpose of most directed networks."""
    if not L.nnz:
        return False
    places = np.linspace(0, L.nnz - 1, _SAMPLED_ENTRIES).astype(int)
    rows, columns = L.indptr.searchsorted(places.astype(L.indptr.dtype), "right") - 1, L.indices[places]
    return not np.allclose(L[columns, rows], L.data[places], _ASYMMETRY_ROUNDING, 0)


def _mirrored(L: sp.csr_array) -> np.ndarray | None:
    """The stored entries of the transpose, if they are those of L to rounding."""
    T = L.T.tocsr()
    if not (np.array_equal(L.indptr, T.indptr) and np.array_equal(L.indices, T.indices)):
        return None
    alike = np.array_equal(L.data, T.data) or np.allclose(T.data, L.data, _ASYMMETRY_ROUNDING, 0)
    return T.data if alike else None
