"""Long vectors in pieces, and the two threads that share the work on them."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from problems.numerics import basis, factors
from problems.numerics.basis import Basis
from problems.numerics.blocks import INTEGRATOR
from problems.numerics.filling import Filling, in_small_pages
from problems.numerics.krylov import project
from problems.numerics.threads import shared
from reduction.networks.examples import lattice


@pytest.mark.parametrize("length", [50, 91_234])
def test_a_basis_is_its_matrix(length):
    rng = np.random.default_rng(0)
    rows, block = np.linalg.qr(rng.standard_normal((length, 6)))[0].T, rng.standard_normal((3, length))
    stored = Basis(length, 8)
    stored.append(rows[:2])
    stored.append(rows[2:])
    assert np.allclose(stored.products(block, 1, 4), block @ rows[1:4].T)
    assert np.allclose(stored.gram(), np.eye(6))
    assert np.allclose(stored.combined(block[:, :6]), block[:, :6] @ rows)
    for count, first in ((3, 0), (1, 0), (3, 4), (2, 2)):
        some = block[:count].copy()
        stored.take_out(some, first)
        assert np.allclose(some, block[:count] - block[:count] @ rows[first:].T @ rows[first:])
    assert np.array_equal(stored.columns(1, 3), rows[1:3].T)
    assert np.array_equal(stored.as_columns(np.array([4, 0])), rows[[4, 0]].T)


def test_the_second_thread_changes_no_digit(monkeypatch):
    monkeypatch.setattr(basis, "_SLAB", 3000)
    monkeypatch.setattr(basis, "_TILE", 200)
    monkeypatch.setattr(factors, "_WORTH_A_THREAD", 0)
    network = lattice(100)
    given = network.L, np.linspace(1, 2, 10_000), network.F, None, INTEGRATOR, 1e-5, lambda stage: None
    together = project(*given)
    for module in (basis, factors):
        monkeypatch.setattr(module, "shared", lambda work, count, helper: shared(work, count, None))
    assert all(map(np.array_equal, together, project(*given)))


def test_a_busy_helper_is_not_waited_for():
    released, done = threading.Event(), []
    with ThreadPoolExecutor(1) as helper:
        busy = helper.submit(released.wait, 60)
        shared(done.append, 5, helper)
        assert done == [0, 1, 2, 3, 4] and not busy.done()
        released.set()


def test_a_failure_of_the_helper_reaches_the_caller():
    caller, both = threading.current_thread(), threading.Barrier(2, timeout=60)

    def work(job):
        both.wait()
        if threading.current_thread() is not caller:
            raise ArithmeticError

    with ThreadPoolExecutor(1) as helper, pytest.raises(ArithmeticError):
        shared(work, 2, helper)


def test_ctrl_c_leaves_the_helper_no_further_job():
    caller, begun = threading.current_thread(), []

    def work(job):
        if threading.current_thread() is caller:
            raise KeyboardInterrupt
        begun.append(job)
        threading.Event().wait(0.01)

    with ThreadPoolExecutor(1) as helper, pytest.raises(KeyboardInterrupt):
        shared(work, 3000, helper)
    assert len(begun) < 2999


def test_a_filling_widens_to_hold_every_piece():
    filling = Filling(10)
    for piece in (np.empty(0, np.uint8), np.uint32([1, 2]), np.uint64([2**63 + 1]), np.uint32([3])):
        filling.append(piece)
    assert filling.entries.tolist() == [1, 2, 2**63 + 1, 3]


def test_too_much_is_a_memory_error():
    with pytest.raises(MemoryError):
        in_small_pages(2**58, np.dtype(float))
