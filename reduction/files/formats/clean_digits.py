"""A table of short whole numbers, the commonest edge list, in half the time that Arrow's parser takes.

Each cell's digits are read as one word of eight bytes, and all eight are weighted at once.
"""

import numpy as np

_NEWLINE, _POINT, _ZERO, _NINE = b"\n.09"
_WORD = 8  # bytes
_LOOK = 1000  # bytes in which a fraction is sought, before any work on all of them
# By a cell's length: the bits of the word that hold its digits' values, and the least number of that length.
_DIGITS = np.frombuffer(b"".join((b"\x0f" * k).rjust(_WORD, b"\0") for k in range(_WORD + 1)), "<u8")
_LEAST = np.array([1, 0, *(10**k for k in range(1, _WORD))], np.uint32)


def whole_numbers(codes: np.ndarray, gap: int, width: int) -> np.ndarray | None:
    """The rows, if each has `width` cells of one to eight digits, with no zero in front."""
    if _POINT in codes[:_LOOK] or codes.max() > _NINE:
        return None
    stops = np.flatnonzero(codes < _ZERO)
    if codes.take(stops).tobytes() != bytes([gap] * (width - 1) + [_NEWLINE]) * (len(stops) // width):
        return None
    lengths = np.diff(stops, prepend=-1) - 1
    if lengths.max() > _WORD:
        return None
    # Word k is the eight bytes before place k.
    words = np.ndarray(len(codes), "<u8", np.concatenate([np.zeros(_WORD, np.uint8), codes]), strides=(1,))
    words = words[stops]
    words &= _DIGITS.take(lengths)
    numbers = _value(words)
    return numbers.reshape(-1, width) if np.all(numbers >= _LEAST.take(lengths)) else None


def _value(words: np.ndarray) -> np.ndarray:
    """Neighbours join in pairs: eight digits become four numbers, then two, and then one."""
    for digits, kind in ((1, "<u2"), (2, "<u4"), (4, "<u8")):
        pairs, half = words.view(kind), 8 * digits
        pairs *= (10**digits << half) + 1
        pairs >>= half
    return words.astype(np.uint32)
