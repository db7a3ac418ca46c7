"""SCS, for a whole solve or for a short trial of whether a problem suits it."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import scipy.sparse as sp

from lmi.conic.form import Conic
from lmi.conic.sizes import Size
from lmi.deadlines import pacer
from lmi.solvers.costs import scs_run_seconds
from lmi.solvers.presolve import Reply

TRIAL = "trial_iterations"  # this option asks for a trial of at most that many
_SOLVED = 1
ROUND = 500  # iterations; its progress comes in leaps, so a shorter look says nothing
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
    iterations = settings.pop(TRIAL, 0)
    if limit := settings.get("time_limit_secs"):  # its clock starts only after its factorization
        settings["time_limit_secs"] = max(limit - scs_run_seconds(Size.of_conic(conic), 0), limit / 2)

    def solver(**changes: Any) -> Any:
        return scs.SCS(data, cones, **settings | changes)

    found = _trial(solver, settings, iterations) if iterations else solver().solve()
    return str(found["info"]["status_val"]), found["x"], found["y"]


def _trial(solver: Callable[..., Any], settings: Mapping[str, Any], iterations: int) -> dict[str, Any]:
    late, rough = pacer(settings.get("time_limit_secs", math.inf)), _ROUGH * settings["eps_abs"]
    running, needed = solver(max_iters=ROUND, eps_abs=rough, eps_rel=rough, scale=1.0), _PROMISING
    late()
    while True:
        found = running.solve()  # each round starts from the last
        info, in_time, iterations = found["info"], not late(), iterations - ROUND
        if info["status_val"] == _SOLVED and in_time:
            polishing = solver(max_iters=_POLISH, scale=info["scale"], adaptive_scale=False)
            return min(found, polishing.solve(x=found["x"], y=found["y"], s=found["s"]), key=_error)
        if info["iter"] < ROUND or not _error(found) < needed or iterations < ROUND or not in_time:
            return found
        needed = _PROGRESS * _error(found)


def _error(found: Mapping[str, Any]) -> float:
    info = found["info"]
    return max(info["res_pri"], info["res_dual"], info["gap"] / (1 + abs(info["pobj"])))
