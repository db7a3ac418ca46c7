"""One run of one solver, within a time limit and without risk to the caller."""

import importlib
import math
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmi.conic.form import Conic
from lmi.conic.sizes import Size
from lmi.deadlines import OutOfTime, finished_by, seconds_left
from lmi.solvers.catalogue import Solver
from lmi.solvers.costs import scs_setup_seconds
from lmi.solvers.isolation import Crashed, shared_child
from lmi.solvers.presolve import Adapter, Reply

_BRIEF = 2.0  # seconds of predicted work, below which the start of a child process would be felt
_OWN_SHARE = 0.9  # of the time left: a solver stops itself then, so that its point comes back
_GRACE = 0.2  # seconds past the limit after which its process is ended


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
    solver: Solver, conic: Conic, options: Mapping[str, Any], deadline: float, seconds: float
) -> Run:
    """`seconds` is how long the run is expected to take."""
    if seconds_left(deadline) <= 0:
        return Run.without_answer(conic, "timeout", "no time was left")
    if not conic.A.nnz:
        return Run("solved", -conic.c, conic.cones.moved_inside(-conic.b, dual=True))
    stop = time.time() + _OWN_SHARE * seconds_left(deadline)  # on a clock that another process shares
    # A first-order solver takes short steps once it is set up, however long it goes on.
    brief = (scs_setup_seconds(Size.of_conic(conic)) if solver.first_order else seconds) < _BRIEF
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if solver.registered:  # a user's function need not pickle
                status, x, y = finished_by(deadline, lambda: solver.adapter(conic, options))
            elif brief and (solver.punctual or deadline == math.inf) and not solver.fragile:
                status, x, y = _until(stop, solver.adapter, solver.module, solver.time_option, conic, options)
            else:
                bare = Conic(conic.A, conic.b, conic.c, conic.cones)
                arguments = stop, solver.adapter, solver.module, solver.time_option, bare, options
                status, x, y = shared_child().call(
                    _until, *arguments, timeout=seconds_left(deadline) + _GRACE
                )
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
