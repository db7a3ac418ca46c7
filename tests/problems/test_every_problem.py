"""Every exported problem, by each of its routes and by a solver."""

from functools import cache
from itertools import product
from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import lmi
import problems
from problems.numerics.graph import indicator
from reduction import Network, reduce
from reduction.analysis.statespace.dynamics import LowRankDynamics
from reduction.analysis.statespace.systems import system_of
from tests import oracle
from tests.class_oracle import linear_model

WITHOUT_CONVEX_STEP = (
    "ChainAggregation",
    "DegreeFit",
    "MixedBinaryClustering",
    "ModalPorts",
    "SparseRegulator",
)
APPROXIMATE = ("krylov", "adi")


@cache
def examples():
    """Those that small reductions pose, and the rest from random data."""
    rng, net = np.random.default_rng(0), oracle.random_network(4, n=7)
    tree = Network(nx.laplacian_matrix(nx.random_labeled_tree(7, seed=0)), np.eye(7)[:, :2])
    with patch("lmi.solve", wraps=lmi.solve) as solve:
        reduce(oracle.random_network(0, 9), 3, "hierarchical", fit="all")
        reduce(linear_model("power", 1, n=7), 3, "kmeans", weights="gradient")
        reduce(net, 3, "kmeans", weights="gradient")
        reduce(tree, 3, "tree")
        for method in ("mixed-binary", "markov", "scale-free", "eigenvalue-assignment"):
            reduce(net, 3, method)
        assert LowRankDynamics(
            system_of(linear_model("directed", 0, n=7)), lmi.solve, 0, print
        ).solution.solved
    A, B, C = rng.standard_normal((4, 4)) - 4 * np.eye(4), *rng.standard_normal((2, 4, 2))
    clustering = problems.Clustering(rng.standard_normal((9, 3)), np.ones(9), 3)
    made = [
        problems.Gramian(A, B),
        problems.PseudoGramian(-tree.L.toarray(), np.eye(7)[:, :1]),
        problems.H2Norm(A, B, C.T),
        problems.BoundedReal(A, B, C.T, 0.1 * rng.standard_normal((2, 2))),
        problems.SmallGain(A, B / 2, C.T / 2),
        problems.Passivity(A - A.T, B, B.T),
        problems.Regulator(A, B, C.T, 0.5),
        problems.SparseRegulator(A, B, C.T, 0.5, np.eye(2, 4, dtype=bool), B.T, np.eye(4)),
        problems.LeastStorage(A, B, B.T),
        problems.AgentGain((A, B, B.T), 3.0),
        problems.IntegratorGain(tree.L.toarray(), np.ones(7), np.eye(7)),
        problems.SpectralIntegratorGain(4.0),
        problems.ModalDiagonalGramian(np.arange(1.0, 5), C.T),
        problems.NetworkGramian(net.L, net.masses, net.F),
        problems.PartitionGain(net.L, net.masses, net.H, np.arange(7) % 3, oracle.OSCILLATOR.matrices),
        clustering,
        clustering.semidefinite(),
        clustering.with_cuts(),
    ]
    return {type(p).__name__: p for p in [*(call.args[0] for call in solve.call_args_list[::-1]), *made]}


@pytest.mark.parametrize("name", sorted(set(problems.__all__) - set(WITHOUT_CONVEX_STEP)))
def test_each_route_agrees_with_a_solver(name):
    problem = examples()[name]
    generic, local = lmi.solve(problem, solver="clarabel"), isinstance(problem, lmi.Nonconvex)
    assert generic.solved and generic.optimality == ("local" if local else "global")
    if local:
        assert generic.objective < problem.cost(problem.start()) and all(
            step.solved for step in generic.steps
        )
    for route in list(problem.routes()) or [None]:
        solution = lmi.solve(problem, route=route) if route else lmi.solve(problem, solver="scs")
        assert solution.objective == pytest.approx(generic.objective, rel=2e-2 if local else 1e-3)
        if route and route not in APPROXIMATE:
            assert solution.checked == ("the true cost and constraints" if local else "the declaration")


@pytest.mark.parametrize("name", WITHOUT_CONVEX_STEP)
def test_a_problem_without_a_convex_step_refuses_a_solver(name):
    problem = examples()[name]
    assert lmi.solve(problem).objective <= problem.cost(problem.start()) * (1 + 1e-9)
    with pytest.raises(lmi.RouteNotApplicable, match="takes no"):
        lmi.solve(problem, solver="clarabel")


def test_the_discrete_costs_are_the_figures_of_their_methods():
    net = oracle.random_network(4, n=7)
    chain, binary = (reduce(net, 3, method) for method in ("markov", "mixed-binary"))
    assert chain.solves[0].objective == pytest.approx(chain.details["divergence_rate"])
    least = min(s.objective for s in binary.solves if s.problem == "MixedBinaryClustering")
    assert least == pytest.approx(oracle.h2(*oracle.error_system(net, binary.network)) ** 2)
    # A path in three cells has the degrees 1, 2, 1, so the shares of at least 0, 1, 2, 3 are 1, 1, 1/3, 0.
    path = problems.DegreeFit(
        sp.csr_array(nx.adjacency_matrix(nx.path_graph(5)) * 1.0), np.r_[1, 1, 0.5, 0.1], 3
    )
    assert lmi.solve(path).objective == pytest.approx((1 / 3 - 0.5) ** 2 + 0.1**2)
    assert path.margins({"Pi": indicator(np.array([0, 1, 2, 1, 0]))})["connected"] < 0


def test_the_relaxations_lie_under_every_partition():
    problem = problems.Clustering(np.random.default_rng(1).standard_normal((6, 2)), np.full(6, 2.0), 2)
    partitions = (np.array([0, *rest]) for rest in product(range(2), repeat=5) if any(rest))
    least = min(problem.cost({"Pi": indicator(cells)}) for cells in partitions)
    for relaxed in (problem.semidefinite(), problem.with_cuts()):
        assert 0.8 * least < lmi.solve(relaxed).objective <= least * (1 + 1e-12)


def test_cells_keep_to_their_groups():
    points, groups = np.array([[0.0], [1], [9], [10]]), np.array([0, 0, 0, 1])
    problem = problems.Clustering(points, np.ones(4), 2, groups, groups)
    assert lmi.solve(problem)["Pi"].toarray().argmax(axis=1).tolist() == [0, 0, 0, 1]
    assert problem.margins({"Pi": indicator(np.array([0, 0, 1, 1]))})["groups"] < 0
    assert problem.margins({"Pi": np.full((4, 2), 0.5)})["binary"] < 0
