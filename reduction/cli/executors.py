"""Where independent runs go: this thread, local processes, or a Dask cluster."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from reduction.errors import InputError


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
        with client:
            yield client.get_executor(pure=False)
        return
    if workers == 1:
        yield None
        return
    before = set(multiprocessing.active_children())
    spawn = multiprocessing.get_context("spawn")
    executor = ProcessPoolExecutor(workers, mp_context=spawn)
    try:
        yield executor
    except BaseException:
        started = set(multiprocessing.active_children()) - before
        executor.shutdown(wait=False, cancel_futures=True)
        for process in started:
            process.kill()
        raise
    executor.shutdown(cancel_futures=True)
