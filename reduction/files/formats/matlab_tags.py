"""A check of a MATLAB v5 file's structure. SciPy trusts the type tags, and a wrong one crashes the process."""

import struct
import zlib
from collections.abc import Iterator

from reduction.files.contents import MOST_BYTES, check_bytes

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHARACTERS, _SPARSE, _LAST_NUMERIC, _COMPLEX = 4, 5, 15, 0x800


def check_tags(data: bytes) -> None:
    if 0 in data[:4]:
        return  # version 4, which has no tags
    order, room = "<" if data[126:128] == b"IM" else ">", MOST_BYTES
    for kind, body in _elements(memoryview(data)[128:], order):
        if kind != _COMPRESSED:
            _check(kind, body, order)
            continue
        unpacked = zlib.decompressobj().decompress(body, room + 1)
        room -= len(unpacked)
        check_bytes(MOST_BYTES - room)
        for inner in _elements(memoryview(unpacked), order):
            _check(*inner, order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        if kind >> 16:  # up to four bytes, packed into the tag
            yield kind & 0xFFFF, data[position + 4 : position + 8]
            position += 8
        elif position + 8 + size > len(data):
            raise ValueError("an array runs past its end")
        else:
            yield kind, data[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check(kind: int, body: memoryview, order: str) -> None:
    if kind != _MATRIX and kind not in _PLAIN_TYPES:
        raise ValueError(f"unknown type tag {kind}")
    if kind != _MATRIX or not body:
        return
    parts = list(_elements(body, order))
    if struct.unpack_from(order + "II", body) != (6, 8):
        raise ValueError("an array lacks its flags")
    flags = struct.unpack_from(order + "I", parts[0][1])[0]
    if _CHARACTERS <= (stored_as := flags & 0xFF) <= _LAST_NUMERIC:
        count = (6 if stored_as == _SPARSE else 4) + bool(flags & _COMPLEX)
        if len(parts) != count or len(parts[1][1]) < 8 or any(part[0] == _MATRIX for part in parts):
            raise ValueError("an array's parts do not fit its class")
    for part in parts:
        _check(*part, order)
