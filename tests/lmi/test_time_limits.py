"""Time limits, and processes that must not stay behind."""

import os
import subprocess
import sys
import threading
import time
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import psutil
import pytest

import lmi
from lmi.bank import ENTRIES
from lmi.deadlines import check_deadline
from lmi.solvers.isolation import Child, Crashed
from lmi.solvers.running import run_solver

t = cp.Variable(name="t")


@dataclass(frozen=True)
class Slow(lmi.Problem):
    route: object = None
    declaring: object = lambda: None

    def declare(self):
        self.declaring()
        return lmi.minimize(t, least=t >= 1)

    def routes(self):
        return {"own": self.route} if self.route else {}


@pytest.mark.parametrize("stage", ["route", "declaring"])
def test_work_that_never_ends_is_stopped(stage):
    ended = threading.Event()

    def forever():
        try:
            while True:
                check_deadline()
                time.sleep(0.01)
        finally:
            ended.set()

    solution = lmi.solve(Slow(**{stage: forever}), time_limit=0.05)
    assert (solution.status, solution.route) == ("timeout", "own" if stage == "route" else "compilation")
    assert ended.wait(10)


def test_a_route_under_a_limit_answers_or_raises_as_without():
    solution = lmi.solve(Slow(lambda: lmi.Answer({"t": 2.0}, 2.0)), time_limit=30)
    assert (solution[t], solution.upper, solution.lower, solution.optimality) == (2, 2, None, None)
    with pytest.raises(ZeroDivisionError):
        lmi.solve(Slow(lambda: 1 / 0), time_limit=30)


@pytest.mark.parametrize("name", ["clarabel", "scs", "cvxopt", "sdpa"])
def test_a_solver_that_runs_out_of_time_hands_in_its_point(name):
    from lmi.preparing import compiled_from, source_of

    if (solver := lmi.known_solvers()[name]).obstacle:
        pytest.skip(solver.obstacle)
    conic = compiled_from(source_of(ENTRIES["hinf-lightly-damped"].build())).conic
    run = run_solver(solver, conic, {solver.time_option: 1e-6}, time.perf_counter() + 60)
    assert not run.failure and run.y.any() and run.claimed != "solved"


def test_a_solve_that_runs_out_of_time_keeps_its_best_point_and_limits():
    entry, calls, released = ENTRIES["lqr-3"], [], threading.Event()

    def rough_then_stuck(A, b, c, cones):
        from lmi.conic.form import Conic
        from lmi.solvers.adapters import run_clarabel

        calls.append(1)
        released.wait(60 * (len(calls) > 1))
        return run_clarabel(Conic(A, b, c, cones), {"max_iter": 3})[1:]

    lmi.register_solver("stuck", rough_then_stuck)
    solution = lmi.solve(entry.build(), solver="stuck", time_limit=1)
    released.set()
    assert solution.status == "timeout" and np.linalg.eigvalsh(solution.candidate["Q"])[0] > 0
    assert (
        0.9 * entry.expected() < solution.lower < entry.expected() < solution.upper < 1.1 * entry.expected()
    )


def test_a_users_solver_that_holds_the_interpreter_is_ended():
    lmi.register_solver("busy", lambda A, b, c, cones: sum(range(10**15)))
    assert lmi.solve(lmi.minimize(t, least=t >= 1), solver="busy", time_limit=0.5).status == "timeout"


def test_what_the_child_prints_as_it_starts_is_no_reply(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('welcome ' * 30_000, end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    child = Child()
    assert child.call(len, bytes(10**6), timeout=60) == 10**6
    with pytest.raises(Crashed):
        child.call(os.closerange, 3, 100, timeout=60)
    assert child.process.returncode is not None


PARENTS = {
    "workers": """
from reduction.cli.executors import open_executor
with open_executor(None, 2) as executor:
    print(*{f.result() for f in [executor.submit(os.getpid) for _ in range(2)]}, flush=True)
    executor.submit(time.sleep, 60).result()
""",
    "child, without Linux's help": """
import subprocess, sys
watch = f"import lmi.solvers.isolation as i, psutil, sys, time; sys.platform = ''; i.end_with_parent({os.getpid()}); print(); sys.stdout.flush(); time.sleep(60)"
child = subprocess.Popen([sys.executable, "-c", watch], stdout=subprocess.PIPE)
child.stdout.readline()
print(child.pid, flush=True)
time.sleep(60)
""",
}


@pytest.mark.parametrize("script", PARENTS.values(), ids=PARENTS)
def test_no_process_outlives_a_terminated_parent(script):
    with subprocess.Popen(
        [sys.executable, "-c", "import os, time" + script], stdout=subprocess.PIPE
    ) as parent:
        assert parent.stdout.readline()
        children = psutil.Process(parent.pid).children()
        parent.terminate()
    deadline = time.monotonic() + 20
    while (alive := [c for c in children if _running(c)]) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert children and not alive


def _running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_time_limit_cuts_no_import_short(tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text(
        "import time\nfor _ in range(30): time.sleep(0.01)\ndone = True"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert lmi.solve(Slow(declaring=lambda: __import__("slow_to_import")), time_limit=0.1).status == "timeout"
    first = sys.modules["slow_to_import"]
    assert __import__("slow_to_import") is first and first.done
