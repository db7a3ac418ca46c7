"""A Laplacian that is built in stripes is the one that dense sums give."""

import numpy as np
import pytest
import scipy.sparse as sp

from problems.numerics import stripes
from reduction import InputError, Network
from reduction.files.arcs import Arcs
from reduction.networks.labels import Numerals

NODES = 41


@pytest.fixture(autouse=True, params=[1, 37, 10**6])
def entries_at_once(request, monkeypatch):
    monkeypatch.setattr(stripes, "_ENTRIES", request.param)


def listed(tails, heads, weights, **known):
    return Arcs(Numerals(np.arange(NODES)), *map(np.asarray, (tails, heads, weights)), str, **known)


def summed(tails, heads, weights):
    np.add.at(W := np.zeros((NODES, NODES)), (tails, heads), weights)
    return W


def random_arcs(weighted):
    """With loops, repeats, zero weights, a hub, and nodes that no arc touches."""
    rng = np.random.default_rng(0)
    tails, heads = rng.integers(3, NODES - 2, size=(2, 600))
    heads[:100] = 20
    return tails, heads, rng.lognormal(0, 3, 600) * (rng.random(600) < 0.9) if weighted else np.ones(600)


def assert_has_weights(arcs, directed, W):
    assert arcs.adjacency(directed).toarray() == pytest.approx(W, rel=1e-14, abs=0)
    network, links = Network(arcs.laplacian(directed)), W.T - np.diag(W.diagonal())
    assert network.L.toarray() == pytest.approx(np.diag(links.sum(axis=1)) - links, rel=1e-14, abs=0)
    # The full check, which is spared, would change no bit.
    checked = Network(network.L)
    assert checked.directed == network.directed == (not np.allclose(W, W.T))
    for name in ("data", "indices", "indptr"):
        assert np.array_equal(getattr(checked.L, name), getattr(network.L, name))


@pytest.mark.parametrize("weighted", [True, False])
def test_arcs_edges_and_a_mixture_of_them(weighted):
    def both_ways(W):
        return W + W.T - np.diag(W.diagonal())

    tails, heads, weights = given = random_arcs(weighted)
    one_way = np.arange(600) % 3 == 0
    assert_has_weights(listed(*given), True, summed(*given))
    assert_has_weights(listed(*given), False, both_ways(summed(*given)))
    arcs, edges = (summed(tails, heads, weights * which) for which in (one_way, ~one_way))
    assert_has_weights(listed(*given, one_way=one_way), None, arcs + both_ways(edges))


@pytest.mark.parametrize("directed", [None, True])
def test_edges_that_are_listed_both_ways_count_once(directed):
    tails, heads, weights = random_arcs(weighted=True)
    twice = np.r_[tails, heads], np.r_[heads, tails], np.r_[weights, weights]
    assert_has_weights(listed(*twice, may_mirror=True), directed, summed(*twice))


def test_a_count_of_repeats_outgrows_a_byte():
    given = [0] * 300 + [40] * 200, [40] * 300 + [0] * 200, np.ones(500)
    assert_has_weights(listed(*given), False, summed(*given) + summed(*given).T)


def test_one_pair_of_opposite_arcs_is_found_and_a_loop_is_none():
    tails, heads = [*range(40), 35], [*range(1, 41), 35]
    assert not listed(tails, heads, np.ones(41), may_mirror=True).laplacian(None).directed
    with pytest.raises(InputError, match="join '38' and '39' in both directions"):
        listed([*tails, 39], [*heads, 38], np.ones(42), may_mirror=True).laplacian(None)


def test_a_single_arc_among_edges_makes_a_network_directed():
    for odd in range(0, 40, 3):
        path = sp.eye_array(NODES, k=1, format="coo")
        weights = np.ones(80) + (np.arange(80) == odd)
        assert listed(np.r_[path.row, path.col], np.r_[path.col, path.row], weights).laplacian(True).directed


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_sum_that_overflows_is_refused():
    with pytest.raises(InputError, match="infinite"):
        listed([0, 1], [2, 2], [1e308, 1e308]).laplacian(False)
