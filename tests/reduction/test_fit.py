"""Fitted ports, the floor of the order, and cells that users can use."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from matplotlib.figure import Figure

import reduction
from problems import PortFit
from problems.numerics import cancellation, port_descent
from problems.numerics.order_floor import weighted_floor
from reduction import Network, NotApplicable, load, reduce, verify
from reduction.analysis import fitting, precise
from reduction.analysis.statespace import dynamics
from reduction.methods.job import Job
from reduction.networks.examples import lattice
from reduction.views import plots
from tests import class_oracle, oracle
from tests.class_oracle import KINDS, SEEDS, h2_between, linear_model

pytestmark = pytest.mark.filterwarnings("ignore:.*negative reactance")
FITS = ["weights", "blend", "outputs", "all"]


def recorded(monkeypatch, problem):
    """The problems of this class that the fit then makes."""
    made = []
    monkeypatch.setattr(fitting, problem.__name__, lambda *data: made.append(problem(*data)) or made[-1])
    return made


def check_structure(plain, fitted):
    assert type(fitted) is type(plain) and np.array_equal(fitted.masses, plain.masses)
    assert ((fitted.arcs() > 0) != (plain.arcs() > 0)).nnz == 0
    assert abs(fitted.F).max() <= 10 * abs(plain.F).max() and abs(fitted.H).max() <= 10 * abs(plain.H).max()


@pytest.mark.parametrize("seed", range(4 * len(SEEDS)))
def test_each_fit_beats_the_one_before(seed):
    network = oracle.random_network(seed, 14)
    if seed % 4 == 2:  # a second component, and weights over six decades
        L = scipy.linalg.block_diag(1e3 * network.L.toarray(), 1e-3 * oracle.random_network(0, 6).L.toarray())
        network = Network(L, np.random.default_rng(seed).standard_normal((20, 2)))
    results = [reduce(network, 5, "hierarchical", fit=fit) for fit in FITS]
    errors = [result.h2.error for result in results]
    assert errors == sorted(errors, reverse=True) and errors[-1] < 0.7 * errors[0]
    for result in results:
        true = oracle.h2(*oracle.error_system(network, result.network))
        assert result.h2.error == pytest.approx(true, rel=1e-5)
        assert max(result.h2.floor, result.h2.order_floor) <= true <= result.h2.bound * (1 + 1e-6)
        check_structure(results[0].network, result.network)
        cells = np.eye(network.component_count)[result.network.components]
        nodes = np.eye(network.component_count)[network.components]
        assert result.network.H @ cells == pytest.approx(network.H @ nodes, abs=1e-11)
        assert result.network.F.T @ cells == pytest.approx(network.F.T @ nodes, abs=1e-11)
    assert (
        (results[2].network.L != results[0].network.L).nnz
        == (results[2].network.F != results[0].network.F).nnz
        == 0
    )


@pytest.mark.parametrize("kind", KINDS)
def test_every_linear_class_is_fitted(kind, tmp_path):
    model = linear_model(kind, 0)
    plain, result = (reduce(model, 5, "hierarchical", fit=fit) for fit in ("weights", "all"))
    errors = [result.details["fit_errors"][fit] for fit in FITS]
    assert errors == sorted(errors, reverse=True) and errors[0] == pytest.approx(plain.h2.error)
    assert result.h2.error == pytest.approx(h2_between(model, result.network), rel=2e-3)
    assert result.h2.order_floor <= result.h2.error < 0.7 * plain.h2.error
    check_structure(plain.network, result.network)
    result.save(tmp_path / "fitted.mat")
    assert verify(model, load(tmp_path / "fitted.mat")).h2.error == pytest.approx(result.h2.error, rel=1e-6)


@pytest.mark.parametrize("kind", ["undirected", "weak", "power"])
def test_a_blend_is_convex_and_local(kind):
    model = (
        oracle.random_network(0, 30) if kind == "undirected" else linear_model(kind, 0, n=30)
    ).with_ports(outputs="all")
    result = reduce(model, 9, "hierarchical", fit="blend")
    H, cells = result.network.H.toarray(), result.partition.assignment
    near = (abs(result.network.L) + abs(result.network.L).T).toarray() + np.eye(9) > 0
    assert H.min() >= 0 and H.sum(axis=1) == pytest.approx(1) and not H[~near[cells]].any()
    assert 30 < np.count_nonzero(H) < 4 * 30


@pytest.mark.parametrize(
    "kind", ["integrators", "two ports", "wide", "directed", "controlled", "directed two ports"]
)
def test_the_gradient_and_the_curvature(kind, monkeypatch):
    two_ports = oracle.random_network(1, 9)
    model = {
        "integrators": lambda: oracle.random_network(0, 9),
        "two ports": lambda: two_ports,
        "wide": lambda: linear_model("directed", 0, n=9).with_ports("all", ["2"]),
        "directed two ports": lambda: linear_model("directed", 0, n=9).replace(
            agent=reduction.Agent([[-1, 1], [-1, -2]], np.eye(2), np.eye(2))
        ),
    }.get(kind, lambda: linear_model(kind, 0, n=9))()
    problems = recorded(monkeypatch, PortFit)
    monkeypatch.setattr("problems.port_fit._FOR_RESTARTS", 0)
    reduce(model, 4 if kind != "wide" else 3, "hierarchical", fit="all")
    problem, rng = problems[0], np.random.default_rng(0)
    descent, ridge = (
        port_descent.PortDescent(problem.dynamics, problem.norm_squared, problem.inputs, problem.outputs),
        1e-3,
    )
    x, step = rng.standard_normal((2, descent.unknowns)) * [[0.1], [1e-5]]
    rise = descent.state(x + step, ridge).value - descent.state(x - step, ridge).value
    assert rise == pytest.approx(2 * descent.state(x, ridge).gradient @ step, rel=1e-4)

    # With the solved side held, the curvature is the squared norm of the model's change.
    state = descent.state(x, 1e12)
    ends = [descent.state(x + sign * step, 1e12) for sign in (1, -1)]
    ports = np.eye(model.ports)

    def change(s):
        responses = [end.pair.responses(np.array([s.imag]))[0] for end in ends]
        responses = [R.T for R in responses] if kind == "wide" else responses
        first, second = (R @ np.kron(end.moved, ports) for R, end in zip(responses, ends, strict=True))
        return np.kron(state.solved.T, ports) @ (first - second) / 2e-5

    monkeypatch.setitem(vars(descent), "_stiffness", np.zeros(descent.unknowns))
    assert step @ descent.curvature(state, 1e12) @ step == pytest.approx(
        1e-10 * class_oracle.h2_of(change) ** 2, rel=0.1
    )


def test_the_states_are_as_far_from_the_means_as_is_said():
    network = oracle.random_network(0, 12)
    result = reduce(network, 4, "hierarchical", fit="all")
    Pi = np.eye(4)[result.partition.assignment]
    means = network.replace(outputs=Pi.T * network.masses / (network.masses @ Pi)[:, None])
    distance = oracle.h2(*oracle.error_system(means, result.network.replace(outputs=None)))
    assert result.details["state_error"] == pytest.approx(
        distance / oracle.h2(*oracle.disagreement_system(means))
    )


@pytest.mark.parametrize(
    ("case", "nodes", "inputs", "outputs", "targets"),
    [
        ("case118", 10, [17, 80], None, {"blend": 0.148, "outputs": 0.066, "all": 0.038}),
        ("case300", 30, [49, 222], None, {"all": 2e-4}),
        ("case1354pegase", 30, [1355, 6231], None, {"blend": 0.097, "outputs": 0.026, "all": 2.2e-4}),
        ("case118", 10, [17, 80], [24, 60, 106], {"all": 0.0027}),
    ],
)
def test_grids(case, nodes, inputs, outputs, targets):
    result = reduce(load(case, inputs, outputs), nodes, fit="all")
    assert all(
        result.details["fit_errors"][fit] <= target * result.h2.norm for fit, target in targets.items()
    )
    assert outputs or result.h2.error <= 1.6 * result.h2.order_floor


def test_a_fit_gets_no_figure_that_assumes_the_projection(tmp_path):
    network = load("ten-node", outputs="all")
    plain, fitted = (reduce(network, 4, fit=fit, certify=True) for fit in ("weights", "all"))
    assert fitted.h2.error < plain.h2.best_possible and fitted.h2.error < plain.h2.floor
    assert fitted.h2.best_possible is None and "survey_bound" not in fitted.details
    assert fitted.h2.order_floor == pytest.approx(plain.h2.order_floor)
    gains = plots.frequency_response(fitted, Figure().subplots()).lines[2].get_ydata()
    assert gains.max() == pytest.approx(fitted.hinf.error, rel=0.02)
    with pytest.warns(UserWarning, match="holds the graph alone"):
        fitted.save(tmp_path / "graph.csv")
    assert (
        reduce(network, tolerance=0.1, fit="outputs").network.nodes
        < reduce(network, tolerance=0.1).network.nodes
    )


def test_fits_that_do_not_apply_are_refused():
    with pytest.raises(NotApplicable, match="--fit blend"):
        reduce(lattice(400), 1000, fit="outputs")
    with pytest.raises(NotApplicable, match="kron does not give"):
        reduce(load("ten-node"), 4, "kron", fit="blend")
    with pytest.raises(reduction.InputError, match="unknown fit"):
        reduce(load("ten-node"), 4, fit="best")


def test_the_sparse_routes_are_fitted(monkeypatch):
    monkeypatch.setattr(dynamics, "_ALWAYS_DENSE_STATES", 0)
    model = linear_model("power", 0, n=24)
    sparse = reduce(model, 6, "hierarchical", fit="all")
    assert (
        sparse.h2.order_floor <= sparse.h2.error == pytest.approx(h2_between(model, sparse.network), rel=1e-3)
    )
    assert sparse.h2.error < 0.5 * sparse.details["fit_errors"]["weights"]

    network = lattice(25).with_ports("all")
    with monkeypatch.context() as patch:
        patch.setattr("reduction.analysis.modal.modes.DENSE_LIMIT", 100)
        plain, fitted = (reduce(network, 8, "kmeans", fit=fit) for fit in ("weights", "all"))
    true = verify(network, fitted.network).h2.error
    assert fitted.h2.estimate and abs(fitted.h2.error - true) < 4 * fitted.h2.spread
    assert true < verify(network, plain.network).h2.error


@pytest.mark.parametrize("route", ["dense", "krylov", "rotated", "schur", "adi"])
def test_an_error_of_1e_8_keeps_its_digits(route, monkeypatch):
    """Outputs that are too large by a known share have that share of the norm for their error."""
    model = (
        linear_model("directed", 0) if route in ("schur", "adi") else lattice(6 if route == "dense" else 23)
    )
    model = model.replace(
        inputs=model.F - model.F.toarray().mean(axis=0),
        outputs=np.eye(model.nodes)[1:] - np.eye(model.nodes)[0],
    )
    if route == "rotated":
        monkeypatch.setattr(cancellation, "_ENTRIES_AT_ONCE", 1000)
    monkeypatch.setattr(precise, "MOST_STATES", 0)
    norm = reduction.h2_norm(model)
    if route == "adi":
        monkeypatch.setattr(dynamics, "_ALWAYS_DENSE_STATES", 0)
    h2 = verify(model, model.replace(outputs=(1 + 1e-8) * model.H)).h2
    assert (
        h2.error == pytest.approx(1e-8 * norm, rel=1e-2, abs=0) and abs(h2.error - 1e-8 * norm) <= h2.accuracy
    )


@pytest.mark.parametrize("seed", range(3 * len(SEEDS)))
def test_no_model_beats_the_floor_of_its_order(seed):
    rng = np.random.default_rng(seed)
    A, B, C = oracle.passive_agent(rng, 8, 1).matrices
    A = A if seed % 2 else -np.diag(10 ** rng.uniform(-3, 3, 8))
    T, U = scipy.linalg.schur(A)
    # With no states the error is the norm, which the weights must leave as it is.
    assert weighted_floor(T, U.T @ B, C @ U, 0) == pytest.approx(oracle.h2(A, B, C), rel=1e-6)
    a, b, c = reduction.balance(A, B, C).truncate(2)

    def error(x):
        a = x[:4].reshape(2, 2)
        if np.linalg.eigvals(a).real.max() >= 0:
            return 1e9
        return oracle.h2(
            scipy.linalg.block_diag(A, a), np.vstack([B, x[4:6, None]]), np.hstack([C, -x[None, 6:]])
        )

    best = scipy.optimize.minimize(error, np.r_[a.ravel(), b.ravel(), c.ravel()]).fun
    assert 0.05 * best < weighted_floor(T, U.T @ B, C @ U, 2) <= best


def test_the_consensus_takes_a_state_only_if_it_is_seen():
    network = oracle.random_network(0, 12).with_ports("all", "all")
    for outputs, free in (("all", 3), ("edges", 4)):
        A, B, C = oracle.disagreement_system(model := network.with_ports(outputs=outputs))
        energies = np.linalg.eigvalsh(C @ scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T) @ C.T)[::-1]
        floor = reduce(model, 4, "hierarchical").h2.order_floor
        a, b, c = reduction.balance(A, B, C).truncate(free)
        truncated = oracle.h2(scipy.linalg.block_diag(A, a), np.vstack([B, b]), np.hstack([C, -c]))
        assert np.sqrt(energies[free:].sum()) * (1 - 1e-6) <= floor <= truncated


@pytest.mark.parametrize("method", ["auto", "kmeans", "hierarchical", "iterative", "contraction"])
@pytest.mark.parametrize("kind", ["undirected", "power"])
def test_no_cell_crosses_a_zone(kind, method):
    model = lattice(6) if kind == "undirected" else linear_model(kind, 0)
    zones = np.array(["north", "south"])[np.arange(model.nodes) * 2 // model.nodes]
    cells = reduce(model, 5, method, zones=zones).partition.assignment
    assert len(set(zip(cells, zones, strict=True))) == 5
    with pytest.raises(NotApplicable, match=r"with these zones.* at least 2 cells"):
        reduce(model, 1, method, zones=dict(zip(model.labels, zones, strict=True)))


def test_auto_finds_connected_regions():
    network = load("case118", [17, 80])
    result, graph = reduce(network, 10, connected=True), reduction.to_networkx(network)
    assert all(nx.is_connected(graph.subgraph(cell)) for cell in result.partition.cells)
    assert round(result.h2.relative_error, 2) == 0.30


def test_no_move_of_one_node_helps_a_projection():
    network = load("case118", [17, 80])
    result = reduce(network, 10, weights="projection")
    assert result.h2.relative_error <= 0.343
    for model, nodes in ((oracle.random_network(0, 40), 4), (linear_model("directed", 0, n=27), 3)):
        result = reduce(model, nodes, weights="projection")
        cells, analysis = result.partition.assignment, Job(model).linear
        moves = analysis.constraints(nodes).single_moves(cells)
        assert min(analysis.error(analysis.projected(row)) for row in moves) >= result.h2.error * (1 - 1e-9)
