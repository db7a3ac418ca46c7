"""A growing set of long vectors, stored so that it can become a matrix without a second copy."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from itertools import starmap
from typing import Literal

import numpy as np

from problems.numerics.filling import in_small_pages
from problems.numerics.threads import shared

_SLAB = 30_000  # entries of each vector; a slab goes back to the system when it is freed
_TILE = 2_000  # of a slab: thin products are fastest on a piece that stays in the cache
_FEW = 4  # vectors, of which a whole slab stays in the cache
_ROUND, _JOBS = 40, 4  # so many tiles are summed in so many parts: few enough for Ctrl-C, and for the memory

_Pieces = list[tuple[slice, np.ndarray]]  # which entries of the vectors, and the room for them


class Basis:
    """The vectors are rows, `size` of them so far."""

    def __init__(self, length: int, capacity: int) -> None:
        self.length, self.capacity, self.size = length, capacity, 0
        self._helper = ThreadPoolExecutor(1) if length > _SLAB else None
        self._slabs: _Pieces = []
        self._tiles: _Pieces = []
        for start in range(0, length, _SLAB):
            slab = self._room(capacity, min(_SLAB, length - start))
            self._slabs.append((slice(start, start + slab.shape[1]), slab))
            for first in range(0, slab.shape[1], _TILE):
                tile = slab[:, first : first + _TILE]
                self._tiles.append((slice(start + first, start + first + tile.shape[1]), tile))

    def _room(self, rows: int, columns: int) -> np.ndarray:
        """Short vectors mostly get memory that was in use a moment ago, and is cheap in any pages."""
        empty = in_small_pages if self.length > _SLAB else np.empty
        return empty(rows * columns, np.dtype(float)).reshape(rows, columns)

    def append(self, block: np.ndarray) -> None:
        def store(index: int) -> None:
            part, slab = self._slabs[index]
            slab[self.size : self.size + len(block)] = block[:, part]

        shared(store, len(self._slabs), self._helper)
        self.size += len(block)

    def columns(self, first: int, last: int) -> np.ndarray:
        """A copy of these vectors side by side, the layout in which a sparse product is fastest."""
        block = np.empty((self.length, last - first))
        for part, tile in self._tiles:
            block[part] = tile[first:last].T
        return block

    def products(self, block: np.ndarray, first: int = 0, last: int | None = None) -> np.ndarray:
        """The inner products of the block's rows with the vectors, or with a range of them."""
        last = self.size if last is None else last
        if last - first <= _FEW and len(block) <= _FEW:
            return np.sum(
                [np.vecdot(block[:, None, part], slab[first:last]) for part, slab in self._slabs], axis=0
            )
        return self._summed(lambda part, tile: block[:, part] @ tile[first:last].T)

    def gram(self) -> np.ndarray:
        """The inner products of the vectors with one another."""
        return self._summed(lambda part, tile: tile[: self.size] @ tile[: self.size].T)

    def _summed(self, term: Callable[[slice, np.ndarray], np.ndarray]) -> np.ndarray:
        """Over the tiles, in the same order whichever thread takes which."""

        def over(tiles: _Pieces) -> np.ndarray:
            sums = [np.zeros(())] * min(_JOBS, len(tiles))

            def add(job: int) -> None:
                sums[job] = reduce(np.add, starmap(term, tiles[job::_JOBS]))

            shared(add, len(sums), self._helper)
            return reduce(np.add, sums)

        return reduce(np.add, (over(self._tiles[k : k + _ROUND]) for k in range(0, len(self._tiles), _ROUND)))

    def combined(self, coefficients: np.ndarray, order: Literal["C", "F"] = "C") -> np.ndarray:
        """A combination of the vectors for each row of coefficients."""
        block = np.empty((len(coefficients), self.length), order=order)

        def fill(index: int) -> None:
            part, tile = self._tiles[index]
            block[:, part] = coefficients @ tile[: self.size]

        shared(fill, len(self._tiles), self._helper)
        return block

    def take_out(self, block: np.ndarray, first: int = 0) -> None:
        """Subtract from the block, in place, its projection on the orthonormal vectors from `first` on."""
        coefficients = self.products(block, first)
        for part, piece in reversed(self._slabs if self.size - first <= _FEW else self._tiles):
            if len(block) > 2:
                block[:, part] -= coefficients @ piece[first : self.size]
            else:  # BLAS's matrix product is slow on so thin a block
                for row, factors in zip(block, coefficients, strict=True):
                    row[part] -= factors @ piece[first : self.size]

    def as_columns(self, choice: np.ndarray) -> np.ndarray:
        """The vectors as columns, times a matrix or in the order of an index. The basis gives up its memory."""
        matrix, tiles = self._room(self.length, choice.shape[-1]), dict(enumerate(self._tiles))
        self._slabs, self._tiles = [], []

        def fill(index: int) -> None:
            part, tile = tiles.pop(index)
            if choice.ndim == 2:
                np.matmul(tile[: self.size].T, choice, out=matrix[part])
            else:
                matrix[part] = tile[choice].T

        shared(fill, len(tiles), self._helper)
        return matrix
