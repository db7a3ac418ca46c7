"""Write a file whole or not at all, with a message for what goes wrong."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from lmi.atomic import drafting
from reduction.errors import InputError


def check_writable(path: str | PathLike[str]) -> None:
    """Fail now, before long work, if `path` cannot be written."""
    with replacing(path, keep=False):
        pass


@contextmanager
def replacing(path: str | PathLike[str], keep: bool = True) -> Iterator[BinaryIO]:
    """A stream whose contents take the place of `path` once the block ends without error."""
    if Path(path).exists() and not (Path(path).is_file() and os.access(path, os.W_OK)):
        raise InputError(f"cannot write {path}: it is not a writable file; choose another name")
    try:
        with drafting(path, keep) as stream:
            yield stream
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from error
