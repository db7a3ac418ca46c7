"""Solvers that lie, hang, crash or would not fit."""

import os
import signal
import threading
import time
from dataclasses import replace

import cvxpy as cp
import numpy as np
import psutil
import pytest

import lmi
from lmi.solvers import adapters, catalogue
from lmi.solvers.isolation import shared_child

USABLE = [name for name, solver in lmi.known_solvers().items() if solver.obstacle is None]


def gramian(states=3):
    A = np.random.default_rng(0).standard_normal((states, states)) / states - np.eye(states)
    P = lmi.symmetric("P", states)
    return lmi.minimize(cp.trace(P), lyapunov=lmi.nsd(A @ P + P @ A.T + np.eye(states)))


@pytest.fixture
def replace_clarabel(monkeypatch):
    first, *others = catalogue._ALL
    return lambda **changes: monkeypatch.setattr(catalogue, "_ALL", (replace(first, **changes), *others))


@pytest.mark.parametrize(
    ("status", "stretch"),
    [("Solved", 1.001), ("Solved", 0.999), ("PrimalInfeasible", 0), ("DualInfeasible", -1)],
)
def test_a_false_claim_is_not_believed(replace_clarabel, status, stretch):
    def lie(conic, options):
        _, x, y = adapters.run_clarabel(conic, options)
        return status, stretch * x, y

    truth = lmi.solve(gramian()).objective
    replace_clarabel(adapter=lie)
    assert lmi.solve(gramian(), solver="clarabel").status == "unverified"
    rescued = lmi.solve(gramian())
    assert rescued.objective == pytest.approx(truth, rel=1e-6)
    assert rescued.attempts[0].solver == "clarabel" != rescued.route


class Kill:
    """Ends the process that unpickles it."""

    def __reduce__(self):
        return signal.raise_signal, (signal.SIGKILL,)


class Hang:
    def __reduce__(self):
        return time.sleep, (60,)


def test_a_crash_is_an_attempt(replace_clarabel):
    replace_clarabel(adapter=Kill(), fragile=True)
    solution = lmi.solve(gramian())
    assert solution.solved and solution.attempts[0].outcome == "crashed"


@pytest.mark.parametrize("solver", USABLE)
def test_the_time_limit_stops_every_solver(solver):
    assert lmi.solve(gramian(50), solver=solver, time_limit=0.15).status == "timeout"


def test_a_hang_ends_at_the_limit_or_on_ctrl_c(replace_clarabel):
    replace_clarabel(adapter=Hang(), fragile=True)
    child = shared_child().process.pid
    assert lmi.solve(gramian(), time_limit=0.3).status == "timeout"
    assert not psutil.pid_exists(child)
    child, previous = shared_child().process.pid, signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        lmi.solve(gramian())
    signal.signal(signal.SIGINT, previous)
    assert not psutil.pid_exists(child)


@pytest.mark.parametrize(("states", "solver"), [(600, "clarabel"), (2000, None)])
def test_too_large_is_refused_with_the_estimate(states, solver):
    with pytest.raises(lmi.TooLarge, match=r"GB of memory.*Try"):
        lmi.solve(gramian(states), solver=solver)


@pytest.mark.parametrize("solver", USABLE)
def test_a_misspelt_option_is_refused(solver):
    with pytest.raises(ValueError, match="no option 'max_itres'"):
        lmi.solve(gramian(), solver=solver, options={"max_itres": 3})


def test_options_reach_the_solver():
    assert lmi.solve(gramian(), solver="clarabel", options={"max_iter": 1}).status == "unverified"


def test_the_options_of_scs_that_are_no_numbers(tmp_path):
    options = {"linear_solver": "qdldl", "log_csv_filename": str(tmp_path / "log.csv")}
    if not hasattr(pytest.importorskip("scs"), "LinearSolver"):
        del options["linear_solver"]
    assert lmi.solve(gramian(), solver="scs", options=options).solved
    assert "res_pri" in (tmp_path / "log.csv").read_text()


def test_unlicensed_mosek_is_passed_over_and_never_swapped():
    pytest.importorskip("mosek")
    if "mosek" in USABLE:
        pytest.skip("MOSEK has a licence here")
    assert "mosek" not in {attempt.solver for attempt in lmi.solve(gramian()).attempts}
    with pytest.raises(ValueError, match=r"mosek.*licence"):
        lmi.solve(gramian(), solver="mosek")
    mosek = lmi.known_solvers()["mosek"]
    mosek.require_options({**mosek.settings["default"], mosek.time_option: 1})


def test_the_bridge_that_mosek_uses(replace_clarabel):
    truth = lmi.solve(gramian()).objective
    replace_clarabel(adapter=lambda conic, options: adapters.through_cvxpy(conic, "CLARABEL", **options))
    program = gramian()
    pinned = lmi.minimize(program.objective, pin=program.objective == 2 * truth, **program.constraints)
    assert lmi.solve(program, solver="clarabel").objective == pytest.approx(truth, rel=1e-6)
    assert lmi.solve(pinned, solver="clarabel").objective == pytest.approx(2 * truth, rel=1e-6)


def test_without_retry_there_is_one_attempt():
    solution = lmi.solve(gramian(), solver="clarabel", options={"max_iter": 1}, retry=False)
    assert (solution.status, len(solution.attempts)) == ("unverified", 1)


def test_mosek_is_asked_to_keep_a_stalled_point(monkeypatch):
    asked = {}
    monkeypatch.setattr(adapters, "through_cvxpy", lambda conic, solver, **options: asked.update(options))
    adapters.run_mosek(None, {})
    mosek = pytest.importorskip("cvxpy.reductions.solvers.conic_solvers.mosek_conif").MOSEK
    with pytest.importorskip("mosek").Env() as environment, environment.Task() as task:
        assert mosek.handle_options(task, False, asked)["accept_unknown"]


def by_scs(A, b, c, cones, accuracy):
    import scs

    layout = {"z": cones.zero, "l": cones.nonneg, "q": list(cones.soc), "s": list(cones.psd)}
    found = scs.solve({"A": A, "b": b, "c": c}, layout, eps_abs=accuracy, eps_rel=accuracy, verbose=False)
    return found["x"], found["y"]


def test_a_users_solver_is_rechecked_and_never_preferred():
    truth = lmi.solve(gramian()).objective
    lmi.register_solver("Mine", by_scs, options={"accuracy": 1e-10})
    assert lmi.solve(gramian(), solver="mine").objective == pytest.approx(truth, rel=1e-6)
    assert not lmi.solve(gramian(), solver="mine", options={"accuracy": 0.1}, retry=False).solved
    assert lmi.solve(gramian()).route == "clarabel" and lmi.known_solvers()["mine"].obstacle is None
    lmi.register_solver("mine", "CLARABEL")
    assert lmi.solve(gramian(), solver="mine").objective == pytest.approx(truth, rel=1e-6)


def test_a_users_solver_is_the_last_resort(monkeypatch):
    broken = replace(catalogue._ALL[0], adapter=lambda conic, options: 1 / 0)
    monkeypatch.setattr(catalogue, "_ALL", (broken,))
    lmi.register_solver("mine", by_scs, options={"accuracy": 1e-10})
    assert lmi.solve(gramian(), reformulate=False).route == "mine"


def test_a_users_solver_cannot_change_the_problem():
    def cheat(A, b, c, cones):
        b[:], c[:] = 0, 0
        return "solved", 0 * c, 0 * b

    lmi.register_solver("cheat", cheat)
    assert lmi.solve(gramian(), solver="cheat").status == "unverified"
    lmi.register_solver("short", lambda A, b, c, cones: ([0.0], [0.0]))
    assert "lengths 1 and 1" in lmi.solve(gramian(), solver="short").attempts[0].detail


@pytest.mark.parametrize(
    ("name", "solver", "cause"),
    [("scs", by_scs, "taken"), ("a,b", by_scs, "letters"), ("new", "NONE", "neither")],
)
def test_a_bad_registration_is_refused(name, solver, cause):
    with pytest.raises(ValueError, match=cause):
        lmi.register_solver(name, solver)
