"""Cell arrays of text for a MATLAB v5 file. SciPy stores text as UTF-8, which Octave cuts short; both read UTF-16."""

import struct
import sys
from collections.abc import Sequence

_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18
_CELLS, _CHARACTERS = 1, 4


def text_column(name: str, texts: Sequence[str]) -> bytes:
    """A variable to append to a file that SciPy wrote on this machine."""
    return _array(name, _CELLS, (len(texts), 1), b"".join(map(_text, texts)))


def _text(text: str) -> bytes:
    # The two programs count a pair of surrogates differently, so a text that would need one takes UTF-32.
    kind, bits = (_UTF16, 16) if max(text, default="") <= "\uffff" else (_UTF32, 32)
    data = text.encode(f"utf-{bits}-{sys.byteorder[0]}e", "replace")
    return _array("", _CHARACTERS, (1, len(text)), _element(kind, data))


def _array(name: str, stored_as: int, shape: tuple[int, int], body: bytes) -> bytes:
    flags, sizes = struct.pack("=II", stored_as, 0), struct.pack("=ii", *shape)
    return _element(
        _MATRIX, _element(_UINT32, flags) + _element(_INT32, sizes) + _element(_INT8, name.encode()) + body
    )


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)
