"""Repeated products of a sparse matrix with blocks of a few long columns."""

import numpy as np
import scipy.sparse as sp

_IRREGULAR = 0.35  # the share of rows that differ in length from the one before
_SHORT = 8  # entries in a row, on average


class ByColumns:
    """A matrix that multiplies one column at a time, which is up to twice as fast as SciPy's product with a thin block.

    The products are stored by columns, and the blocks should be.
    """

    ndim = 2

    def __init__(self, matrix: sp.sparray) -> None:
        rows = sp.csr_array(matrix)
        if max(rows.nnz, *rows.shape) < 2**31:
            rows = sp.csr_array((rows.data, *sp.safely_cast_index_arrays(rows, np.int32)), shape=rows.shape)
        # The processor cannot foresee the ends of short irregular rows, and a list of entries has none.
        irregular = np.count_nonzero(np.diff(rows.indptr, 2)) > _IRREGULAR * rows.shape[0]
        # Listed by columns, no entry waits for the sum of the one before.
        self._matrix = rows.tocsc().tocoo() if irregular and rows.nnz < _SHORT * rows.shape[0] else rows

    def __matmul__(self, block: np.ndarray) -> np.ndarray:
        if block.ndim == 1:
            return self._matrix @ block
        kind = np.result_type(self._matrix.dtype, block.dtype)
        product = np.empty((self._matrix.shape[0], block.shape[1]), kind, order="F")
        for result, column in zip(product.T, block.T, strict=True):
            result[:] = self._matrix @ column
        return product


def inner(first: np.ndarray, second: np.ndarray) -> float:
    """The sum of the products of their entries. `np.vdot` would copy blocks that are stored by columns."""
    return float(first.ravel("F") @ second.ravel("F"))
