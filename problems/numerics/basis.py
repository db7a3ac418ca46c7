"""A growing set of long vectors, stored so that it can become a matrix without a second copy."""

from typing import Literal

import numpy as np

_SLAB = 30_000  # entries of each vector; so large a slab goes back to the system when it is freed
_TILE = 2_000  # of a slab: thin products are fastest on a piece that stays in the cache


class Basis:
    """The vectors are rows, `size` of them so far."""

    def __init__(self, length: int, capacity: int) -> None:
        self.length, self.capacity, self.size = length, capacity, 0
        self._tiles: list[tuple[slice, np.ndarray]] = []
        for start in range(0, length, _SLAB):
            slab = np.empty((capacity, min(_SLAB, length - start)))
            for first in range(0, slab.shape[1], _TILE):
                tile = slab[:, first : first + _TILE]
                self._tiles.append((slice(start + first, start + first + tile.shape[1]), tile))

    def append(self, block: np.ndarray) -> None:
        for part, tile in self._tiles:
            tile[self.size : self.size + len(block)] = block[:, part]
        self.size += len(block)

    def rows(self, first: int, last: int) -> np.ndarray:
        return np.hstack([tile[first:last] for _, tile in self._tiles])

    def products(self, block: np.ndarray, first: int = 0, last: int | None = None) -> np.ndarray:
        """The inner products of the block's rows with the vectors, or with a range of them."""
        chosen = slice(first, self.size if last is None else last)
        return np.sum([block[:, part] @ tile[chosen].T for part, tile in self._tiles], axis=0)

    def gram(self) -> np.ndarray:
        """The inner products of the vectors with one another."""
        return sum((tile[: self.size] @ tile[: self.size].T for _, tile in self._tiles), np.zeros(()))

    def combined(self, coefficients: np.ndarray, order: Literal["C", "F"] = "C") -> np.ndarray:
        """A combination of the vectors for each row of coefficients."""
        block = np.empty((len(coefficients), self.length), order=order)
        for part, tile in self._tiles:
            block[:, part] = coefficients @ tile[: self.size]
        return block

    def take_out(self, block: np.ndarray, first: int = 0) -> None:
        """Subtract from the block, in place, its projection on the orthonormal vectors from `first` on."""
        coefficients = self.products(block, first)
        for part, tile in reversed(self._tiles):
            if len(block) > 2:
                block[:, part] -= coefficients @ tile[first : self.size]
            else:  # BLAS's matrix product is slow on so thin a block
                for row, factors in zip(block, coefficients, strict=True):
                    row[part] -= factors @ tile[first : self.size]

    def as_columns(self, choice: np.ndarray) -> np.ndarray:
        """The vectors as columns, times a matrix or in the order of an index. The basis gives up its memory."""
        matrix = np.empty((self.length, choice.shape[-1]))
        while self._tiles:
            part, tile = self._tiles.pop()
            if choice.ndim == 2:
                np.matmul(tile[: self.size].T, choice, out=matrix[part])
            else:
                matrix[part] = tile[choice].T
        return matrix
