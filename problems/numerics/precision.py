"""The working precision of python-flint, which all threads share."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import ctx

_lock = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """One thread at a time, since another that finished first would set it back."""
    with _lock, ctx.workprec(bits):
        yield
