"""One run of one solver, within a time limit and without risk to the caller."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmi.conic.form import Conic
from lmi.isolation import Crashed, shared_child
from lmi.sizes import Size
from lmi.solvers.catalogue import Solver

_BRIEF = 0.1  # seconds of predicted work, below which a child process would be the main cost


@dataclass(frozen=True, eq=False)
class Run:
    """What a solver claimed. Missing vectors are zero; `failure` says why there is no answer at all."""

    claimed: str
    x: np.ndarray
    y: np.ndarray
    failure: str = ""


def run_solver(solver: Solver, conic: Conic, options: Mapping[str, Any], deadline: float | None) -> Run:
    x, y = np.zeros(len(conic.c)), np.zeros(len(conic.b))
    left = None if deadline is None else deadline - time.perf_counter()
    if left is not None and left <= 0:
        return Run("timeout", x, y, "no time was left")
    if not conic.A.nnz:
        return Run("solved", -conic.c, conic.cones.moved_inside(-conic.b, dual=True))
    if left is not None and solver.time_option:
        options = {solver.time_option: left, **options}
    size = Size.of_conic(conic)
    brief = solver.seconds(size) - solver.seconds(Size(0, 0, 0, 0, ())) < _BRIEF
    # Only these two stop themselves promptly, and start without a long import.
    punctual = left is None or solver.name in ("clarabel", "scs")
    try:
        if brief and punctual and not solver.fragile:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                status, found_x, found_y = solver.adapter(conic, options)
        else:
            bare = Conic(conic.A, conic.b, conic.c, conic.cones)
            status, found_x, found_y = shared_child().call(solver.adapter, bare, options, timeout=left)
    except TimeoutError as error:
        return Run("timeout", x, y, str(error))
    except Crashed as error:
        return Run("crashed", x, y, str(error))
    except BaseException as error:
        # A panic in Rust is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        return Run("failed", x, y, str(error) or type(error).__name__)
    claimed = solver.statuses.get(status, "stalled")
    if claimed == "interrupted":  # SCS takes Ctrl-C for itself
        raise KeyboardInterrupt
    x, y = (
        found if found.shape == blank.shape and np.all(np.abs(found) < 1e100) else blank
        for found, blank in ((found_x, x), (found_y, y))
    )
    return Run(claimed, x, y)
