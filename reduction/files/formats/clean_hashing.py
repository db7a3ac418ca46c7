"""A hash table that looks up a whole run of cells at once.

The tables of Arrow and Polars take one string at a time and wait for the memory at each, which is several times slower.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reduction.files.formats.clean_cells import WORD, Cells

_SLOTS_PER_KEY = 4  # at least, and a power of two
_EMPTY = np.iinfo(np.int32).max
_LINK = 5  # bytes at the end of a long cell's key: the mark, and the number of the rest of the cell
_MARK = 255  # a byte that UTF-8 never has


class _Table(NamedTuple):
    """A key's number stands in the first slot that was free, from the one that the key hashes to."""

    slots: np.ndarray
    keys: np.ndarray  # a row for each number
    weights: np.ndarray

    def search(self, wanted: np.ndarray, first: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Each row's number and slot. If they are the keys from `first` on, the earliest takes a slot that is free."""
        places = self._hashed(wanted)
        numbers, left = self._look(wanted, places, first, np.arange(len(wanted)))
        while left.size:
            places[left] = tried = (places.take(left) + 1) & (len(self.slots) - 1)
            numbers[left], further = self._look(wanted.take(left, 0), tried, first, left)
            left = left.take(further)
        return numbers, places

    def _look(
        self, wanted: np.ndarray, places: np.ndarray, first: int | None, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The numbers in those slots, and which of them have another key."""
        if first is not None:
            free = np.flatnonzero(self.slots.take(places) == _EMPTY)
            np.minimum.at(self.slots, places.take(free), (first + rows.take(free)).astype(np.int32))
        numbers = self.slots.take(places, mode="wrap")  # nothing wraps, but it is the fastest mode
        other = numbers < len(self.keys)
        other &= np.not_equal(self.keys.take(numbers, 0, mode="clip").T, wanted.T, order="C").any(axis=0)
        return numbers, np.flatnonzero(other)

    def _hashed(self, keys: np.ndarray) -> np.ndarray:
        mixed = keys[:, 0] * self.weights[0]
        for k in range(1, len(self.weights)):
            mixed ^= mixed >> 32
            if k < keys.shape[1]:
                mixed += keys[:, k]
            mixed *= self.weights[k]
        mixed >>= 65 - len(self.slots).bit_length()
        return mixed.view(np.int64)


class CellNumbers:
    """Numbers distinct cells from 0 on, in the order in which they come.

    A cell's key is `width` words. What does not fit them is numbered by a table of wider keys.
    """

    def __init__(self, width: int) -> None:
        self._width, self._room = width, np.empty((0, width), "<u8")
        self._wider: CellNumbers | None = None
        # Random, so that no kind of label is slow on every run. The numbers do not depend on them.
        weights = np.random.default_rng().integers(2**64, size=width + 1, dtype=np.uint64) | 1
        self._table = _Table(np.empty(0, np.int32), self._room, weights)

    def __len__(self) -> int:
        return len(self._table.keys)

    def known(self, cells: Cells) -> np.ndarray:
        """The numbers so far, and -1 for other cells. Any thread may ask, as the keys of a table never change."""
        table = self._table
        if not len(table.keys):
            return np.full(len(cells.starts), -1, np.int32)
        numbers, _ = table.search(self._keys(cells, CellNumbers.known))
        numbers[numbers >= len(table.keys)] = -1
        return numbers

    def completed(self, cells: Cells, known: np.ndarray) -> np.ndarray:
        """All the numbers, given those that were `known`. The runs of cells must come here in turn."""
        if (missed := np.flatnonzero(known < 0)).size:
            known[missed] = self._found_or_added(cells.chosen(missed))
        return known

    def lines(self) -> bytes:
        """The distinct cells, each with a newline."""
        codes = self._table.keys.view(np.uint8)
        text = np.pad(codes, [(0, 0), (0, 1)], constant_values=ord("\n"))
        long = np.flatnonzero(codes[:, -_LINK] == _MARK)
        text[long, -_LINK - 1 : -1] = 0
        lines = text.tobytes().translate(None, b"\0")
        if self._wider is None:
            return lines
        cells, rests = (np.array(part.split(b"\n"), object) for part in (lines, self._wider.lines()))
        cells[long] += rests[codes.view("<i4")[long, -1]]
        return b"\n".join(cells)

    def _keys(self, cells: Cells, numbers: Callable[["CellNumbers", Cells], np.ndarray]) -> np.ndarray:
        keys, size = cells.words(self._width), self._width * WORD
        if (long := np.flatnonzero(cells.lengths > size)).size:
            rests = cells.chosen(long, skipped=size - _LINK)
            keys.view(np.uint8)[long, -_LINK] = _MARK
            keys.view("<i4")[long, -1] = -1 if self._wider is None else numbers(self._wider, rests)
        return keys

    def _found_or_added(self, cells: Cells) -> np.ndarray:
        if self._wider is None and cells.lengths.max() > self._width * WORD:
            self._wider = CellNumbers(2 * self._width)
        wanted = self._keys(cells, CellNumbers._found_or_added)
        count, stop = len(self), len(self) + len(wanted)
        if stop > len(self._room):
            self._grow(2 ** stop.bit_length())
        # Each cell is entered as if it were new. Those that are new then move up.
        table, self._room[count:stop] = self._table, wanted
        numbers, places = table._replace(keys=self._room[:stop]).search(wanted, count)
        new = np.flatnonzero(numbers == np.arange(count, stop))
        table.slots[places.take(new)] = np.arange(count, count + len(new))
        self._room[count : count + len(new)] = wanted.take(new, 0)
        self._table = table._replace(keys=self._room[: count + len(new)])
        return table.slots.take(places)

    def _grow(self, size: int) -> None:
        room = np.empty((size, self._width), "<u8")
        room[: len(self)] = self._table.keys
        slots = np.full(_SLOTS_PER_KEY * size, _EMPTY, np.int32)
        table = self._table._replace(slots=slots, keys=room[: len(self)])
        table.search(table.keys, 0)
        self._room, self._table = room, table
