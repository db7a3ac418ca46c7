"""Stationary and Perron vectors, entry by entry, where wells are deep and parts barely touch."""

import mpmath
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from problems.numerics import multilevel_chain, stationary
from problems.numerics.graph import laplacian
from problems.numerics.metzler import null_spaces
from reduction import CheckFailed, MarkovChain, Network, NotApplicable, ScaleFreeNetwork, reduce, verify
from tests.landscapes import chain_of, landscape


@pytest.mark.parametrize("shape", ["ring", "lattice", "random"])
@pytest.mark.parametrize(
    "n, depth, back",
    [(100, 40, 0), (900, 0, 0.2), (900, 18, 0), (900, 60, 1), (900, 200, 0.2), (900, 600, 0)],
)
def test_every_probability_has_a_small_relative_error(shape, n, depth, back):
    rates, logs = landscape(shape, n, depth, back)
    assert np.allclose(chain_of(rates).stationary, np.exp(logs), 1e-10, 0)


@pytest.mark.parametrize("shape, back", [("ring", 1), ("ring", 0.2), ("lattice", 0.2)])
def test_wells_keep_their_shares_across_a_barrier_that_underflows(shape, back):
    rates, logs = landscape(shape, 3600, 3000, back)
    assert np.allclose(stationary.log_stationary(rates), logs, 0, 1e-9)


@pytest.mark.parametrize("shape, depth", [("random", 0), ("random", 40), ("random", 200), ("lattice", 60)])
def test_chains_too_well_connected_to_eliminate(shape, depth, monkeypatch):
    monkeypatch.setattr(stationary, "choose_solver", lambda matrix: "multigrid")
    monkeypatch.setattr(stationary, "_solved", lambda L, parts: None)
    rates, logs = landscape(shape, 900, depth)
    assert np.allclose(stationary.log_stationary(rates), logs, 0, 1e-10)


def test_an_iteration_that_has_not_settled_gives_no_number(monkeypatch):
    monkeypatch.setattr(stationary, "choose_solver", lambda matrix: "multigrid")
    monkeypatch.setattr(multilevel_chain, "_MOST_CYCLES", 3)
    with pytest.raises(ArithmeticError, match="did not settle"):
        stationary.log_stationary(landscape("random", 900, 60)[0])


def two_wells(step):
    P = np.diag([step, step, step, 0.5, 0.5, 0.125], 1) + np.diag([0.5, 0.5, 0.5, step, step, step], -1)
    return P + np.diag(1 - P.sum(axis=1))


@pytest.mark.parametrize("step", [1e-8, 1e-15, 1e-30, 1e-90])
def test_the_reduced_chain_and_its_rate_agree_with_high_precision(step):
    chain, cells = MarkovChain(two_wells(step)), [0, 0, 0, 0, 1, 1, 1]
    result = reduce(chain, partition=cells)
    with mpmath.workdps(400):
        P = np.vectorize(mpmath.mpf)(two_wells(step) * (1 - np.eye(7)))
        p = np.cumprod([1, *(P.diagonal(1) / P.diagonal(-1))])
        P, p, Pi = P + np.diag(1 - P.sum(axis=1)), p / p.sum(), np.eye(2, dtype=int)[cells]
        Q = Pi.T @ (p[:, None] * P) @ Pi / (p @ Pi)[:, None]
        lifted = Pi @ Q @ Pi.T * p / (Pi @ (p @ Pi))
        rate = sum(p[i] * P[i, j] * mpmath.log(P[i, j] / lifted[i, j], 2) for i, j in np.argwhere(P))
    assert result.network.stationary == pytest.approx([0.8, 0.2], rel=1e-7)
    assert np.allclose(result.network.P.toarray(), Q.astype(float), 1e-11, 0)
    for figures in (result.details, verify(chain, result.network, cells).details):
        assert figures["divergence_rate"] == pytest.approx(float(rate), rel=1e-9, abs=0)
    found = reduce(chain, 2).partition.assignment
    assert found[0] != found[-1]


def test_a_step_between_wells_that_underflows_is_refused_and_more_cells_serve():
    chain = MarkovChain(two_wells(1e-120))
    assert chain.stationary[[0, -1]] == pytest.approx([0.8, 0.2])
    with pytest.raises(NotApplicable, match="further cells on the slopes"):
        reduce(chain, partition=[0, 0, 0, 0, 1, 1, 1])
    assert reduce(chain, partition=[0, 1, 1, 1, 2, 2, 3]).network.stationary[[0, -1]] == pytest.approx(
        [0.8, 0.2]
    )


def test_columns_that_sum_to_one_are_seen_though_the_rows_nearly_do():
    P = np.array([[1 - 1e-10, 1e-10], [4e-10, 1 - 4e-10]])
    assert MarkovChain(P.T).stationary == pytest.approx([0.8, 0.2], rel=1e-12)


@pytest.mark.parametrize("transposed", [False, True])
def test_the_limits_of_directed_and_positive_networks_weigh_rare_nodes_rightly(transposed):
    parts = [landscape("ring", 150, 60), landscape("lattice", 144, 40, seed=1)]
    A = -laplacian(sp.block_diag([rates for rates, _ in parts]))
    own = null_spaces(A.T if transposed else A)[not transposed].own
    for found, (_, logs) in zip(np.split(own, [150]), parts, strict=True):
        assert np.allclose(found / found.sum(), np.exp(logs), 1e-10, 0)


def test_a_directed_network_too_slow_for_any_precision_gives_no_figure():
    network = Network(laplacian(landscape("ring", 24, 200)[0]), np.eye(24, 1))
    with pytest.raises(CheckFailed, match="method markov"):
        reduce(network, 4, "kmeans")
    assert reduce(network, 4, "markov").network.nodes == 4


def cliques(size, there, back):
    W = np.kron(np.eye(2), 1 - np.eye(size))
    W[0, -1], W[-1, 0] = there, back
    return W


def test_a_directed_network_whose_columns_nearly_sum_to_zero_is_not_taken_as_balanced():
    W = cliques(3, 4e-14, 1e-14)
    left = null_spaces(-Network(laplacian(W)).L)[1].own
    assert left[3:].sum() / left[:3].sum() == pytest.approx(4, rel=1e-10)


@pytest.mark.parametrize("weak", [1e-10, 1e-18, 1e-80])
def test_the_centrality_of_equal_parts_that_barely_touch(weak):
    """To first order the parts' shares are the Perron vector of their two links, which is (1, 2)."""
    W = cliques(4, 4 * weak, weak) * np.tile([1.0, 2, 2, 1], 2)
    x = ScaleFreeNetwork(W).centrality
    assert x[4:].sum() / x[:4].sum() == pytest.approx(2, rel=1e-8)


def test_a_large_barbell_is_as_central_at_both_ends():
    W = nx.to_numpy_array(nx.barbell_graph(110, 10))
    graph = ScaleFreeNetwork(W)
    assert np.array_equal(graph.centrality, graph.centrality[::-1])
    assert np.allclose(graph.centrality @ W, graph.perron_value * graph.centrality, 1e-9, 0)


def test_a_large_graph_whose_centrality_is_up_to_rounding_is_refused_and_its_walk_serves():
    W = cliques(110, 4e-12, 1e-12)
    with pytest.raises(NotApplicable, match="method markov"):
        reduce(ScaleFreeNetwork(W), 4)
    assert reduce(Network(laplacian(W.T)), 2, "markov").network.stationary == pytest.approx([0.2, 0.8])
