"""A nearly orthonormal basis that grows by the steps of a block Lanczos method.

While the operator stays the same, a new block is orthogonal to all but the latest two, until rounding spoils that.
So the older vectors are read only when a random mixture of them shows an overlap. The span is the same either way,
and `gram` tells what is left of the overlaps.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import daxpy

from problems.numerics.basis import Basis

_WELL_CONDITIONED = 1e-8  # a block's Gram matrix resolves squared lengths down to this share
_NOT_NEW = 1e-13  # of a unit vector: what rounding leaves of a direction that the basis has
_OVERLAP = 1e-6  # of unit vectors: so little leaves the basis well conditioned
_MOSTLY_KEPT = 0.25  # of a squared length
_CANCELLED = 1e-4  # of a squared length: scaling up a smaller rest would scale up its rounding


class LanczosBasis(Basis):
    """The vectors are orthogonal to the columns of `null`, a basis of the consensus. `last` is the newest block."""

    def __init__(self, null: sp.csr_array, capacity: int) -> None:
        super().__init__(null.shape[0], capacity)
        self._null, self.last = null, np.zeros((0, self.length))
        self._foreseen: list[np.ndarray] = []
        self._mixture, self._rng = np.zeros(self.length), np.random.default_rng(0)

    @property
    def can_grow(self) -> bool:
        return 0 < len(self.last) <= self.capacity - self.size

    def deflate(self, block: np.ndarray) -> np.ndarray:
        """Take out the part along `null`, in place."""
        for row in block:
            if self._null.shape[1] == 1:
                row[:] = daxpy(self._null.data, row, a=-(row @ self._null.data))
            else:
                row -= self._null @ (row @ self._null)
        return block

    def foresee(self, coefficients: np.ndarray) -> None:
        """Prepare for a new operator, given the coefficients of its image of `last` in this basis.

        The next two blocks overlap the older vectors only along that image, so that they too are spared a full pass.
        """
        older = coefficients.copy()
        older[-len(self.last) :] = 0
        self._foreseen = [self.combined(np.linalg.qr(older)[0].T)] * 2

    def extend(self, block: np.ndarray) -> float:
        """Add what is new in the block, which is overwritten. Returns its length, as a geometric mean over the rows."""
        lengths = np.sqrt(np.vecdot(block, block))
        block = np.ascontiguousarray(block if lengths.all() else block[lengths > 0])
        lengths = lengths[lengths > 0]
        block *= 1 / lengths[:, None]
        if self._foreseen:
            overlaps = self._foreseen.pop()
            for row in block:
                row -= overlaps @ row @ overlaps
        block, kept = self._cleared(block, max(self.size - 2 * len(block), 0))
        length = _geometric_mean(lengths) * _geometric_mean(kept) ** 0.5
        if np.any(kept < _CANCELLED) or np.any(np.abs(block @ self._mixture) > _OVERLAP):
            for _ in range(3):  # one pass is not enough on real grids
                block, kept = self._cleared(block, 0)
                length *= _geometric_mean(kept) ** 0.5
                if np.all(kept > _MOSTLY_KEPT):
                    break
            else:
                block = block[kept > _MOSTLY_KEPT]
        self.last = block
        self.append(block)
        for row in block:
            self._mixture = daxpy(row, self._mixture, a=self._rng.standard_normal())
        return length

    def _cleared(self, block: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal rows without the vectors from `first` on, and the squared length that each had left."""
        self.take_out(block, first)
        self.deflate(block)  # last, or the recurrence would magnify what rounding leaves along `null`
        # BLAS's matrix product is slow on so few rows.
        values, vectors = np.linalg.eigh(
            np.vecdot(block[:, None], block) if len(block) <= 3 else block @ block.T
        )
        if not values.size or values[0] > max(_WELL_CONDITIONED * values[-1], _NOT_NEW**2):
            return (vectors / np.sqrt(values)).T @ block, values
        _, sizes, directions = np.linalg.svd(block, full_matrices=False)
        return directions[sizes > _NOT_NEW], sizes[sizes > _NOT_NEW] ** 2


def _geometric_mean(values: np.ndarray) -> float:
    return math.prod(value ** (1 / len(values)) for value in values.tolist())
