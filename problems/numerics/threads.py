"""Which threads the numerics use. What is computed never depends on their number or their timing."""

import atexit
import threading
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

Solver = Callable[[np.ndarray], np.ndarray]
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_LARGE_BLOCK = 2**24  # bytes
_KEEPERS: dict[threading.Thread, tuple[Future[None], threading.Event]] = {}


def shared(work: Callable[[int], None], count: int, helper: Executor | None) -> None:
    """Do `count` brief jobs, of which a standing `helper` takes what it can. The caller never waits for it to wake."""
    jobs = iter(range(count))

    def take_jobs() -> None:
        for job in jobs:
            work(job)

    if helper is None or count < 2:
        return take_jobs()
    helping = helper.submit(take_jobs)
    try:
        take_jobs()
    finally:
        deque(jobs, maxlen=0)  # after a failure or Ctrl-C, no further job is begun
        if not helping.cancel():
            helping.result()


def on_two_threads(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """The work on each item, in order. After a failure or Ctrl-C, no further item is begun."""
    results = list[_Result]()
    collect_from_two_threads(work, items, results.append)
    return results


def collect_from_two_threads(
    work: Callable[[_Item], _Result], items: Sequence[_Item], collect: Callable[[_Result], None]
) -> None:
    """As `on_two_threads`, but each result goes to `collect` in its turn, and can then be dropped."""
    _keep_freed_memory()
    if len(items) == 1:
        return collect(work(items[0]))

    # Each thread collects its own result. A third one would wait for a core, and hold up the other two.
    def in_turn(item: _Item, earlier: list[Future[None]]) -> None:
        result = work(item)
        for turn in earlier:
            turn.result()
        collect(result)

    pool, turns = ThreadPoolExecutor(2), list[Future[None]]()
    try:
        for item in items:
            turns.append(pool.submit(in_turn, item, turns[-1:]))
        for turn in turns:
            turn.result()
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def _keep_freed_memory() -> None:
    """Once glibc has freed a large block, it keeps smaller ones for the next item, and spares their page faults."""
    np.empty(_LARGE_BLOCK, np.uint8)


def in_background(factorise: Callable[[], Solver]) -> Solver:
    """A solver whose first solve waits for the factorisation. Meanwhile other work goes on, and Ctrl-C is heard."""
    solver = started(factorise)
    return lambda block: solver()(block)


def started(job: Callable[[], _Result]) -> Callable[[], _Result]:
    """Begin a long call of a library on a thread of its own. Ctrl-C is heard while the result is waited for."""
    work, held, ready, dropped = [job], list[_Result](), Future[None](), threading.Event()

    def keep() -> None:
        try:
            held.append(work.pop()())
            ready.set_result(None)
        except Exception as error:
            ready.set_exception(error)
        # SciPy frees a factor only on the thread that made it.
        dropped.wait()
        held.clear()
        del _KEEPERS[thread]

    def result() -> _Result:
        ready.result()
        return held[0]

    weakref.finalize(result, dropped.set).atexit = False
    thread = threading.Thread(target=keep, daemon=True)
    _KEEPERS[thread] = ready, dropped
    thread.start()
    return result


def is_factorising() -> bool:
    return not all(ready.done() for ready, _ in list(_KEEPERS.values()))


@atexit.register
def _wait_for_keepers() -> None:
    """Python would crash if it shut down while SuperLU is at work."""
    for thread, (_, dropped) in list(_KEEPERS.items()):
        dropped.set()
        thread.join()
