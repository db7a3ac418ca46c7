"""A sweep of sizes computes the Gramian once, and its results are those of separate runs on any number of threads."""

import gc
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_limits

from problems import low_rank_gramian, network_gramian
from problems.numerics import adi, shifted
from problems.numerics.basis import Basis
from problems.numerics.resolvent import Resolvent
from reduction import SecondOrderNetwork, compare, h2_norm, reduce
from reduction.analysis.shared import SharedWork
from reduction.networks.examples import lattice

MODELS = {
    "undirected": lambda: lattice(24),
    "second-order": lambda: SecondOrderNetwork(lattice(24), 1.0, 2.0),
}


@pytest.fixture
def gramians(monkeypatch):
    calls = []

    def counted(work):
        return lambda *given, **settings: calls.append(work) or work(*given, **settings)

    monkeypatch.setattr(network_gramian, "project", counted(network_gramian.project))
    monkeypatch.setattr(low_rank_gramian, "expand", counted(low_rank_gramian.expand))
    return calls


@pytest.mark.parametrize("kind", MODELS)
def test_a_comparison_computes_one_gramian(kind, gramians):
    model = MODELS[kind]()
    with ThreadPoolExecutor(2) as pool:
        for count, executor in enumerate((None, pool), 1):
            rows = compare(model, [3, 5], ["kmeans"], executor)
            assert len(gramians) == count
    assert [row["h2"]["error"] for row in rows] == [reduce(model, size, "kmeans").h2.error for size in (3, 5)]


@pytest.mark.parametrize("kind", MODELS)
def test_a_tolerance_computes_one_gramian(kind, gramians):
    result = reduce(MODELS[kind](), method="kmeans", tolerance=0.7)
    assert result.network.nodes > 2 and len(gramians) == 1


def test_a_worker_keeps_the_work_of_the_latest_comparison():
    first, second = (pickle.dumps(SharedWork(lattice(3))) for _ in range(2))
    kept = pickle.loads(first)
    assert pickle.loads(first) is kept and pickle.loads(second) is not kept


@pytest.mark.parametrize("kind", MODELS)
def test_the_number_of_threads_changes_no_digit(kind, monkeypatch):
    monkeypatch.setattr(shifted, "choose_solver", lambda matrix: "supernodal")
    results = []
    for threads in (1, 3):
        with threadpool_limits(threads):
            results.append(reduce(MODELS[kind](), 4, "kmeans"))
    assert results[0].h2 == results[1].h2 and results[0].hinf == results[1].hinf


def test_solving_ahead_changes_no_digit_and_leaves_no_thread(monkeypatch):
    at, solvers = Resolvent.at, set()

    def watched(resolvent, shift):
        solve = at(resolvent, shift)
        return lambda block: solvers.add(threading.current_thread()) or solve(block)

    monkeypatch.setattr(Resolvent, "at", watched)
    alone = reduce(MODELS["second-order"](), 4, "kmeans")
    assert solvers == {threading.current_thread()}
    monkeypatch.setattr(adi, "_WORTH_A_THREAD", 0)
    ahead = reduce(MODELS["second-order"](), 4, "kmeans")
    assert ahead.h2 == alone.h2 and ahead.hinf == alone.hinf
    helpers = solvers - {threading.current_thread()}
    assert helpers and not any(helper.is_alive() for helper in helpers)


def test_the_factors_go_before_the_ritz_vectors_are_formed(monkeypatch):
    held, as_columns = [], Basis.as_columns

    def count_and_form(basis, choice):
        held.append(sum(isinstance(thing, shifted.ShiftedSolvers) for thing in gc.get_objects()))
        return as_columns(basis, choice)

    monkeypatch.setattr(Basis, "as_columns", count_and_form)
    gc.collect()
    gc.disable()
    try:
        h2_norm(lattice(24), consensus=False)
    finally:
        gc.enable()
    assert set(held) == {0}
