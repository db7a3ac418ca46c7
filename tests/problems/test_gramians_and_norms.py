import numpy as np
import pytest

import lmi
import problems
from problems.numerics import dense
from problems.numerics.graph import Edges
from reduction.analysis.modal.modes import Modes
from tests import oracle


def path(n, w=1.0):
    return Edges(np.arange(n - 1), np.arange(1, n), np.full(n - 1, w), n).laplacian().toarray()


def test_pseudo_gramian_of_a_path():
    problem = problems.PseudoGramian(-path(10), np.eye(10)[:, :1])
    assert np.trace(problem.lift(lmi.solve(problem))) == pytest.approx(1.425)


@pytest.mark.parametrize("structure", ["diagonal", [2, 2]])
def test_structured_gramians_dominate_the_standard_one(structure):
    rng = np.random.default_rng(0)
    full = problems.Gramian(rng.standard_normal((4, 4)) - 3 * np.eye(4), rng.standard_normal((4, 2)))
    P = lmi.solve(problems.Gramian(full.A, full.B, structure))["P"]
    assert np.abs(P[:2, 2:]).max() < 1e-7
    assert np.linalg.eigvalsh(P - lmi.solve(full)["P"]).min() > -1e-7


@pytest.mark.parametrize("g", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("w", [1e-6, 1.0, 1e6])
def test_norms_of_a_path_at_any_scale(g, w):
    system = -path(3, w), np.array([[g], [0], [0]]), np.array([[1.0, 0, -1]])
    assert lmi.solve(problems.H2Norm(*system)).objective == pytest.approx(g**2 / 2 / w, rel=1e-9, abs=0)
    assert lmi.solve(problems.BoundedReal(*system)).objective == pytest.approx(g / w, rel=1e-5, abs=0)


def test_a_visible_pole_at_zero_is_explained():
    with pytest.raises(ValueError, match="CJB"):
        lmi.solve(problems.H2Norm(-path(3), np.eye(3), np.eye(3)))


def test_partition_gain_matches_its_closed_form():
    L, cells = oracle.random_network(0, n=60).L.toarray(), np.arange(60) % 4
    V = np.eye(4)[cells] / np.sqrt(15)
    inner = np.linalg.pinv(V.T @ L @ V, 1e-10) @ V.T @ L @ (np.eye(60) - V @ V.T)
    problem = problems.PartitionGain(L, np.ones(60), np.eye(60), cells)
    assert problem.gain(lmi.solve(problem)) == pytest.approx(np.hypot(1, np.linalg.norm(inner, 2)), rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_weight_gradient_matches_finite_differences(seed):
    network = oracle.random_network(seed, n=9)
    reduced = network.project(np.arange(9) % 4)
    error = Modes.exact(network).weighted_error(reduced)
    w = error.edges.weights
    value, gradient = error.value_and_gradient(w)
    assert value == pytest.approx(oracle.h2(*oracle.error_system(network, reduced)) ** 2)
    differences = [(error.value(w + step) - error.value(w - step)) / 2e-5 for step in 1e-5 * np.eye(len(w))]
    assert gradient == pytest.approx(differences, rel=1e-4, abs=1e-7 * value)


def test_a_large_gramian_is_factorised_to_rounding(monkeypatch):
    monkeypatch.setattr(dense, "_QUICK_EIGH", 0)
    rates = np.geomspace(1e-2, 1e3, 300)
    gramian = 1 / (rates[:, None] + rates)
    X = dense.gramian_factor(gramian)
    assert X.shape[1] < 80 and np.abs(X @ X.T - gramian).max() < 1e-13 * gramian.max()
    assert dense.gramian_factor(np.zeros((3, 3))).shape == (3, 0)
    # A pivot of rounding's size would turn the noise beside it into a column of size 1e-3.
    noisy = np.array([[1, 0, 0], [0, 1e-15, 1e-10], [0, 1e-10, 1e-15]])
    X = dense.gramian_factor(noisy)
    assert np.abs(X @ X.T - noisy).max() < 1e-10
