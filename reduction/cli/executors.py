"""Where independent runs go: this thread, local processes, or a Dask cluster."""

import logging
import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from reduction.errors import InputError


class _Cluster(Executor):
    """Dask cancels every run when its scheduler goes away. Here those runs fail instead, like a broken pool's."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._executor, self._address = client, client.get_executor(pure=False), address

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        outer: Future[Any] = Future()
        lost = BrokenExecutor(f"the Dask scheduler at {self._address} went away")

        def finish(inner: Future[Any]) -> None:
            if not outer.set_running_or_notify_cancel():
                return
            error = lost if inner.cancelled() else inner.exception()
            if error is None:
                outer.set_result(inner.result())
            else:
                outer.set_exception(lost if self._is_loss(error) else error)

        try:
            inner = self._executor.submit(function, *arguments, **keywords)
        except Exception as error:
            if not self._is_loss(error):
                raise
            outer.set_exception(lost)
        else:
            outer.add_done_callback(lambda _: inner.cancel())
            inner.add_done_callback(finish)
        return outer

    def _is_loss(self, error: BaseException) -> bool:
        from distributed.comm import CommClosedError

        return self._client.status != "running" or isinstance(error, CancelledError | CommClosedError)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


@contextmanager
def open_executor(scheduler: str | None, workers: int) -> Iterator[Executor | None]:
    """An executor on the Dask cluster at `scheduler`, or else on `workers` local workers.

    One local worker needs none: its runs stay in this thread, where Ctrl-C reaches them. On leaving, runs that
    have not started are cancelled.
    """
    if workers < 1:
        raise InputError(f"there must be at least one worker, not {workers}")
    if scheduler is not None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a scheduler needs Dask; install netred[cluster]") from None
        try:
            client = Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from error
        log = logging.getLogger("distributed.client")
        log.addFilter(_has_no_traceback)  # a lost connection gets our message instead
        try:
            with client:
                yield _Cluster(client, scheduler)
        finally:
            log.removeFilter(_has_no_traceback)
        return
    if workers == 1:
        yield None
        return
    from lmi.solvers.isolation import end_with_parent

    before = set(multiprocessing.active_children())
    spawn = multiprocessing.get_context("spawn")
    executor = ProcessPoolExecutor(
        workers, mp_context=spawn, initializer=end_with_parent, initargs=(os.getpid(),)
    )
    try:
        yield executor
    except BaseException:
        started = set(multiprocessing.active_children()) - before
        executor.shutdown(wait=False, cancel_futures=True)
        for process in started:
            process.kill()
        raise
    executor.shutdown(cancel_futures=True)
