"""One run of one solver, within a time limit and without risk to the caller."""

import importlib
import math
import pickle
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from lmi.conic.form import Conic
from lmi.deadlines import OutOfTime, finished_by, seconds_left
from lmi.solvers.catalogue import Solver
from lmi.solvers.isolation import Crashed, shared_child
from lmi.solvers.presolve import Adapter, Reply

# Rows and columns together. Even dense data of this size take milliseconds an iteration, and the iterations are
# limited, so no run in our own settings lasts long enough to need stopping.
_TINY = 500
_OWN_SHARE = 0.9  # of the time left: a solver stops itself then, so that its point comes back
_GRACE = 0.2  # seconds past the limit after which its process is ended
_VERBOSE = ("verbose", "show_progress")


@dataclass(frozen=True, eq=False)
class Run:
    """What a solver claimed. Missing vectors are zero; `failure` says why there is no answer at all."""

    claimed: str
    x: np.ndarray
    y: np.ndarray
    failure: str = ""

    @classmethod
    def without_answer(cls, conic: Conic, claimed: str, failure: str) -> "Run":
        return cls(claimed, np.zeros(len(conic.c)), np.zeros(len(conic.b)), failure)


def run_solver(
    solver: Solver, conic: Conic, options: Mapping[str, Any], deadline: float, trusted: bool = False
) -> Run:
    """The `options` are `trusted` if they are known to let the solver end soon on a tiny problem."""
    if seconds_left(deadline) <= 0:
        return Run.without_answer(conic, "timeout", "no time was left")
    if not conic.A.nnz:
        return Run("solved", -conic.c, conic.cones.moved_inside(-conic.b, dual=True))
    stop = time.time() + _OWN_SHARE * seconds_left(deadline)  # on a clock that another process shares
    limited = deadline < math.inf
    try:
        if solver.registered:
            adapter = _portable(solver) if (limited if solver.isolated is None else solver.isolated) else None
        else:
            harmless = trusted and sum(conic.A.shape) <= _TINY and not solver.fragile
            adapter = None if harmless and (solver.punctual or not limited) else solver.adapter
        if adapter:
            bare = Conic(conic.A, conic.b, conic.c, conic.cones)
            child = shared_child(talks=solver.registered or any(map(options.get, _VERBOSE)))
            arguments = stop, adapter, solver.module, solver.time_option, bare, options
            status, x, y = child.call(_until, *arguments, timeout=seconds_left(deadline) + _GRACE)
        elif solver.registered:
            status, x, y = finished_by(deadline, lambda: solver.adapter(conic, options))
        else:
            status, x, y = _until(stop, solver.adapter, solver.module, solver.time_option, conic, options)
    except (TimeoutError, OutOfTime):
        return Run.without_answer(conic, "timeout", "stopped at the time limit")
    except Crashed as error:
        return Run.without_answer(conic, "crashed", str(error))
    except BaseException as error:
        # A panic in Rust is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        return Run.without_answer(conic, "failed", str(error) or type(error).__name__)
    claimed = solver.statuses.get(status, "stalled")
    if claimed == "interrupted":  # SCS takes Ctrl-C for itself
        raise KeyboardInterrupt
    if claimed in ("stalled", "inaccurate") and time.time() >= stop:
        claimed = "timeout"
    x, y = (
        found if found.shape == like.shape and np.all(np.abs(found) < 1e100) else np.zeros(len(like))
        for found, like in ((x, conic.c), (y, conic.b))
    )
    return Run(claimed, x, y)


def _portable(solver: Solver) -> Adapter | None:
    """A user's adapter in a form that the child can take, or None if it has none."""
    import cloudpickle

    try:
        return partial(_run_pickled, cloudpickle.dumps(solver.adapter))
    except (pickle.PicklingError, TypeError):
        if solver.isolated:
            raise
        return None


def _run_pickled(adapter: bytes, conic: Conic, options: Mapping[str, Any]) -> Reply:
    return _unpickled(adapter)(conic, options)


@lru_cache(maxsize=8)
def _unpickled(adapter: bytes) -> Adapter:
    """Kept, so that what a solver remembers lasts from one run to the next."""
    return pickle.loads(adapter)


def _until(
    stop: float,
    adapter: Adapter,
    module: str,
    time_option: str | None,
    conic: Conic,
    options: Mapping[str, Any],
) -> Reply:
    """Give the solver the time that is left once its process has started and it has been imported."""
    if time_option and stop < math.inf:
        importlib.import_module(module)
        left = max(stop - time.time(), 0.001)  # to SCS, zero means no limit
        options = {**options, time_option: min(left, options.get(time_option) or math.inf)}
    return adapter(conic, options)
