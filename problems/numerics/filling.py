"""Long arrays that are filled piece by piece."""

import mmap
import sys
from contextlib import suppress

import numpy as np


def in_small_pages(count: int, dtype: np.dtype) -> np.ndarray:
    """As `np.empty`, which asks for huge pages. On a virtual machine fresh ones can take four times as long."""
    if sys.platform == "linux" and count:
        with suppress(OSError):  # NumPy then says how much memory is missing
            return np.frombuffer(mmap.mmap(-1, count * dtype.itemsize, flags=mmap.MAP_PRIVATE), dtype)
    return np.empty(count, dtype)


class Filling:
    """Room for `most` entries. What stays empty costs no memory, and no list of pieces is kept to be joined."""

    def __init__(self, most: int) -> None:
        self._most, self._length, self._room = most, 0, np.empty(0, bool)

    def __len__(self) -> int:
        return self._length

    def append(self, piece: np.ndarray) -> None:
        if not self._length or not np.can_cast(piece.dtype, self._room.dtype):
            wider = in_small_pages(self._most, np.promote_types(piece.dtype, self._room.dtype))
            wider[: self._length] = self.entries
            self._room = wider
        self._room[self._length : self._length + len(piece)] = piece
        self._length += len(piece)

    @property
    def entries(self) -> np.ndarray:
        return self._room[: self._length]
