"""Hold work that must stay in this process, such as a route or a compilation, to a time limit."""

import contextlib
import contextvars
import ctypes
import math
import sys
import threading
import time
import traceback
from collections.abc import Callable
from numbers import Real
from typing import TypeVar

Result = TypeVar("Result")
_WAIT_SECONDS = 0.1  # on Windows, Ctrl-C is seen only between waits


class OutOfTime(Exception):
    """The deadline came first. It is no TimeoutError, which the work itself might raise."""


class _Stop(BaseException):
    """Unwinds abandoned work, past any `except Exception` in it."""


def deadline_after(started: float, time_limit: float | None) -> float:
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"the time limit must be a number of seconds, not {time_limit!r}")
    return math.inf if time_limit is None else started + time_limit


def seconds_left(deadline: float) -> float:
    return deadline - time.perf_counter()


def pacer(seconds: float) -> Callable[[], bool]:
    """A function to call once in each iteration. It says whether another one would end too late."""
    times = [time.perf_counter()]

    def late() -> bool:
        times.append(time.perf_counter())
        return len(times) > 2 and 2 * times[-1] - times[-2] > times[0] + seconds

    return late


def ended_within(thread: threading.Thread, seconds: float | None) -> bool:
    deadline = math.inf if seconds is None else time.perf_counter() + seconds
    while thread.is_alive() and (left := seconds_left(deadline)) > 0:
        thread.join(min(left, _WAIT_SECONDS))
    return not thread.is_alive()


def finished_by(deadline: float, work: Callable[[], Result]) -> Result:
    """The result of `work`, or OutOfTime.

    Routes are closures with callbacks, which no child process could take, so the work gets a thread. When it is
    late, or on Ctrl-C, it is stopped at its next line of Python.
    """
    if deadline == math.inf:
        return work()
    if seconds_left(deadline) <= 0:
        raise OutOfTime
    results: list[Result] = []
    errors: list[BaseException] = []

    def run() -> None:
        with contextlib.suppress(_Stop):  # it may arrive just as the work fails
            try:
                results.append(work())
            except BaseException as error:
                errors.append(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True)
    thread.start()
    try:
        if not ended_within(thread, seconds_left(deadline)):
            raise OutOfTime
    finally:
        if thread.is_alive():
            threading.Thread(target=_stop, args=(thread,), daemon=True).start()
            thread.join(_WAIT_SECONDS)
    if errors:
        raise errors[0]
    return results[0]


def _stop(thread: threading.Thread) -> None:
    """An import is left to finish first, since a module that was cut short may never import again."""
    while thread.is_alive() and (frame := sys._current_frames().get(thread.ident or 0)):
        if not any(
            f.f_globals.get("__name__") == "importlib._bootstrap" for f, _ in traceback.walk_stack(frame)
        ):
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident or 0), ctypes.py_object(_Stop)
            )
            return
        thread.join(_WAIT_SECONDS)
