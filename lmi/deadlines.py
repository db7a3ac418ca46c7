"""The user's time limit, which is the only reason to look at the clock.

Our own loops call `check_deadline`. Solvers that cannot be asked to stop run in a child process.
"""

import contextvars
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import TypeVar

Result = TypeVar("Result")
_WAIT_SECONDS = 0.1  # on Windows, Ctrl-C is seen only between waits


class OutOfTime(BaseException):
    """The deadline came first. It passes any `except Exception` in the work, as Ctrl-C does."""


@dataclass(eq=False)
class _Watch:
    deadline: float


_WATCH = contextvars.ContextVar[tuple[_Watch, ...]]("deadlines", default=())


def deadline_after(started: float, time_limit: float | None) -> float:
    """On the clock of `time.perf_counter`. Within work that has a deadline, it is no later than that."""
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"the time limit must be a number of seconds, not {time_limit!r}")
    check_deadline()
    return min(
        [math.inf if time_limit is None else started + time_limit, *(w.deadline for w in _WATCH.get())]
    )


def seconds_left(deadline: float) -> float:
    return deadline - time.perf_counter()


def check_deadline() -> None:
    """End the work that calls this, if the solve that it serves has run out of time or was interrupted."""
    if any(seconds_left(watch.deadline) <= 0 for watch in _WATCH.get()):
        raise OutOfTime


def pacer(seconds: float) -> Callable[[], bool]:
    """A function to call once in each iteration. It says whether another one would end too late."""
    times = [time.perf_counter()]

    def late() -> bool:
        times.append(time.perf_counter())
        return len(times) > 2 and 2 * times[-1] - times[-2] > times[0] + seconds

    return late


def _ended_within(thread: threading.Thread, seconds: float | None) -> bool:
    deadline = math.inf if seconds is None else time.perf_counter() + seconds
    while thread.is_alive() and (left := seconds_left(deadline)) > 0:
        thread.join(min(left, _WAIT_SECONDS))
    return not thread.is_alive()


def finished_by(deadline: float, work: Callable[[], Result]) -> Result:
    """The result of `work`, or OutOfTime.

    Under a deadline the work gets a thread, so that a long call of a library does not hold the caller. When it is
    late, or on Ctrl-C, it is left behind, and ends at its next `check_deadline`.
    """
    if deadline == math.inf:
        return work()
    if seconds_left(deadline) <= 0:
        raise OutOfTime
    watch, results, errors = _Watch(deadline), list[Result](), list[BaseException]()

    def run() -> None:
        _WATCH.set((*_WATCH.get(), watch))
        try:
            results.append(work())
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True)
    thread.start()
    try:
        if not _ended_within(thread, seconds_left(deadline)):
            raise OutOfTime
    finally:
        watch.deadline = -math.inf
    if errors:
        raise errors[0]
    return results[0]
