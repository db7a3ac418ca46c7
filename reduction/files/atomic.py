"""Write a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from reduction.errors import InputError


def check_writable(path: str | PathLike[str]) -> None:
    """Fail now, before long work, if `path` cannot be written."""
    with _draft(Path(path)):
        pass


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """A stream whose contents take the place of `path` once the block ends without error."""
    with _draft(Path(path)) as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
        stream.close()
        os.replace(stream.name, Path(path).resolve())


@contextmanager
def _draft(path: Path) -> Iterator[BinaryIO]:
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise InputError(f"cannot write {path}: it is not a writable file; choose another name")
    draft = path.resolve().with_name(f".netred-{secrets.token_hex(6)}.tmp")
    try:
        stream = draft.open("xb")
        try:
            with stream:
                yield stream
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from error
