"""One bank of problems with known answers, against every installed solver."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import lmi
from problems.passivity import Passivity, storage_matrix

SOLVERS = [None, *(name for name, solver in lmi.known_solvers().items() if solver.obstacle is None)]
A = np.array([[-1.0, 2, 0], [0, -3, 1], [1, 0, -2]])


def path(n, weight=1.0):
    incidence = np.diff(np.eye(n), axis=0)
    return weight * incidence.T @ incidence


def stable_path(n, weight=1.0, gain=1.0):
    V = scipy.linalg.null_space(np.ones((1, n)))
    return -V.T @ path(n, weight) @ V, gain * V[:1].T, V[:1] - V[-1:]


def gramian(A, B, C=None):
    P = lmi.symmetric("P", len(A))
    return lmi.minimize(
        cp.trace(P if C is None else C @ P @ C.T), lyapunov=lmi.nsd(A @ P + P @ A.T + B @ B.T)
    )


def bounded_real(A, B, C):
    K, gamma = lmi.symmetric("K", len(A)), cp.Variable(name="gamma")
    matrix = lmi.blocks([[A.T @ K + K @ A, K @ B, C.T], [-gamma, 0], [-gamma]])
    return lmi.minimize(gamma, gain=lmi.nsd(matrix), storage=lmi.psd(K))


def stability(A):
    P = lmi.symmetric("P", len(A))
    return lmi.feasible(storage=lmi.psd(P, strict=True), decay=lmi.nsd(A.T @ P + P @ A, strict=True))


def normalized_stability(A, constant=1.0, objective=1.0):
    P = lmi.symmetric("P", len(A))
    return lmi.minimize(
        objective * cp.trace(P),
        normalized=lmi.psd(P - constant * np.eye(len(A))),
        decay=lmi.nsd(A.T @ P + P @ A, strict=True),
    )


def bank():
    X, x, t = lmi.symmetric("X", 3), cp.Variable(2, name="x"), cp.Variable(name="t")
    return {
        "gramian": (gramian(*stable_path(10)[:2]), 1.425),
        "bounded real": (bounded_real(*stable_path(3, 2.0, 3.0)), 1.5),
        "eigenvalue": (lmi.maximize(cp.trace(path(3) @ X) + 1, unit=cp.trace(X) == 1, cone=X >> 0), 4.0),
        "norm": (lmi.minimize(cp.norm(x - np.array([3, 4])), box=x <= 0), 5.0),
        "zero": (lmi.minimize(cp.trace(X), cone=lmi.psd(X)), 0.0),
        "strict": (normalized_stability(-np.eye(3) - path(3)), 3.0),
        "stable": (stability(A), 0.0),
        "laplacian": (stability(-path(4)), "infeasible"),
        "laplacian, normalized": (normalized_stability(-path(4)), "infeasible"),
        "unstable": (stability(-A), "infeasible"),
        "contradiction": (lmi.minimize(t, low=t >= 1, high=lmi.nsd(t)), "infeasible"),
        "equalities": (lmi.feasible(one=t == 1, two=t == 2, cone=lmi.psd(X)), "infeasible"),
        "unbounded": (lmi.maximize(cp.trace(X), cone=lmi.psd(X - np.eye(3))), "unbounded"),
        "lossless": (
            Passivity(np.array([[0, 1], [-4.0, 0]]), np.array([[0], [2.0]]), np.array([[0, 1.0]])),
            0.0,
        ),
    }


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", bank())
def test_known_answer(name, solver):
    problem, expected = bank()[name]
    solution = lmi.solve(problem, solver=solver)
    if isinstance(expected, str):
        assert solution.status == expected, solution
        assert solution.residuals["certificate"] <= 1e-9
        with pytest.raises(lmi.SolveError):
            solution.objective  # noqa: B018
    else:
        assert solution.solved, solution
        assert solution.objective == pytest.approx(expected, rel=2e-6, abs=1e-7)
    assert solver is None or {attempt.solver for attempt in solution.attempts} == {solver}


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_point_satisfies_its_inequality(solver):
    A, B, _ = stable_path(10)
    P = lmi.solve(gramian(A, B), solver=solver)["P"]
    assert np.linalg.eigvalsh(A @ P + P @ A.T + B @ B.T).max() <= 1e-13


@pytest.mark.parametrize("gain", [1e-6, 1e-4, 1, 1e6])
@pytest.mark.parametrize("weight", [1e-6, 1, 1e6])
def test_norms_in_any_units(gain, weight):
    system = stable_path(3, weight, gain)
    assert lmi.solve(gramian(*system)).objective == pytest.approx(gain**2 / 2 / weight, rel=2e-6, abs=0)
    assert lmi.solve(bounded_real(*system)).objective == pytest.approx(gain / weight, rel=2e-6, abs=0)


@pytest.mark.parametrize("constant", [1e-8, 1, 1e8])
@pytest.mark.parametrize("objective", [1e-8, 1e8])
def test_scaling_changes_only_the_scale(constant, objective):
    system = np.array([[-1.0, 10], [0, -2]])
    plain, scaled = (lmi.solve(normalized_stability(system, *f)) for f in ((1, 1), (constant, objective)))
    assert scaled.objective / (constant * objective) == pytest.approx(plain.objective, rel=1e-6)
    assert np.linalg.eigvalsh(system.T @ scaled["P"] + scaled["P"] @ system).max() < 0
    assert lmi.solve(normalized_stability(-path(3), constant, objective)).status == "infeasible"


@pytest.mark.parametrize("large", [1e4, 1e9])
def test_a_generous_limit_hides_nothing(large):
    t = cp.Variable(name="t")
    assert lmi.solve(lmi.minimize(t, low=t >= 1, high=t <= large)).objective == pytest.approx(1, rel=1e-6)
    assert lmi.solve(lmi.maximize(t, low=t >= 1, high=t <= large)).objective == pytest.approx(large, rel=1e-6)


def test_a_weakly_infeasible_problem_is_not_solved():
    assert not lmi.solve(
        lmi.feasible(corner=lmi.psd(lmi.blocks([[cp.Variable(), 1], [0]]))), solver="clarabel"
    ).solved


@pytest.mark.parametrize("seed", range(8))
def test_passive_agents_in_any_coordinates(seed):
    random = np.random.default_rng(seed)
    J, T, R = random.standard_normal((3, 4, 4))
    B = random.standard_normal((4, 1))
    dynamics = np.linalg.solve(T, (J - J.T - seed % 2 * R @ R.T) @ T)
    assert lmi.solve(Passivity(dynamics, np.linalg.solve(T, B), B.T @ T)).solved
    assert lmi.solve(Passivity(dynamics, np.linalg.solve(T, B), -B.T @ T)).status == "infeasible"


@pytest.mark.parametrize("damped", [0, 2])
def test_a_lossless_part_with_rounded_data_is_passive(damped):
    J, T, B = np.random.default_rng(0).standard_normal((3, 6, 6))
    A, B = scipy.linalg.block_diag((J - J.T)[damped:, damped:], -np.eye(damped)), B[:, :2]
    A, B, C = (M.round(12) for M in (np.linalg.solve(T, A @ T), np.linalg.solve(T, B), B.T @ T))
    K = storage_matrix(lmi.solve(Passivity(A, B, C)))
    assert np.linalg.eigvalsh(A.T @ K + K @ A)[-1] < 1e-8 < np.linalg.eigvalsh(K)[0]
    assert np.abs(K @ B - C.T).max() < 1e-8
    assert storage_matrix(lmi.solve(Passivity(A + 1e-6 * np.eye(6), B, C))) is None


def test_exponential_and_power_cones():
    X, x = lmi.symmetric("X", 2), cp.Variable(3, name="x")
    volume = lmi.maximize(cp.log_det(X), inside=lmi.nsd(X - np.diag([2.0, 3])))
    assert lmi.solve(volume).objective == pytest.approx(np.log(6), rel=1e-6)
    mean = lmi.maximize(x[2], cone=cp.PowCone3D(x[0], x[1], x[2], 0.25), limit=x[:2] <= np.array([16, 1]))
    assert lmi.solve(mean).objective == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_states_in_mixed_units_are_not_called_infeasible(seed):
    units = 10 ** np.random.default_rng(seed).uniform(-4, 4, 3)
    assert lmi.solve(stability(A * units / units[:, None])).solved


def test_a_small_objective_is_not_taken_for_zero():
    x = cp.Variable(2, name="x")
    solution = lmi.solve(lmi.minimize(1e12 * x[0] + x[1], least=x >= np.array([0, 1])))
    assert solution.objective == pytest.approx(1, rel=1e-5)
    assert lmi.solve(lmi.minimize(x[0])).status == "unbounded"
