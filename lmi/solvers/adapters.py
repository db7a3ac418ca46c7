"""Hand a conic form to each solver. Every adapter returns the native status, x and y, unjudged."""

import math
import signal
import time
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.conic.cones import triangle, unpacking
from lmi.conic.form import Conic
from lmi.deadlines import pacer
from lmi.progress import report
from lmi.solvers.presolve import Reply, in_inequality_form

STOPPED = "stopped in time"  # the status of a solver that was told to end with the point that it had
_MOST_ITERATIONS = 100  # the default limit of SDPA and of CVXOPT


def run_clarabel(conic: Conic, options: Mapping[str, Any]) -> Reply:
    import clarabel

    cones, order = conic.cones, np.arange(len(conic.b))
    for kind, rows, side in cones.blocks():
        if kind == "psd":  # Clarabel packs the other triangle
            i, j, _ = triangle(side)
            order[rows] = rows.start + j * (j + 1) // 2 + i
    factors = [clarabel.ZeroConeT(cones.zero), clarabel.NonnegativeConeT(cones.nonneg)]
    factors += [*map(clarabel.SecondOrderConeT, cones.soc), *map(clarabel.PSDTriangleConeT, cones.psd)]
    factors += [clarabel.ExponentialConeT() for _ in range(cones.exp)] + [
        *map(clarabel.PowerConeT, cones.power)
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    for name, value in options.items():
        setattr(settings, name, value)
    A = sp.csc_array((conic.A.data.copy(), order[conic.A.indices], conic.A.indptr), shape=conic.A.shape)
    A.sort_indices()
    b = np.empty_like(conic.b)
    b[order] = conic.b
    late = pacer(settings.time_limit)

    def stops(state: Any) -> bool:
        report(
            f"iteration {state.iterations}, error {max(state.gap_rel, state.res_primal, state.res_dual):.0e}"
        )
        return late()

    solver = clarabel.DefaultSolver(_no_quadratic_term(len(conic.c)), conic.c, A, b, factors, settings)
    # By itself it stops only after the limit. But it swallows a Ctrl-C that comes during a callback.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        solver.set_termination_callback(stops)
    found = solver.solve()
    return str(found.status), np.array(found.x), np.array(found.z)[order]


@lru_cache(maxsize=8)
def _no_quadratic_term(count: int) -> sp.csc_array:
    return sp.csc_array((count, count))


def run_mosek(conic: Conic, options: Mapping[str, Any]) -> Reply:
    # Without accept_unknown, CVXPY throws away the point of a run that stalled.
    return through_cvxpy(conic, "MOSEK", accept_unknown=True, mosek_params=dict(options))


def through_cvxpy(conic: Conic, solver: object, **options: Any) -> Reply:
    """Use CVXPY's own interface to a solver."""
    import cvxpy as cp

    cones, x = conic.cones, cp.Variable(len(conic.c))
    A, b, y = sp.csr_array(conic.A), conic.b, np.zeros(len(conic.b))
    stated: list[tuple[Any, np.ndarray]] = []  # each constraint with its rows
    if (rows := np.arange(cones.zero)).size:
        stated.append((A[rows] @ x == b[rows], rows))
    if (rows := np.arange(cones.zero, cones.linear)).size:
        stated.append((A[rows] @ x <= b[rows], rows))
    starts: dict[tuple[str, int], list[int]] = {}
    for kind, own, side in cones.blocks():
        starts.setdefault((kind, side), []).append(own.start)
    # Cones of one side are stated together, since CVXPY would take minutes over thousands of constraints.
    for (kind, side), firsts in starts.items():
        rows = np.add.outer(firsts, np.arange(side if kind == "soc" else side * (side + 1) // 2)).ravel()
        if kind == "soc":
            lines = cp.reshape(b[rows] - A[rows] @ x, (len(firsts), side), order="C")
            stated.append((cp.SOC(lines[:, 0], lines[:, 1:], axis=1) if side > 1 else lines >= 0, rows))
        else:
            full = sp.kron(sp.eye_array(len(firsts)), unpacking(0, (side,)), "csr")
            shape = (len(firsts), side, side)[len(firsts) == 1 :]
            stated.append((cp.reshape(full @ b[rows] - (full @ A[rows]) @ x, shape, order="C") >> 0, rows))
    problem = cp.Problem(cp.Minimize(conic.c @ x), [constraint for constraint, _ in stated])
    problem.solve(solver=solver, canon_backend=cp.SCIPY_CANON_BACKEND, **options)
    for constraint, rows in stated:
        if (dual := constraint.dual_value) is None or (isinstance(dual, list) and dual[0] is None):
            continue
        if isinstance(constraint, cp.constraints.PSD):
            i, j, weights = triangle(constraint.shape[-1])
            dual = np.reshape(dual, constraint.shape)[..., i, j] * weights
        elif isinstance(constraint, cp.SOC):
            dual = np.column_stack([np.reshape(own, (np.size(dual[0]), -1)) for own in dual])
        y[rows] = np.ravel(dual)
    return problem.status, np.zeros(x.size) if x.value is None else x.value, y


def _in_full(conic: Conic) -> tuple[Conic, sp.csc_array, np.ndarray, sp.csr_array]:
    """The problem without second-order cones, its A and b with matrices written in full, and the map to those."""
    lifted, lift = conic.semidefinite()
    full = unpacking(lifted.cones.nonneg, lifted.cones.psd) @ lift
    return lifted, sp.csc_array(full @ conic.A), full @ conic.b, full


@in_inequality_form
def run_sdpa(conic: Conic, given: Mapping[str, Any]) -> Reply:
    import sdpap
    from sdpap.param import param
    from sdpap.sdpacall import solve_sdpa

    options = {"print": "no", "maxIteration": _MOST_ITERATIONS, **given}
    seconds = options.pop("time_limit", math.inf)
    lifted, G, h, full = _in_full(conic)
    # SDPA's own form is our dual.
    data = sp.csc_matrix(G.T), sp.csc_matrix(-conic.c[:, None]), sp.csc_matrix(h[:, None])
    cones = sdpap.SymCone(l=lifted.cones.nonneg, s=lifted.cones.psd)

    def run(iterations: int) -> Reply:
        y, x, _, info = solve_sdpa(*data, cones, param(options | {"maxIteration": iterations}, False))
        cut_short = info["iteration"] >= iterations and iterations < options["maxIteration"]
        return STOPPED if cut_short else info["phasevalue"], x.toarray().ravel(), y.toarray().ravel() @ full

    return _within(seconds, run, options["maxIteration"])


@in_inequality_form
def run_cvxopt(conic: Conic, given: Mapping[str, Any]) -> Reply:
    import cvxopt

    cones, options = conic.cones, {"show_progress": False, "maxiters": _MOST_ITERATIONS, **given}
    seconds, method = options.pop("time_limit", math.inf), options.pop("kktsolver", None)
    full = unpacking(cones.nonneg + sum(cones.soc), cones.psd)
    data = [*map(cvxopt.matrix, (conic.c, full @ conic.A.toarray(), full @ conic.b))]
    dims = {"l": cones.nonneg, "q": list(cones.soc), "s": list(cones.psd)}

    def run(iterations: int) -> Reply:
        found = cvxopt.solvers.conelp(
            *data, dims, kktsolver=method, options=options | {"maxiters": iterations}
        )
        x = np.zeros(len(conic.c)) if found["x"] is None else np.ravel(found["x"])
        y = np.zeros(len(conic.b)) if found["z"] is None else np.ravel(found["z"]) @ full
        cut_short = found["status"] == "unknown" and found["iterations"] == iterations < options["maxiters"]
        return STOPPED if cut_short else found["status"], x, y

    return _within(seconds, run, options["maxiters"])


def _within(seconds: float, run: Callable[[int], Reply], iterations: int) -> Reply:
    """For a solver without a clock, one iteration is timed to learn how many fit."""
    if seconds == math.inf:
        return run(iterations)
    started = time.perf_counter()
    first = run(1)
    fitting = int(seconds / (time.perf_counter() - started)) - 1
    return run(min(fitting, iterations)) if fitting > 1 else first


@in_inequality_form
def run_qics(conic: Conic, given: Mapping[str, Any]) -> Reply:
    import qics

    lifted, G, h, full = _in_full(conic)
    cones = [qics.cones.NonNegOrthant(lifted.cones.nonneg)] if lifted.cones.nonneg else []
    cones += map(qics.cones.PosSemidefinite, lifted.cones.psd)
    options = {"verbose": 0, **given}
    if not options.pop("dualize", False):
        model = qics.Model(c=conic.c[:, None], G=sp.csr_matrix(G), h=h[:, None], cones=cones)
        found = qics.Solver(model, **options).solve()
        return found["sol_status"], found["x_opt"].ravel(), found["z_opt"].vec.ravel() @ full
    model = qics.Model(c=h[:, None], A=sp.csr_matrix(G.T), b=-conic.c[:, None], cones=cones)
    found = qics.Solver(model, **options).solve()
    status = {"pinfeas": "dinfeas", "dinfeas": "pinfeas"}.get(found["sol_status"], found["sol_status"])
    return status, -found["y_opt"].ravel(), np.ravel(found["x_opt"]) @ full
