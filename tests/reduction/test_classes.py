"""Each class keeps its structure and its limit, and its figures match a computation by another route."""

from functools import partial

import networkx as nx
import numpy as np
import pytest
import scipy.linalg

import reduction as m
from problems import chain_aggregation
from problems.coupling_weights import CouplingWeights
from problems.numerics import resolvent
from problems.numerics.sylvester import schur_sylvester
from reduction import Agent, InputError, Network, load, reduce, verify
from reduction.analysis import simulation
from reduction.analysis.statespace import errors as certificate
from reduction.analysis.statespace import tuning
from reduction.analysis.statespace.systems import system_of
from reduction.methods import reducibility
from tests.class_oracle import (
    KINDS,
    PLANTED,
    SEEDS,
    divergence_rate,
    h2_between,
    laplacian,
    linear_model,
    ragged_model,
    step_error,
    transfer,
    weights,
)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_linear_classes_against_their_frequency_response(kind, seed, tmp_path):
    model = linear_model(kind, seed)
    result = reduce(model, 6)
    assert type(result.network) is type(model)
    assert result.network.nodes == 6

    def error(w):
        return transfer(model, 1j * w) - transfer(result.network, 1j * w)

    assert result.h2.error == pytest.approx(h2_between(model, result.network), rel=1e-3)
    assert result.h2.floor <= result.h2.error <= result.h2.bound
    peak = max(np.linalg.norm(error(w), 2) for w in np.logspace(-3.5, 2, 300))
    assert result.hinf.floor <= peak
    assert peak * (1 - 1e-5) <= result.hinf.error <= 1.03 * peak
    if isinstance(model, m.PositiveNetwork):
        assert result.network.F.min() >= 0 and result.network.H.min() >= 0
        assert np.linalg.eigvals(result.network.A.toarray()).real.max() < 1e-10
    cells = result.partition.assignment
    if isinstance(model, m.HeterogeneousNetwork):
        assert [result.network.agents[cell] for cell in cells] == list(model.agents)
    if isinstance(model, m.SecondOrderNetwork):
        assert np.allclose(result.network.inertia, np.bincount(cells, model.inertia))
        assert np.allclose(result.network.damping.sum(axis=1), np.bincount(cells, model.damping.sum(axis=1)))
    result.save(tmp_path / "r.mat")
    assert verify(model, load(tmp_path / "r.mat")).h2.error == pytest.approx(result.h2.error, rel=1e-8)


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"mixed"}))
def test_planted_cells_are_found(kind):
    assert list(reduce(linear_model(kind, 2, planted=True), 3).partition.assignment) == list(PLANTED)


@pytest.mark.parametrize("seed", range(8 * len(SEEDS)))
def test_ragged_models_keep_their_limit_near_the_least_size(seed):
    model = ragged_model(seed)
    result = reduce(model, min(system_of(model).groups.max() + 1 + seed % 3, model.nodes))
    assert result.h2.error == pytest.approx(h2_between(model, result.network), rel=3e-3, abs=1e-5)


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"mixed"}))
def test_tuning_lowers_the_error_along_a_true_gradient(kind, monkeypatch):
    model, problems = linear_model(kind, 1), []
    monkeypatch.setattr(
        tuning, "CouplingWeights", lambda *data: problems.append(CouplingWeights(*data)) or problems[-1]
    )
    projected = reduce(model, 6, "kmeans")
    assert not problems
    tuned = reduce(model, partition=projected.partition)
    assert projected.h2.floor <= tuned.h2.error < 0.999 * projected.h2.error
    assert tuned.details["history"][0] == pytest.approx(projected.h2.error)
    problem, rng = problems[0], np.random.default_rng(0)
    ratio, step = rng.uniform(0.8, 1.2, (2, problem.patterns.shape[1])) * [[1], [1e-5]]
    rise = problem.value_and_gradient(ratio + step)[0] - problem.value_and_gradient(ratio - step)[0]
    assert rise == pytest.approx(2 * problem.value_and_gradient(ratio)[1] @ step, rel=1e-3)


def test_auto_tells_apart_nodes_that_only_the_outputs_do():
    # The input reaches four nodes alike. Only one of them leads on to the measured node.
    A = np.diag([-1.0, -2, -2, -2, -2, -3, -1])
    A[1:5, 0], A[5, 1], A[6, 5], A[1, 5] = 1, 1, 1, 1e-3
    cells = reduce(m.PositiveNetwork(A, np.eye(7)[0], np.eye(7)[6]), 5).partition.assignment
    assert cells[2] == cells[3] == cells[4] != cells[1]


@pytest.mark.parametrize("A", [[[0, 1], [0, 0]], [[0, 1], [-1, 0]], [[-1, 1], [0, -2]]])
def test_directed_agents_whose_consensus_drifts_rings_or_decays(A):
    agent = Agent(A, [[0], [1]], [[1, 2]])
    model = linear_model("directed", 0).replace(agent=agent)
    result = reduce(model, 5)

    def disagreement(network):
        rates, V = np.linalg.eig(network.L.toarray() / network.masses[:, None])
        keep, F = abs(rates) > 1e-9, np.linalg.solve(V, network.F.toarray() / network.masses[:, None])
        blocks = [agent.A - rate * agent.B @ agent.C for rate in rates[keep]]
        return (
            scipy.linalg.block_diag(*blocks),
            np.kron(F[keep], agent.B),
            np.kron(network.H @ V[:, keep], agent.C),
        )

    def h2(A, B, C):
        return np.sqrt(
            np.trace(C @ scipy.linalg.solve_continuous_lyapunov(A, -B @ B.conj().T) @ C.conj().T).real
        )

    (A, B, C), (a, b, c) = disagreement(model), disagreement(result.network)
    assert result.h2.norm == pytest.approx(h2(A, B, C))
    assert result.h2.error == pytest.approx(
        h2(scipy.linalg.block_diag(A, a), np.vstack([B, b]), np.hstack([C, -c]))
    )
    with pytest.raises(InputError, match="does not synchronize"):
        reduce(model.replace(agent=Agent(agent.A, agent.B, -agent.C)), 5)


def test_the_estimated_peak_agrees_with_level_sets(monkeypatch):
    model = linear_model("controlled", 0).with_ports("all", "all")
    exact = reduce(model, 4)
    monkeypatch.setattr(certificate, "_MOST_LEVEL_SET_STATES", 0)
    estimate = verify(model, exact.network).hinf
    assert estimate.estimate and estimate.error == pytest.approx(exact.hinf.error, rel=1e-3)


def test_the_controlled_grid_keeps_its_steady_state_under_a_balanced_load():
    # Each bus's controller takes up an equal load, at a common angle.
    model = linear_model("controlled", 0).replace(inputs=np.ones(12))
    assert np.allclose(transfer(reduce(model, 3).network, 1e-7), transfer(model, 1e-7), rtol=1e-4)


def test_blocked_sylvester_matches_scipy():
    rng = np.random.default_rng(0)
    S, T = (scipy.linalg.schur(rng.normal(size=(n, n)) - 15 * np.eye(n))[0] for n in (150, 90))
    R = rng.normal(size=(150, 90))
    assert np.allclose(schur_sylvester(S, T, R), scipy.linalg.solve_sylvester(S, T.T, -R))


def test_a_wrong_limit_gives_no_error_figure():
    model = linear_model("directed", 0)
    assert verify(model, model.project(PLANTED)).h2.error is None


def test_threshold_tolerance_and_velocities():
    model = linear_model("grounded", 0, planted=True)
    theta = reduce(model, 3, "reducibility").details["threshold"]
    assert reduce(model, method="reducibility", threshold=theta * 1.001).network.nodes == 3
    assert reduce(model, method="reducibility", threshold=theta * 0.999).network.nodes == 4
    assert reduce(model, tolerance=0.3).h2.relative_error <= 0.3
    found = reduce(linear_model("second-order", 0, planted=True), 3, "hierarchical", on="velocities")
    assert found.details["threshold"] != reduce(found.original, 3, "hierarchical").details["threshold"]


@pytest.mark.parametrize("most_linked", [0, 100])
def test_reducible_cells_lie_within_the_threshold(monkeypatch, most_linked):
    monkeypatch.setattr(reducibility, "_MOST_LINKED", most_linked)
    model = linear_model("grounded", 0, n=30)
    A, F = model.A.toarray(), model.F.toarray()
    steady = np.linalg.solve(-A, F.sum(axis=1))
    P = scipy.linalg.solve_continuous_lyapunov(A, -F @ F.T) * steady.max() ** 2 / np.outer(steady, steady)
    distances = np.sqrt(abs(P.diagonal() + P.diagonal()[:, None] - 2 * P))
    theta = np.median(distances)
    cells = reduce(model, method="reducibility", threshold=theta).partition.assignment
    assert 1 < cells.max() < 20 and distances[cells[:, None] == cells].max() <= theta
    for kind in ("grounded", "weak"):
        found = reduce(linear_model(kind, 2, planted=True), 3, "reducibility")
        assert list(found.partition.assignment) == list(PLANTED)


def test_refusals_name_the_way_out():
    two_leaders = Network(laplacian(np.array([[0, 0, 0, 0], [0, 0, 0, 0], [1, 2, 0, 0], [2, 1, 0, 0.0]])))
    with pytest.raises(InputError, match=r"least size is 4.*--largest-component"):
        reduce(two_leaders, 3)
    with pytest.raises(InputError, match="reducible"):
        reduce(m.MarkovChain([[1, 0], [0.5, 0.5]]), 1)
    with pytest.raises(InputError, match="neither stable nor semistable"):
        reduce(m.PositiveNetwork([[0, 1], [1, 0]]), 1)
    with pytest.raises(InputError, match="their agent"):
        reduce(linear_model("heterogeneous", 0), partition=np.arange(12) % 2)


def test_the_reference_chain():
    P = [[0.5, 0.4, 0, 0.1], [0.4, 0.5, 0.1, 0], [0, 0.1, 0.5, 0.4], [0.1, 0, 0.4, 0.5]]
    result = reduce(m.MarkovChain(P), 2, "markov")
    assert result.partition.cells == (("1", "2"), ("3", "4"))
    assert result.details["divergence_rate"] == pytest.approx(0.108032, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_markov_rate_is_right_and_no_single_move_lowers_it(seed, tmp_path):
    W = weights(np.random.default_rng(seed), directed=True, planted=seed == 0) + np.eye(12)
    P = W / W.sum(axis=1)[:, None]
    p = np.linalg.matrix_power(P, 2**16)[0]

    rate = partial(divergence_rate, P)
    result = reduce(m.MarkovChain(P.T), 3)
    cells = result.partition.assignment
    assert result.details["divergence_rate"] == pytest.approx(rate(cells))
    assert np.allclose(result.network.stationary, np.bincount(cells, p))
    assert seed or list(cells) == list(PLANTED)
    for node in np.flatnonzero(np.bincount(cells)[cells] > 1):
        assert min(rate(np.where(np.arange(12) == node, k, cells)) for k in range(3)) >= rate(cells) - 1e-9
    result.save(tmp_path / "r.mat")
    assert verify(m.MarkovChain(P), load(tmp_path / "r.mat"), cells).notes[0] == result.notes[0]


@pytest.mark.parametrize("directed", [False, True])
def test_scale_free_keeps_centrality_and_nears_the_law(directed):
    rng = np.random.default_rng(0)
    W = weights(rng, 150, directed) * (rng.random((150, 150)) < 0.04) + np.roll(np.eye(150), 1, axis=1)
    W = W if directed else W + W.T
    result = reduce(Network(laplacian(W.T)), 60, "scale-free")
    pairs = [np.linalg.eig(A.T) for A in (W, result.network.adjacency.toarray())]
    x, y = (abs(vectors[:, values.real.argmax()]) for values, vectors in pairs)
    assert pairs[0][0].real.max() == pytest.approx(pairs[1][0].real.max())
    assert np.allclose(np.bincount(result.partition.assignment, x / x.sum()), y / y.sum())
    assert result.details["degree_fit_after"] < result.details["degree_fit_before"]


@pytest.mark.parametrize("seed", SEEDS)
def test_scale_free_finds_the_tight_groups_planted_in_a_scale_free_graph(seed, tmp_path):
    rng = np.random.default_rng(seed)
    hubs, cells = nx.to_numpy_array(nx.barabasi_albert_graph(30, 2, seed)), np.repeat(np.arange(30), 4)
    W = np.triu(hubs[cells][:, cells] * (rng.random((120, 120)) < 0.2), 1) + np.kron(
        hubs, np.diag([1, 0, 0, 0])
    )
    W = (0.02 * W + (cells[:, None] == cells) * (1 - np.eye(120))) * rng.uniform(1, 2, W.shape)
    graph = m.ScaleFreeNetwork(W + W.T)
    result = reduce(graph, 30, seed=seed)
    assert list(result.partition.assignment) == list(cells)
    assert len(set(zip(cells, reduce(graph, 20).partition.assignment, strict=True))) == 30
    result.save(tmp_path / "r.mat")
    assert verify(graph, load(tmp_path / "r.mat"), cells).notes[0] == result.notes[0]


def test_scale_free_keeps_a_centrality_that_spans_seventy_orders_of_magnitude():
    result = reduce(load("case2869pegase"), 100, "scale-free")
    x = np.bincount(result.partition.assignment, load("case2869pegase", model="scale-free").centrality)
    assert x.min() < 1e-30
    assert np.allclose(x @ result.network.adjacency / x, result.details["perron_value"], rtol=1e-8)
    assert np.allclose(result.network.centrality, x, rtol=1e-5, atol=0)


def test_graphs_too_well_mixed_to_factorise_give_the_same_answers(monkeypatch):
    rng, cells = np.random.default_rng(0), np.arange(900) // 300
    W = 1.0 * (rng.random((900, 900)) < np.where(cells[:, None] == cells, 0.05, 0.001))
    chain = m.MarkovChain(W / W.sum(axis=1)[:, None])
    oscillators = m.KuramotoNetwork(Network(laplacian(weights(rng, 40)), np.eye(40)[:, :2]))
    expected = reduce(oscillators, 5).details["simulated_relative_error"]
    for module in (resolvent, chain_aggregation, simulation):
        monkeypatch.setattr(module, "choose_solver", lambda matrix: "multigrid")
    assert list(reduce(chain, 3).partition.assignment) == list(cells)
    assert np.allclose(chain.stationary, np.linalg.matrix_power(chain.P.toarray(), 1024)[0], 1e-8, 0)
    assert reduce(oscillators, 5).details["simulated_relative_error"] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("kuramoto", [False, True])
def test_dc_gain_finds_planted_cells_and_reports_the_simulated_error(kuramoto):
    rng = np.random.default_rng(1)
    W, masses, F = weights(rng, planted=True), rng.uniform(0.5, 2, 12), np.eye(12)[:, [0, 5]]
    graph = Network(laplacian(W), F, masses=masses)

    def field(x, u):
        return (F @ u - np.sum(W * np.sin(x[:, None] - x), axis=1)) / masses - (0 if kuramoto else x + x**3)

    result = reduce(m.KuramotoNetwork(graph) if kuramoto else m.NonlinearNetwork(field, graph), 3)
    assert list(result.partition.assignment) == list(PLANTED)
    assert result.h2.error is None and "simulation" in result.notes[0]
    assert result.details["simulated_error"] == pytest.approx(
        step_error(result.original, result, field), rel=1e-4
    )


@pytest.mark.parametrize("kind", ["directed", "positive", "flow", "markov"])
def test_a_platoon_whose_stationary_vector_underflows(kind):
    n = 130
    W = np.diag(np.full(n - 1, 1.0), -1) + np.diag(np.full(n - 1, 1e-3), 1)
    L, F = laplacian(W), np.eye(n)[:, [0, 60]]
    if kind == "markov":
        result = reduce(m.MarkovChain(np.eye(n) - L / 2), 4)
        assert (
            result.network.stationary[0] == pytest.approx(0.999) and result.details["divergence_rate"] < 1e-6
        )
        return
    model = Network(L, F) if kind == "directed" else m.PositiveNetwork(-L.T if kind == "flow" else -L, F)
    result = reduce(model, 8)
    assert result.h2.error == pytest.approx(h2_between(model, result.network), rel=3e-3)


def test_tiny_stationary_probabilities_keep_their_digits():
    P = np.diag(np.full(59, 0.9), 1) + np.diag(np.full(59, 0.1), -1) + np.diag([0.1, *[0] * 58, 0.9])
    expected = 9.0 ** np.arange(60)
    assert np.allclose(m.MarkovChain(P).stationary, expected / expected.sum(), rtol=1e-9, atol=0)
