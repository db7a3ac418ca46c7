"""The text of a file, read only where it is asked for."""

from pathlib import Path

import numpy as np

_NEWLINE, _RETURN = b"\n\r"
_LOOK = 2**12  # bytes that are searched at once


class NotPlain(Exception):
    """The file needs `read_bytes` and `decode`, which say what is wrong with it if anything is."""


class PlainFile:
    """ASCII that slices as the string from `decode` does, but for its places, which count bytes."""

    def __init__(self, path: Path) -> None:
        self._path, self._size = path, path.stat().st_size

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, span: slice) -> str:
        start, stop, _ = span.indices(self._size)
        data = self._bytes(start, stop)
        if not data.isascii() or b"\0" in data or b"\x1a" in data:
            raise NotPlain
        if b"\r" in data:
            codes = np.frombuffer(data, np.uint8)
            if np.any((codes[:-1] == _RETURN) & (codes[1:] != _NEWLINE)):
                raise NotPlain
            if data.endswith(b"\r") and self._bytes(stop, stop + 1) != b"\n":
                raise NotPlain
            data = data.replace(b"\r", b"")
        return data.decode()

    def find(self, character: str, start: int) -> int:
        for first in range(start, self._size, _LOOK):
            if (place := self._bytes(first, first + _LOOK).find(character.encode())) >= 0:
                return first + place
        return -1

    def _bytes(self, start: int, stop: int) -> bytes:
        count = max(min(stop, self._size) - start, 0)
        with self._path.open("rb") as stream:
            stream.seek(start)
            data = stream.read(count)
        if len(data) < count:
            raise NotPlain
        return data


Text = str | PlainFile
