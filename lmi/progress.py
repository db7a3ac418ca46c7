"""Tell the user how a long solve is going."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str], object]
_LISTENER = ContextVar[Listener | None]("progress", default=None)
_LINES_APART = 10  # in a log, only every so many messages of one run are written


def report(message: str) -> None:
    if listener := _LISTENER.get():
        listener(message)


@contextmanager
def reporting_to(listener: Listener | None) -> Iterator[None]:
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextmanager
def stage(name: str, long: bool) -> Iterator[None]:
    """What is reported within follows the `name`. Of a stage that is not `long`, nothing is heard."""
    outer = _LISTENER.get() if long else None
    if outer:
        outer(name)
    with reporting_to(outer and (lambda message: outer(f"{name}: {message}"))):
        yield


@contextmanager
def shown(progress: Listener | bool) -> Iterator[None]:
    """To the user's function, to nobody, or for True to the standard error."""
    line = _StatusLine()
    try:
        with reporting_to(
            (_LISTENER.get() or line.write) if progress is True else progress or (lambda _: None)
        ):
            yield
    finally:
        line.clear()


class _StatusLine:
    """One line that is rewritten in a terminal or a notebook, and a few lines in a log."""

    def __init__(self) -> None:
        self._width, self._count, self._stage = 0, 0, ""

    def write(self, message: str) -> None:
        if sys.stderr is None:
            return
        stage = message.partition(": ")[0]
        self._count, self._stage = (self._count + 1) * (stage == self._stage), stage
        if sys.stderr.isatty() or "ipykernel" in sys.modules:
            print(f"\r{message:{self._width}}", end="", file=sys.stderr, flush=True)
            self._width = len(message)
        elif not self._count % _LINES_APART:
            print(f"lmi: {message}", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
