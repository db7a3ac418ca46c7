"""What several reductions of one model need only once, such as its Gramian."""

import uuid
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import RLock
from typing import Any, TypeVar

from reduction.networks.model import Model

T = TypeVar("T")


class SharedWork:
    """Copies that reach another process become one object there, so each worker does the work once."""

    def __init__(self, model: Model, name: str | None = None) -> None:
        self.model, self.name = model, name or uuid.uuid4().hex
        self.found: dict[Hashable, Any] = {}
        self.lock = RLock()

    def __reduce__(self) -> tuple[Callable[[Model, str], "SharedWork"], tuple[Model, str]]:
        return _arrived, (self.model, self.name)

    @contextmanager
    def in_use(self) -> Iterator[Model]:
        token = _CURRENT.set(self)
        try:
            yield self.model
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[SharedWork | None] = ContextVar("shared work", default=None)
_LATEST: list[SharedWork] = []


def _arrived(model: Model, name: str) -> SharedWork:
    work = next((known for known in _LATEST if known.name == name), None) or SharedWork(model, name)
    _LATEST[:] = [work]
    return work


def once(model: Model, key: Hashable, compute: Callable[[], T]) -> T:
    """The result of `compute`, which is kept if work on this model is being shared."""
    if (work := _CURRENT.get()) is None or work.model is not model:
        return compute()
    with work.lock:
        if key not in work.found:
            work.found[key] = compute()
        return work.found[key]
