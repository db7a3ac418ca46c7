"""Cell arrays of text for a MATLAB v5 file. SciPy stores text as UTF-8, which Octave cuts short; both read UTF-16."""

import struct
import sys
from collections.abc import Sequence

_INT8, _INT32, _UINT32, _MATRIX, _UTF16 = 1, 5, 6, 14, 17
_CELLS, _CHARACTERS = 1, 4


def text_column(name: str, texts: Sequence[str]) -> bytes:
    """A variable to append to a file that SciPy wrote on this machine."""
    encoded = (text.encode(f"utf-16-{sys.byteorder[0]}e", "replace") for text in texts)
    cells = (
        _array("", _CHARACTERS, (1, len(text)), _element(_UTF16, data))
        for text, data in zip(texts, encoded, strict=True)
    )
    return _array(name, _CELLS, (len(texts), 1), b"".join(cells))


def _array(name: str, stored_as: int, shape: tuple[int, int], body: bytes) -> bytes:
    flags, sizes = struct.pack("=II", stored_as, 0), struct.pack("=ii", *shape)
    return _element(
        _MATRIX, _element(_UINT32, flags) + _element(_INT32, sizes) + _element(_INT8, name.encode()) + body
    )


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)
