"""Write a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import BinaryIO


@contextmanager
def drafting(path: str | PathLike[str], keep: bool = True) -> Iterator[BinaryIO]:
    """A stream whose contents, if they are to be kept, take the place of `path` once the block ends without error."""
    target = Path(path).resolve()
    draft = target.with_name(f".netred-{secrets.token_hex(6)}.tmp")
    stream = draft.open("xb")
    try:
        with stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if keep:
            os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
