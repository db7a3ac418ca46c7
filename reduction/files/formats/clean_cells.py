"""Many cells of a text at once, as numbers or as words of eight bytes."""

from typing import NamedTuple

import numpy as np

WORD = 8  # bytes
_BLANK, _QUOTE, _POINT, _ZERO = b' ".0'
_TENS = 10.0 ** np.arange(WORD)
_SCALES = np.resize(_TENS.repeat(8), 65)  # by the count of bits after the point, which is 64 without one
_LEAST = np.array([1, 0, *_TENS[1:]], np.int32)  # whole number, by its count of digits
_MOST_BLANKS = 100  # on one side of a cell


class NotClean(Exception):
    """The rows may mean more than they seem to, which is for the careful reader to judge."""


class Cells(NamedTuple):
    """Cell k is the `lengths[k]` bytes from `starts[k]` on. The `codes` are UTF-8 with no zero byte."""

    codes: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray

    def chosen(self, places: np.ndarray, skipped: int = 0) -> "Cells":
        """Those cells, each without its first `skipped` bytes."""
        return Cells(self.codes, self.starts.take(places) + skipped, self.lengths.take(places) - skipped)

    def unpadded(self) -> "Cells":
        cells = self
        for _ in range(_MOST_BLANKS):
            before, after = cells._edges(_BLANK)
            if not (before.any() or after.any()):
                return cells
            cells = cells._cut(before, after)
        raise NotClean

    def unquoted(self) -> "Cells":
        quoted = np.logical_and(*self._edges(_QUOTE))
        return self._cut(quoted, quoted)

    def words(self, count: int) -> np.ndarray:
        """A row of `count` words for each cell: its first bytes, and zeros after its end."""
        words = self._words_from_starts(count)
        masks = 255 * np.tri(count * WORD + 1, count * WORD, -1, np.uint8)
        words &= masks.view("<u8").take(self.lengths, 0, mode="clip")
        return words

    def whole_numbers(self) -> np.ndarray | None:
        """If each cell has one to eight digits, with no zero in front."""
        numbers = _value(self._digits()) if self.lengths.max() <= WORD else None
        return None if numbers is None or np.any(numbers < _LEAST.take(self.lengths)) else numbers

    def numbers(self) -> np.ndarray:
        """Finite numbers, rounded as `float` rounds them. The cells must be in the order of the text."""
        numbers = self._short_decimals() if self.lengths.max() <= WORD else None
        return self._any_numbers() if numbers is None else numbers

    def _short_decimals(self) -> np.ndarray | None:
        """The digits and the power of ten are exact, so their quotient is rounded correctly."""
        words = self._digits()
        points = (words.view(np.uint8) == _POINT ^ _ZERO).view("<u8")
        if np.any(np.bitwise_count(points) >= np.minimum(self.lengths, 2)):
            return None
        has_point = points > 0
        before, after = points - has_point, ~((points << 8) - has_point)
        digits = _value((words & before) << 8 | words & after)
        return None if digits is None else digits / _SCALES.take(np.bitwise_count(after))

    def _any_numbers(self) -> np.ndarray:
        import pyarrow

        # Arrow's strings follow one another, so the text between two cells is a string too, marked as missing.
        offsets = np.column_stack([self.starts, self.starts + self.lengths]).ravel()
        buffers = b"\x55" * (len(offsets) // 8 + 1), offsets, self.codes
        strings = pyarrow.Array.from_buffers(
            pyarrow.large_string(), len(offsets) - 1, list(map(pyarrow.py_buffer, buffers))
        )
        try:
            numbers = np.frombuffer(strings.cast("float64").buffers()[1], float, len(strings))[::2]
        except pyarrow.ArrowInvalid:
            raise NotClean from None
        if not np.isfinite(numbers).all():
            raise NotClean
        return numbers

    def _digits(self) -> np.ndarray:
        """A word for each cell, which ends with the values of its digits."""
        words = self._words_from_starts(1).ravel()
        words ^= int.from_bytes(bytes([_ZERO] * WORD))
        words <<= (8 * (WORD - self.lengths)).view(np.uint64)
        return words

    def _words_from_starts(self, count: int) -> np.ndarray:
        size = count * WORD
        padded = np.concatenate([self.codes, np.zeros(size, np.uint8)])
        windows = np.ndarray(len(self.codes), f"V{size}", padded, strides=(1,))
        return windows[self.starts].view("<u8").reshape(-1, count)

    def _edges(self, code: int) -> tuple[np.ndarray, np.ndarray]:
        """Which cells begin with it, and which end with it."""
        return self.codes.take(self.starts) == code, self.codes.take(self.starts + self.lengths - 1) == code

    def _cut(self, first: np.ndarray, last: np.ndarray) -> "Cells":
        return Cells(self.codes, self.starts + first, self.lengths - first - last)


def _value(words: np.ndarray) -> np.ndarray | None:
    """If every byte is a digit's value. Neighbours join in pairs: eight become four numbers, then two, and then one."""
    if words.view(np.uint8).max() > 9:
        return None
    for digits, kind in ((1, "<u2"), (2, "<u4"), (4, "<u8")):
        pairs, half = words.view(kind), 8 * digits
        pairs *= (10**digits << half) + 1
        pairs >>= half
    return words.astype(np.int32)
