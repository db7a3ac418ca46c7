"""A file's bytes and text, within the limits, and what the user has said about how to read them."""

import bz2
import codecs
import gzip
import json
import logging
import lzma
import re
import unicodedata
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from io import BufferedIOBase, IncrementalNewlineDecoder
from pathlib import Path
from typing import Any

from reduction.errors import InputError
from reduction.files.sources import note_source

MOST_BYTES = 2**30
MOST_NODES = 20_000_000
_MOST_ISOLATED_NODES = 1_000_000
_STEP = 2**24
_PACKERS: dict[bytes, Callable[..., BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_UNREADABLE = (OSError, EOFError, zlib.error, lzma.LZMAError)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}

# How a file was taken. The command shows these lines on standard error.
log = logging.getLogger("netred.files")
_quiet = ContextVar("quiet", default=False)
log.addFilter(lambda record: not _quiet.get())


@dataclass(frozen=True)
class Hints:
    """What settles an ambiguous file. None leaves the choice to the content."""

    format: str | None = None
    header: bool | None = None
    weight_column: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    variable: str | None = None
    ends: Sequence[str] | None = None
    reciprocal: bool = False
    branch_weight: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError("the decimal mark must be . or ,")
        if self.branch_weight not in (None, "reactance", "dc"):
            raise InputError(f"the branch weight is reactance or dc, not {self.branch_weight!r}")
        if self.weight_column is not None:
            vars(self)["weight_column"] = str(self.weight_column)
        if self.ends is not None:
            ends = self.ends.split(",") if isinstance(self.ends, str) else self.ends
            vars(self)["ends"] = [str(end).strip() for end in ends]
            if len(self.ends) != 2:
                raise InputError("--ends takes two columns, as in --ends bus0,bus1")


def warn(message: str) -> None:
    if not _quiet.get():
        warnings.warn(message, stacklevel=3)


@contextmanager
def quietly() -> Iterator[None]:
    """Without notes or warnings, for a reading that may yet be dropped."""
    before = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(before)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{source}: {error}") from error


def read_bytes(path: Path) -> bytes:
    """The content, unpacked if it is compressed."""
    note_source(path)
    try:
        opener, size, parts = _opener(path), path.stat().st_size, []
        # A plain file is read in one piece, which then need not be copied.
        step = max(size, _STEP) if opener is open else _STEP
        if size <= MOST_BYTES:
            size = 0
            with opener(path, "rb") as stream:
                while size <= MOST_BYTES and (part := stream.read(step)):
                    if not size and len(part) >= _STEP and not part[0] and part.count(0, 0, _STEP) == _STEP:
                        raise InputError("the file begins with megabytes of zero bytes; it is damaged")
                    parts.append(part)
                    size += len(part)
    except _UNREADABLE as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', None) or error}") from error
    check_bytes(size)
    if not size:
        raise InputError("the file is empty")
    return b"".join(parts)


def read_start(path: Path, size: int) -> bytes:
    """The first bytes of the content, to tell what it is. A file that cannot be read has none."""
    try:
        with _opener(path)(path, "rb") as stream:
            return stream.read(size)
    except _UNREADABLE:
        return b""


def _opener(path: Path) -> Callable[..., Any]:
    with path.open("rb") as stream:
        start = stream.read(8)
    return next((opener for magic, opener in _PACKERS.items() if start.startswith(magic)), open)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with plain newlines."""
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; give a name such as utf-8, cp1252 or gbk") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"the text is not valid {encoding}; name another with --encoding") from error
        text = _legacy_text(data)
        if "\0" not in text:
            warn("the file is not UTF-8 and was read as Windows-1252; if labels look wrong, give --encoding")
    if "\0" in text:
        raise InputError("the content is binary, and in none of the formats that netred reads")
    if "\r" in text:
        text = IncrementalNewlineDecoder(None, translate=True).decode(
            text.replace("\r\r\n", "\n"), final=True
        )
    # An accent stored apart from its letter is the same text, and must name the same node.
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip("\x1a"))


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not well-formed JSON ({error})") from error


def check_bytes(size: int) -> None:
    """Of all that a file holds, once unpacked."""
    if size > MOST_BYTES:
        raise InputError(
            f"the content is past the limit of {MOST_BYTES // 2**20} MiB; "
            "in Python, build the Network from a sparse matrix instead"
        )


def check_size(nodes: int, entries: int) -> None:
    """Refuse a claimed size before any memory is spent on it."""
    if not 0 < nodes <= MOST_NODES:
        raise InputError(f"the file claims {nodes:,} nodes; the limit is 1 to {MOST_NODES:,}")
    if nodes > 2 * entries + _MOST_ISOLATED_NODES:
        raise InputError(
            f"the file claims {nodes:,} nodes for {entries:,} entries; "
            f"the limit is {_MOST_ISOLATED_NODES:,} isolated nodes"
        )


def _legacy_text(data: bytes) -> str:
    """Windows-1252 throughout, or only for the stray bytes of a file that is otherwise UTF-8."""
    letters = [bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256)]
    mixed = data.decode("utf-8", "surrogateescape")
    if len(data) - len(mixed) >= len(data) - len(mixed.encode("utf-8", "ignore")):
        return mixed.translate({0xDC00 + code: letters[code] for code in range(128, 256)})
    return data.decode("latin-1").translate(letters)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:400]
    for encoding, high, low in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if high.count(0) > len(high) / 3 and low.count(0) <= len(low) / 20:
            return encoding
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", start)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None
