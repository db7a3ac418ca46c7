"""The files that a run has read, which none of its outputs may replace."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from os import PathLike
from pathlib import Path

from reduction.errors import InputError

File = str | PathLike[str]

_records: ContextVar[tuple[list[Path], ...]] = ContextVar("records", default=())


@contextmanager
def recording() -> Iterator[list[Path]]:
    """A list that gathers the sources which are read within the block."""
    sources: list[Path] = []
    before = _records.set((*_records.get(), sources))
    try:
        yield sources
    finally:
        _records.reset(before)


def note_source(path: Path) -> None:
    """A folder stands for the files in it."""
    files = [path]
    with suppress(OSError):
        files = [file for file in path.iterdir() if file.is_file()]
    for sources in _records.get():
        sources += [file.absolute() for file in files]


def refuse_overwriting(sources: Iterable[File], *outputs: File | None) -> None:
    """Raise if an output is one of the sources, or another output, under any spelling or link."""
    taken = {_identity(source): f"{source}, which is a source" for source in sources}
    for output in outputs:
        if output is not None:
            if (identity := _identity(output)) in taken:
                raise InputError(f"writing {output} would replace {taken[identity]}; choose another name")
            taken[identity] = f"{output}, which is written too"


def _identity(path: File) -> tuple[object, ...]:
    """A file that exists is known by its number on the disk, and a new one by its folder and its name."""
    real = Path(os.path.realpath(path))
    with suppress(OSError):
        # Some network drives give every file the number 0.
        if (status := real.stat()).st_ino:
            return status.st_dev, status.st_ino
    name = real.name.casefold() if sys.platform in ("win32", "darwin") else real.name
    return (*_identity(real.parent), name) if real.name else (real.anchor,)
