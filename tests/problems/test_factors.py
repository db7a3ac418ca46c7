"""The sparse factorisations, against dense solves."""

import gc
import signal
import subprocess
import sys
import threading
import time
import weakref

import numpy as np
import pytest
import scipy.sparse as sp

from problems.numerics import cholmod, factors, shifted
from problems.numerics.graph import components
from problems.numerics.resolvent import Resolvent
from problems.numerics.threads import in_background
from reduction import SecondOrderNetwork
from reduction.networks.examples import lattice


@pytest.fixture(params=["ldl", "threaded", "cholmod", "blocks", "superlu", "multigrid"])
def backend(request, monkeypatch):
    kind = "supernodal" if request.param in ("cholmod", "blocks", "superlu") else request.param
    if kind == "threaded":
        kind = "ldl"
        monkeypatch.setattr(factors, "_WORTH_A_THREAD", 0)
    monkeypatch.setattr(shifted, "choose_solver", lambda matrix: kind)
    if request.param == "blocks":
        monkeypatch.setattr(cholmod, "_MOST_IN_COLUMNS", 0)
    if request.param == "superlu":
        monkeypatch.setattr(cholmod, "library", lambda: None)


def test_the_solvers_extra_brings_cholmod():
    assert cholmod.library() is not None


@pytest.mark.usefixtures("backend")
def test_shifts_may_come_in_any_order():
    rng = np.random.default_rng(0)
    L, masses = sp.csr_array(sp.block_diag([lattice(9).L, [[0.0]], lattice(4).L])), rng.uniform(0.1, 10, 98)
    groups, block = components(L), L @ rng.standard_normal((98, 3))
    solvers = shifted.ShiftedSolvers(L, masses, groups)
    solvers.expect([3.0, 0.0])
    for shift in (3.0, 0.0, 1e-3, 3.0, 0.0):
        for given in (block, block[:, 0]):
            solved = solvers.solve(shift, given)
            assert (L + sp.diags_array(shift * masses)) @ solved == pytest.approx(given, abs=1e-8)


def test_a_negative_pivot_goes_to_superlu_in_silence(capfd):
    matrix = shifted.compressed(lattice(100).L - 0.01 * sp.eye_array(10_000))
    assert cholmod.Cholesky().factor(matrix) is None
    assert matrix @ factors.Supernodal()(matrix)(np.ones(10_000)) == pytest.approx(np.ones(10_000))
    assert capfd.readouterr() == ("", "")


def test_a_factor_is_freed_by_the_thread_that_made_it():
    class Factor:
        def solve(self, block):
            return 2 * block

    threads, freed = [], threading.Event()

    def factorise():
        threads.append(threading.get_ident())
        weakref.finalize(factor := Factor(), lambda: (threads.append(threading.get_ident()), freed.set()))
        return factor.solve

    assert in_background(factorise)(np.ones(1)) == 2
    gc.collect()
    assert freed.wait(10) and threads[0] == threads[1] != threading.get_ident()


def test_a_failure_in_the_background_reaches_the_first_solve():
    with pytest.raises(RuntimeError, match="singular"):
        in_background(lambda: factors.without_pivoting(sp.csc_array((3, 3))).solve)(np.ones(3))


def test_ctrl_c_does_not_wait_for_a_factorisation():
    finished, waiting = threading.Event(), threading.get_ident()

    def factorise():
        time.sleep(0.2)
        signal.pthread_kill(waiting, signal.SIGINT)
        finished.wait(30)
        finished.set()

    before = signal.signal(
        signal.SIGINT, signal.default_int_handler
    )  # a background job starts with it ignored
    with pytest.raises(KeyboardInterrupt):
        in_background(factorise)(np.ones(1))
    signal.signal(signal.SIGINT, before)
    assert not finished.is_set()
    finished.set()


@pytest.mark.parametrize("s", [0.7, 0.01 + 2j, 1e4])
@pytest.mark.parametrize("with_cholmod", [True, False])
def test_the_resolvent_without_velocities_is_the_inverse(s, with_cholmod, monkeypatch):
    if not with_cholmod:
        monkeypatch.setattr(cholmod, "library", lambda: None)
    rng, graph = np.random.default_rng(1), lattice(5)
    inertia = rng.uniform(0.1, 5, 25) * (rng.random(25) < 0.6)
    A = SecondOrderNetwork(graph, inertia, 0.3 * graph.L + sp.eye_array(25)).node_system()[0]
    inverse, identity = np.linalg.inv(s * np.eye(A.shape[0]) - A.toarray()), np.eye(A.shape[0])
    forward, backward = Resolvent(A).both_ways(s)
    assert forward(identity) == pytest.approx(inverse, abs=1e-11)
    assert backward(identity) == pytest.approx(inverse.T, abs=1e-11)


def test_python_exits_cleanly_during_a_factorisation():
    program = """
import time, scipy.sparse as sp
from problems.numerics import factors, threads
path = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(400, 400))
matrix = sp.csc_array(sp.kronsum(path, path))
solve = threads.in_background(lambda: factors.without_pivoting(matrix).solve)
time.sleep(0.05)
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
