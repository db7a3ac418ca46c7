"""SCS, for a whole solve or for a short trial of whether a problem suits it."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import scipy.sparse as sp

from lmi.conic.form import Conic
from lmi.conic.sizes import Size
from lmi.solvers.costs import scs_setup_seconds
from lmi.solvers.presolve import Reply

WORTH = "worth_seconds"  # this option asks for a trial, and says how long another solver would take
_SOLVED = 1
_ROUND = 500  # iterations; its progress comes in leaps, so a shorter look says nothing
_PROMISING = 1e-3  # the error after one round with which a second is worth its time
_PROGRESS = 0.3  # each later round must leave this share of the error
_ROUGH = (
    100  # times the final tolerance: asked for more at once, SCS may change its scale and lose the answer
)
_POLISH = 150  # iterations, at a fixed scale, for the last digits


def run_scs(conic: Conic, options: Mapping[str, Any]) -> Reply:
    import scs

    k = conic.cones
    cones = {"z": k.zero, "l": k.nonneg, "q": list(k.soc), "s": list(k.psd), "ep": k.exp, "p": list(k.power)}
    data = {"A": sp.csc_matrix(conic.A), "b": conic.b, "c": conic.c}
    settings = {"verbose": False, **options}
    worth = settings.pop(WORTH, 0.0)
    if limit := settings.get("time_limit_secs"):  # its clock starts only after its factorization
        settings["time_limit_secs"] = max(limit - scs_setup_seconds(Size.of_conic(conic)), limit / 2)

    def solver(**changes: Any) -> Any:
        return scs.SCS(data, cones, **settings | changes)

    found = _trial(solver, settings, worth) if worth else solver().solve()
    return str(found["info"]["status_val"]), found["x"], found["y"]


def _trial(solver: Callable[..., Any], settings: Mapping[str, Any], worth: float) -> dict[str, Any]:
    started, limit = time.perf_counter(), settings.get("time_limit_secs", math.inf)
    rough = _ROUGH * settings["eps_abs"]
    running, needed = solver(max_iters=_ROUND, eps_abs=rough, eps_rel=rough, scale=1.0), _PROMISING
    while True:
        found = running.solve()  # each round starts from the last
        info, spent = found["info"], time.perf_counter() - started
        in_time = spent + info["solve_time"] / 1000 < limit
        if info["status_val"] == _SOLVED and in_time:
            polishing = solver(max_iters=_POLISH, scale=info["scale"], adaptive_scale=False)
            return min(found, polishing.solve(x=found["x"], y=found["y"], s=found["s"]), key=_error)
        if info["iter"] < _ROUND or not _error(found) < needed or spent > worth or not in_time:
            return found
        needed = _PROGRESS * _error(found)


def _error(found: Mapping[str, Any]) -> float:
    info = found["info"]
    return max(info["res_pri"], info["res_dual"], info["gap"] / (1 + abs(info["pobj"])))
