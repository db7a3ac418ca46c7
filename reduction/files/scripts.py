"""A user's own Python file, which a command was asked to run."""

import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from os import PathLike
from pathlib import Path
from typing import Any

from reduction.errors import InputError

SCRIPT = "<run_path>"  # the module name of what such a file defines


def run_script(path: str | PathLike[str]) -> dict[str, Any]:
    """What the file defines."""
    file = Path(path).resolve()
    if not file.is_file():
        raise InputError(f"there is no file {path}")
    if str(file.parent) not in sys.path:  # as when Python runs it, the file may import its neighbours
        sys.path.append(str(file.parent))
    with blamed_on(file):
        return runpy.run_path(str(file), run_name=SCRIPT)


@contextmanager
def blamed_on(path: str | PathLike[str]) -> Iterator[None]:
    """An exception becomes a message with the file's line, and what the file prints stays out of the results."""
    file = Path(path).resolve()
    try:
        with redirect_stdout(sys.stderr):
            yield
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)
        ]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{file}{where}: {type(error).__name__}: {error}") from error
