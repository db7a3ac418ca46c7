"""One thread for BLAS, unless the user has chosen a number.

NumPy, SciPy and the solvers each bring a pool of threads, and pools that spin while they wait get in each other's
way. The number of threads would also change the rounding, and so perhaps the attempts.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_lock, _limit, _holders = threading.Lock(), ExitStack(), set[object]()


def one_thread_variables() -> dict[str, str]:
    """For the environment of a new process."""
    return {} if os.environ.keys() & _VARIABLES else dict.fromkeys(_VARIABLES, "1")


@cache
def _pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is that of the whole process, so the last of several threads to leave lifts it."""
    with _lock:
        if not _holders:
            _limit.enter_context(_pools().limit(limits=1, user_api="blas"))
        _holders.add(holder := object())
    try:
        yield
    finally:
        with _lock:
            _holders.remove(holder)
            if not _holders:
                _limit.close()
