"""Work on a second core. What is computed never depends on the timing, and Ctrl-C is heard while a thread works."""

import contextvars
import threading
import weakref
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from queue import SimpleQueue
from typing import TypeVar

import numpy as np

T = TypeVar("T")
Solver = Callable[[np.ndarray], np.ndarray]


def _started(work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True)
    thread.start()
    return thread


def in_background(factorise: Callable[[], Solver]) -> Solver:
    """A solver at once, whose first solve waits for the factorisation."""
    work, held, ready, dropped = [factorise], list[Solver](), Future[None](), threading.Event()

    def keep() -> None:
        try:
            held.append(work.pop()())
            ready.set_result(None)
        except Exception as error:
            ready.set_exception(error)
        # SciPy frees a factor only on the thread that made it.
        dropped.wait()
        held.clear()

    def solve(block: np.ndarray) -> np.ndarray:
        ready.result()
        return held[0](block)

    weakref.finalize(solve, dropped.set).atexit = False
    _started(keep)
    return solve


def ahead(items: Generator[T, None, None], depth: int) -> Iterator[T]:
    """The same items, of which a thread makes up to `depth` before they are asked for."""
    made, room, enough = SimpleQueue[list[T] | Exception](), threading.Semaphore(depth), threading.Event()

    def make() -> None:
        try:
            while room.acquire() and not enough.is_set():
                made.put([next(items)])
        except Exception as error:
            made.put(error)
        items.close()

    thread, interrupted = _started(make), False
    try:
        while isinstance(item := made.get(), list):
            room.release()
            yield item[0]
        if not isinstance(item, StopIteration):
            raise item
    except KeyboardInterrupt:
        interrupted = True
        raise
    finally:
        enough.set()
        room.release()
        if not interrupted:
            thread.join()
