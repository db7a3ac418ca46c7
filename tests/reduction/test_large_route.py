"""The Krylov route and the sketch, against all the modes or a closed form."""

import numpy as np
import pytest
import scipy.fft
import scipy.sparse as sp

from problems.numerics import shifted
from problems.numerics.graph import Edges, laplacian
from reduction import h2_norm, reduce
from reduction.analysis.modal.errors import measure
from reduction.analysis.modal.modes import Modes, find_modes
from reduction.networks.examples import lattice
from tests import oracle


def stiff(network):
    edges = Edges.of(network.L)
    weights = 10 ** np.random.default_rng(0).uniform(-4, 4, len(edges.weights))
    return network.replace(L=edges._replace(weights=weights).laplacian())


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 6, 7])
def test_the_krylov_certificate_holds_for_the_whole_network(seed):
    network = oracle.random_network(seed, n=520)
    network = stiff(network) if seed in (2, 6) else network
    result = reduce(network, 6, "kmeans", weights="gradient")
    true = measure(Modes.exact(network), result.network)
    assert "krylov" in {solve.route for solve in result.solves}
    assert abs(result.h2.error - true.h2.error) <= result.h2.accuracy + 1e-9 * true.h2.error
    assert result.h2.accuracy < 1e-3 * true.h2.error
    assert result.h2.floor <= true.h2.error <= result.h2.bound
    assert result.hinf.error == pytest.approx(true.hinf.error, rel=1e-4)


def test_the_norm_of_a_lattice_matches_its_cosine_modes():
    network, side = lattice(60), 60
    rates = np.add.outer(*[2 - 2 * np.cos(np.pi * np.arange(side) / side)] * 2).ravel()
    f = scipy.fft.dctn(network.F.toarray().T.reshape(2, side, side), axes=(1, 2), norm="ortho").reshape(2, -1)
    assert h2_norm(network, consensus=False) ** 2 == pytest.approx(
        np.sum(f[:, 1:] ** 2 / (2 * rates[1:])), rel=1e-6
    )


def test_many_inputs_give_a_labelled_estimate(monkeypatch):
    network = lattice(25).with_ports("all")
    monkeypatch.setattr("reduction.analysis.modal.modes.DENSE_LIMIT", 100)
    result = reduce(network, 6)
    true = measure(Modes.exact(network), result.network).h2.error
    assert result.h2.estimate and "estimates" in " ".join(result.notes)
    assert abs(result.h2.error - true) < 4 * result.h2.spread < 0.1 * true


@pytest.mark.parametrize("kind", ["ldl", "supernodal", "multigrid"])
def test_each_sparse_solver_gives_the_same_gramian(kind, monkeypatch):
    monkeypatch.setattr("problems.numerics.shifted.choose_solver", lambda matrix: kind)
    assert find_modes(lattice(30)).norm == pytest.approx(Modes.exact(lattice(30)).norm, rel=1e-8)


def test_graphs_that_fill_in_get_the_iterative_solver():
    n, rng = 20_000, np.random.default_rng(0)
    chords = sp.coo_array((np.ones(3 * n), rng.integers(n, size=(2, 3 * n))), shape=(n, n))
    assert shifted.choose_solver(laplacian(chords + chords.T) + sp.eye_array(n)) == "multigrid"
    assert shifted.choose_solver(lattice(200).L) == "supernodal"
    # Few cycles do not make a graph narrow, and neither does a narrow component beside it.
    ring = sp.eye_array(n, k=1) + sp.coo_array(
        (np.ones(n // 2), rng.permutation(n).reshape(2, -1)), shape=(n, n)
    )
    for L in (laplacian(ring + ring.T), sp.block_diag([lattice(3).L, laplacian(ring + ring.T)])):
        assert shifted.choose_solver(L) == "multigrid"


def test_many_weights_come_near_their_floor():
    network = lattice(110)
    cautious = reduce(network, 45, "kmeans", weights="gradient")
    assert cautious.h2.floor <= cautious.h2.error < 1.15 * cautious.h2.floor
