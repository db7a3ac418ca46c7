"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
            # Before any content, so that a private file is never open to others. Some file systems have no modes.
            with suppress(OSError):
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if keep:
            os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
