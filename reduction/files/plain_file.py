"""The text of a file, read only where it is asked for."""

from codecs import BOM_UTF8
from pathlib import Path
from unicodedata import is_normalized

import numpy as np

_NEWLINE, _RETURN = b"\n\r"
_LATER_BYTES = bytes(range(0x80, 0xC0))  # of a character
_LOOK = 2**12  # bytes that are searched at once


class NotPlain(Exception):
    """The file needs `read_bytes` and `decode`, which say what is wrong with it if anything is."""


class PlainFile:
    """UTF-8 that slices as the string from `decode` does, but for its places, which count bytes."""

    def __init__(self, path: Path) -> None:
        self._path, self._size = path, path.stat().st_size

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, span: slice) -> str:
        start, stop, _ = span.indices(self._size)
        return plain_text(self.encoded(self._next_character(start), self._next_character(stop)))

    def encoded(self, start: int, stop: int) -> bytes:
        """With plain newlines. What is not ASCII in it has yet to pass `plain_text`."""
        data = self._bytes(start, stop)
        if any(code in data for code in b"\0\x1a\xff"):
            raise NotPlain
        if b"\r" in data:
            codes = np.frombuffer(data, np.uint8)
            if np.any((codes[:-1] == _RETURN) & (codes[1:] != _NEWLINE)):
                raise NotPlain
            if data.endswith(b"\r") and self._bytes(stop, stop + 1) != b"\n":
                raise NotPlain
            data = data.replace(b"\r", b"")
        return data if start else data.removeprefix(BOM_UTF8)

    def find(self, character: str, start: int) -> int:
        for first in range(start, self._size, _LOOK):
            if (place := self._bytes(first, first + _LOOK).find(character.encode())) >= 0:
                return first + place
        return -1

    def _next_character(self, place: int) -> int:
        ahead = self._bytes(place, place + 3)
        return place + len(ahead) - len(ahead.lstrip(_LATER_BYTES))

    def _bytes(self, start: int, stop: int) -> bytes:
        count = max(min(stop, self._size) - start, 0)
        with self._path.open("rb") as stream:
            stream.seek(start)
            data = stream.read(count)
        if len(data) < count:
            raise NotPlain
        return data


Text = str | PlainFile


def plain_text(data: bytes) -> str:
    """If it is UTF-8 that `decode` would leave as it is."""
    try:
        text = data.decode()
    except UnicodeError:
        raise NotPlain from None
    if "\ufeff" in text or not is_normalized("NFC", text):
        raise NotPlain
    return text
