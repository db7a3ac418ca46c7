"""A long array that arrives in pieces."""

import mmap

import numpy as np


class Filling:
    """Room for `most` entries. What stays empty costs no memory, and no list of pieces is kept to be joined."""

    def __init__(self, most: int) -> None:
        self._most, self._length, self._room = most, 0, np.empty(0, bool)

    def __len__(self) -> int:
        return self._length

    def append(self, piece: np.ndarray) -> None:
        if not self._length or not np.can_cast(piece.dtype, self._room.dtype):
            dtype = np.promote_types(piece.dtype, self._room.dtype)
            # NumPy would ask for huge pages, and on a virtual machine fresh ones can take four times as long.
            pages = mmap.mmap(-1, self._most * dtype.itemsize, access=mmap.ACCESS_COPY)
            wider = np.frombuffer(pages, dtype)
            wider[: self._length] = self.entries
            self._room = wider
        self._room[self._length : self._length + len(piece)] = piece
        self._length += len(piece)

    @property
    def entries(self) -> np.ndarray:
        return self._room[: self._length]
