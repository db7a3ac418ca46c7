import os
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

import lmi
import reduction
from problems.mixed_binary import MixedBinaryClustering
from problems.survey_gains import IntegratorGain, SpectralIntegratorGain
from reduction import load, reduce
from reduction.analysis.modal.modes import Modes
from tests import oracle

TRIALS = range(int(os.environ.get("NETRED_TRIALS", "8")))


def spelled(row):
    return " ".join("{" + ",".join(cell) + "}" for cell in row["cells"]), round(row["relative_error"], 6)


def test_the_ten_node_table():
    details = reduce(load("ten-node"), 5, "exhaustive", top=192).details
    assert details["partitions"] == 42525
    assert [spelled(details["ranking"][rank - 1]) for rank in (1, 2, 3, 14, 192)] == [
        ("{1,8} {2,3,4,9,10} {5} {6} {7}", 0.128053),
        ("{1,2,3,4} {5,8} {6} {7} {9,10}", 0.131311),
        ("{1,2,3,4,9,10} {5} {6} {7} {8}", 0.137466),
        ("{1,3} {2,4,9,10} {5,8} {6} {7}", 0.150654),
        ("{1,2,3,9,10} {4,8} {5} {6} {7}", 0.179746),
    ]
    peak = reduce(load("ten-node"), 5, "exhaustive", norm="hinf", top=1).details["ranking"][0]
    assert peak["relative_error"] == pytest.approx(0.253975, abs=1e-6)
    oscillators = reduce(load("ten-node", agent=oracle.OSCILLATOR), 5, "exhaustive")
    assert (repr(oscillators.partition), round(oscillators.h2.relative_error, 4)) == (
        "{1,2,3,4} {5,8} {6} {7} {9,10}",
        0.1395,
    )
    with pytest.raises(ValueError, match="about 1e"):
        reduce(load("lattice"), 5, "exhaustive")


def test_almost_equitable_partitions():
    network = load("ten-node")
    assert len(reduction.almost_equitable_partitions(network)) == 5
    result = reduce(network.replace(outputs=network.L), 5, "aep")
    assert reduction.is_almost_equitable(network, result.partition)
    assert not reduction.is_almost_equitable(network, np.arange(10) % 2)
    assert round(result.details["relative_h2_error_with_edge_outputs"], 6) == 0.527046
    assert result.details["hinf_error_with_laplacian_outputs"] == pytest.approx(result.hinf.error) == 0.5**0.5
    assert reduce(network, method="aep", leaders_apart=True).h2.error < 1e-12
    with pytest.raises(ValueError, match="sizes found are"):
        reduce(network, 7, "aep")


@pytest.mark.parametrize(
    "method", ["iterative", "contraction", "relaxation", "irka-qr", "kron", "cycle-removal", "mixed-binary"]
)
@pytest.mark.parametrize("seed", TRIALS[: len(TRIALS) // 2])
def test_certificates_hold(method, seed):
    network = oracle.random_network(2 * seed if method == "mixed-binary" else seed)
    result = reduce(network, None if method == "cycle-removal" else 3, method)
    true = oracle.h2(*oracle.error_system(network, result.network))
    slack = 1e-6 * result.h2.norm
    assert result.h2.error == pytest.approx(true, abs=slack)
    assert result.h2.floor <= true <= result.h2.bound + slack


@pytest.mark.parametrize("seed", TRIALS)
def test_the_tree_bound(seed):
    network, rng = oracle.random_network(seed), np.random.default_rng(seed)
    tree = nx.random_labeled_tree(network.nodes, seed=seed)
    nx.set_edge_attributes(tree, {edge: rng.uniform(0.2, 5) for edge in tree.edges}, "weight")
    network = network.replace(L=nx.laplacian_matrix(tree), masses=None)
    result = reduce(network, 2 + seed % 3, "tree")
    assert oracle.hinf(*oracle.error_system(network, result.network)) <= result.hinf.bound


@pytest.mark.parametrize("seed", TRIALS)
def test_certify(seed):
    network = oracle.random_network(seed, n=6 + seed % 2)
    network = network if seed % 4 == 2 else network.replace(outputs=None)
    result = reduce(network, 3, "exhaustive", certify=True)
    true = oracle.h2(*oracle.error_system(network, result.network))
    assert result.h2.best_possible <= reduce(network, 3).h2.error and result.h2.best_possible <= true
    if seed % 4 != 3:  # a lossless agent has no γ
        assert (
            true
            <= result.details["survey_bound"]
            <= result.details.get("survey_bound_by_dissimilarity", np.inf)
        )


def test_auto_is_proved_near_the_best_on_case118():
    figures = reduce(load("case118", [17, 80]), 10, certify=True).h2
    # The least k-means cost of these points is 0.208010.
    assert figures.error / 1.051 <= figures.best_possible <= 0.208011 * figures.norm


def test_the_spectral_gain_matches_the_full_inequality():
    L = load("ten-node").L.toarray()
    rates = np.linalg.eigvalsh(L)
    full = lmi.solve(IntegratorGain(L, np.ones(10), np.eye(10))).objective
    assert lmi.solve(SpectralIntegratorGain(rates[-1] / rates[1])).objective == pytest.approx(full, rel=1e-5)


def test_the_mixed_binary_gradient():
    network, rng = oracle.random_network(4), np.random.default_rng(0)
    modes, (L, F, H) = Modes.exact(network), (m.toarray() for m in (network.L, network.F, network.H))
    error = MixedBinaryClustering(
        L, network.masses, F, H, modes.eigenvalues, modes.basis, modes.norm**2, np.arange(network.nodes) % 3
    ).error_and_gradient
    Pi, other = rng.dirichlet(np.ones(3), (2, network.nodes))
    step = 1e-6 * (other - Pi)
    assert 2 * np.sum(error(Pi)[1] * step) == pytest.approx(
        error(Pi + step)[0] - error(Pi - step)[0], rel=1e-5
    )


@pytest.mark.parametrize("method", ["kmeans", "hierarchical", "iterative"])
def test_connected_cells_and_nodes_alone(method):
    network = oracle.random_network(0, 40)
    cells = reduce(network, 12, method, connected=True, alone=["7", "30"]).partition.cells
    graph = reduction.to_networkx(network)
    assert len(cells) == 12 and {("7",), ("30",)} <= set(cells)
    assert all(nx.is_connected(graph.subgraph(cell)) for cell in cells)


def test_kron_keeps_effective_resistances():
    network = oracle.random_network(0, 10)
    reduced = reduce(network, method="kron", keep=[2, 5, 9]).network
    current = np.eye(10)[1] - np.eye(10)[8]
    resistance = current @ np.linalg.pinv(network.L.toarray(), 1e-12) @ current
    assert [1, 0, -1] @ np.linalg.pinv(reduced.L.toarray(), 1e-12) @ [1, 0, -1] == pytest.approx(resistance)


def test_compare_goes_on_past_methods_that_do_not_apply():
    with ThreadPoolExecutor(2) as executor:
        rows = reduction.compare(load("mass-damper"), [2, 3], ["tree", "kmeans"], executor)
    assert [row["status"] for row in rows] == ["not applicable", "ok"] * 2
    assert rows[3]["h2"]["error"] < rows[1]["h2"]["error"]


@pytest.mark.parametrize("weights", ["convex-concave", "cross-iteration"])
@pytest.mark.parametrize("scale", [1.0, 1e6])
def test_convex_steps_reach_the_gradients_error(weights, scale):
    network = oracle.random_network(0, 16)
    network = network.replace(L=scale * network.L, inputs=network.F / scale)
    result, best = (reduce(network, 4, "kmeans", weights=route) for route in (weights, "gradient"))
    assert result.h2.error <= 1.02 * best.h2.error < reduce(network, 4, "kmeans").h2.error
    assert all(solution.solved for solution in result.solves) and len(result.solves) > 4
    assert {solution.checked for solution in best.solves} == {
        "the declaration",
        "the true cost and constraints",
    }


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("kmeans", {"weights": "convex-concave"}),
        ("kmeans", {"fit": "all"}),
        ("mixed-binary", {}),
        ("markov", {}),
    ],
)
def test_a_time_out_is_not_called_solved(method, settings):
    result = reduce(load("case57", [8]), 6, method, time_limit=1e-6, **settings)
    assert any(solution.status == "timeout" and solution.stopped for solution in result.solves)
    assert any("time limit" in note for note in result.notes)


@pytest.mark.parametrize("weights", ["convex-concave", "cross-iteration", "gradient"])
def test_many_cells_give_the_convex_steps_a_time_limit(weights, monkeypatch):
    monkeypatch.setattr("problems.edge_weighting._SLOW_SECONDS", 1e-6)
    result = reduce(load("case57", [8]), 21, "kmeans", weights=weights)
    assert any("time limit" in note for note in result.notes) == (weights != "gradient")


def test_an_unused_solver_is_noted():
    notes = [" ".join(reduce(load("ten-node"), 4, m, solver="scs").notes) for m in ("markov", "kmeans")]
    assert ["scs was not used" in said for said in notes] == [True, False]


def test_mixed_binary_leaves_its_start_on_case118():
    assert reduce(load("case118", [17, 80]), 10, "mixed-binary").h2.relative_error < 0.35


def test_the_tree_bound_on_a_larger_stiff_tree():
    tree, rng = nx.random_labeled_tree(210, seed=0), np.random.default_rng(0)
    nx.set_edge_attributes(tree, {edge: 10 ** rng.uniform(-2, 2) for edge in tree.edges}, "weight")
    network = reduction.Network(nx.laplacian_matrix(tree), np.eye(210)[:, [0, 7]], np.eye(210)[[3, 90]])
    result = reduce(network, 12, "tree")
    A, B, C = oracle.error_system(network, result.network)
    assert np.linalg.norm(C @ np.linalg.solve(A, B), 2) <= result.hinf.error * (1 + 1e-6) <= result.hinf.bound
    assert [s.route for s in result.solves if s.problem == "EdgeGramian"] == ["primal-dual"] * 2
