import numpy as np
import pytest
import scipy.linalg

import reduction
from reduction import Agent, Network, reduce
from reduction.analysis.certificate import Certificate, H2Figures, HinfFigures
from tests import oracle


@pytest.mark.parametrize("seed", range(36))
def test_floor_error_and_bound_against_a_dense_computation(seed):
    network = oracle.random_network(seed)
    result = reduce(network, 1 + seed % 4 + seed % 5 // 3, ["auto", "kmeans", "hierarchical"][seed // 12])
    system = oracle.error_system(network, result.network)
    true, peak = oracle.h2(*system), oracle.hinf(*system)
    assert result.h2.error == pytest.approx(true, rel=1e-6, abs=1e-6 * result.h2.norm)
    assert result.h2.floor <= true <= result.h2.bound + 1e-6 * result.h2.norm
    assert result.hinf.error == pytest.approx(peak, rel=1e-5, abs=1e-9)
    assert result.hinf.floor <= peak


@pytest.mark.parametrize("weights", ["gradient", "convex-concave", "cross-iteration"])
@pytest.mark.parametrize("seed", [0, 2])
def test_tuning_lowers_the_error_and_keeps_weights_positive(weights, seed):
    network, cells = oracle.random_network(seed, n=8), np.arange(8) % 3
    before, after = (reduce(network, partition=cells, weights=route) for route in ("projection", weights))
    assert after.h2.error < 0.999 * before.h2.error
    assert np.all(np.diff(after.details["history"]) < 0)
    assert after.network.edge_count == before.network.edge_count


def test_a_tiny_error_does_not_drown_in_cancellation():
    def error(gap):
        L = [[2 + gap, -1, -1 - gap], [-1, 1, 0], [-1 - gap, 0, 1 + gap]]
        return reduce(Network(L, [1, 0, 0]), partition=[0, 1, 1], weights="projection").h2.error

    assert error(1e-9) == pytest.approx(1e-6 * error(1e-3), rel=2e-3)
    assert error(0) < 1e-14


@pytest.mark.parametrize(("g", "w"), [(1e-6, 1e6), (1, 1), (1e6, 1e-6)])
def test_norms_in_spite_of_the_pole_at_zero(g, w):
    network = Network(w * np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]]), [g, 0, 0], [1, 0, -1])
    assert reduction.h2_norm(network) ** 2 == pytest.approx(g**2 / 2 / w, rel=1e-12, abs=0)
    assert reduction.hinf_norm(network) == pytest.approx(g / w, rel=1e-12, abs=0)
    with pytest.raises(ValueError, match="CJB"):
        reduction.h2_norm(network.replace(outputs=None))


def test_a_sharp_resonance_is_not_missed():
    network = Network(
        1e-6 * np.array([[1, -1], [-1, 1]]), [1, 0], [1, -1], agent=Agent([[0, 7], [-7, 0]], [0, 1], [0, 1])
    )
    assert reduction.hinf_norm(network) == pytest.approx(1 / 2e-6, rel=1e-6)


def test_unstable_agents_that_synchronize_are_served():
    network = reduction.load("mass-damper", agent=Agent(0.5, 1, 1))
    assert reduction.synchronizes(network) and not reduction.is_semistable(network)
    assert reduction.dissimilarity(network) == pytest.approx(reduction.dissimilarity(network, "disagreement"))
    result = reduce(network, 3, "hierarchical")
    assert result.h2.error == pytest.approx(oracle.h2(*oracle.error_system(network, result.network)))
    with pytest.raises(ValueError, match="does not synchronize"):
        reduce(network.replace(agent=Agent(50, 1, 1)), 3)


def test_semistability():
    assert reduction.is_semistable([[0, 0], [1, -1]])
    assert not reduction.is_semistable([[0, 1], [0, 0]])
    assert not reduction.is_semistable([[0, 1], [-1, 0]])


@pytest.mark.parametrize("method", ["auto", "kmeans", "hierarchical"])
def test_components_keep_their_own_consensus(method):
    network = Network(scipy.linalg.block_diag(*(oracle.random_network(s, 6).L.toarray() for s in (0, 2)), 0))
    result = reduce(network, 6, method)
    assert result.network.component_count == 3
    assert result.h2.error == pytest.approx(oracle.h2(*oracle.error_system(network, result.network)))
    with pytest.raises(ValueError, match="largest-component"):
        reduce(network, 2, method)


def test_verify_sees_a_wrong_consensus_value():
    network = reduction.load("mass-damper")
    reduced = reduce(network, 3).network
    assert reduction.verify(network, reduced.replace(masses=1.001 * reduced.masses)).h2.error is None


def test_a_bound_below_the_error_is_never_reported():
    with pytest.raises(reduction.CheckFailed):
        Certificate(H2Figures(error=1.0, bound=0.99), HinfFigures(), True)


def test_tolerance_picks_few_nodes_or_names_the_best_error():
    network = reduction.load("ten-node")
    result = reduce(network, tolerance=0.13)
    assert result.network.nodes == 5 and result.h2.relative_error <= 0.13
    with pytest.raises(ValueError, match="best error reached"):
        reduce(oracle.random_network(0, n=5), tolerance=1e-9)


def test_the_same_answer_on_every_run():
    first, second = (reduce(reduction.load("lattice"), 8) for _ in range(2))
    assert first.h2 == second.h2 and first.partition.cells == second.partition.cells


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"L": np.ones((2, 3))}, "square"),
        ({"L": [[1, np.nan], [-1, 1]]}, "NaN"),
        ({"L": [[0, 1], [1, 0]]}, "adjacency"),
        ({"L": [[2, -1], [-1, 1]]}, "sums to"),
        ({"inputs": np.ones((3, 1))}, "F has shape"),
        ({"outputs": np.ones((1, 3))}, "H has shape"),
        ({"masses": [1, 0]}, "positive"),
        ({"labels": "aa"}, "distinct"),
    ],
)
def test_bad_networks(arguments, message):
    with pytest.raises(ValueError, match=message):
        Network(**{"L": [[1, -1], [-1, 1]], **arguments})


@pytest.mark.parametrize("n", [10, 600])
def test_inputs_along_the_consensus_leave_nothing_to_reduce(n):
    result = reduce(oracle.random_network(0, n).replace(inputs=np.ones(n), masses=None), 3)
    assert result.h2.relative_error is None and result.h2.floor == 0 and result.h2.error < 1e-10


def test_keeping_every_node_is_exact():
    assert reduce(reduction.load("ten-node"), 10).h2.bound < 1e-9


def test_the_peak_with_many_inputs_and_outputs():
    network = oracle.random_network(0, 70).with_ports("all")
    result = reduce(network, 4, "kmeans")
    assert result.hinf.error == pytest.approx(oracle.hinf(*oracle.error_system(network, result.network)))
