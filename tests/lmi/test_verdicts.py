"""A verdict of infeasible or unbounded is true, and a tiny optimum is not taken for zero."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import lmi
from lmi.bank import analysis, plants

t = cp.Variable(name="t")
# A false verdict comes in the first attempts, and the rest only end unverified.
IMPATIENT = lmi.Strategy(effort=0.15)


def rotated(T, seed=0):
    U = scipy.linalg.qr(np.random.default_rng(seed).standard_normal(T.shape))[0]
    return U @ T @ U.T, U[:, -1:], U[:, :1].T


def chain(states, pole, gain=1.0):
    return gain * np.eye(states, k=1) + pole * np.eye(states)


def test_a_stable_cascade_is_solved_and_proved():
    solution = lmi.solve(analysis.stability(rotated(chain(6, -0.1))[0]))
    assert solution.solved and lmi.prove(solution).feasible


@pytest.mark.parametrize("settings", [{}, {"solver": "clarabel", "reformulate": False}], ids=["any", "named"])
@pytest.mark.parametrize(
    ("states", "pole", "gain"), [(2, -1, 3e5), (3, -0.6, 1e3), (6, -0.06, 1), (10, -1, 4), (5, 0.95, 1)]
)
def test_a_stable_cascade_gets_no_false_verdict(states, pole, gain, settings):
    A, B, C = rotated(chain(states, pole, gain))
    P, sampled = lmi.symmetric("P", states), pole > 0
    change = A.T @ P @ A - P if sampled else A.T @ P + P @ A
    for program in (
        lmi.feasible(storage=lmi.psd(P, strict=True), decay=lmi.nsd(change, strict=True)),
        lmi.minimize(cp.trace(P), storage=lmi.psd(P), decay=lmi.nsd(change + np.eye(states))),
        (analysis.sampled_gain if sampled else analysis.squared_gain)(A, B, C),
    ):
        assert lmi.solve(program, strategy=IMPATIENT, **settings).status in ("solved", "unverified")


@pytest.mark.parametrize(("states", "pole"), [(4, -0.027), (6, -0.1)])
def test_a_huge_maximum_is_neither_unbounded_nor_cut_off(states, pole):
    T, P = chain(states, pole), lmi.symmetric("P", states)
    A, truth = rotated(T)[0], np.trace(scipy.linalg.solve_continuous_lyapunov(T.T, -np.eye(states)))
    program = lmi.maximize(cp.trace(P), flow=lmi.psd(A.T @ P + P @ A + np.eye(states)))
    solution = lmi.solve(program, reformulate=False, time_limit=0.5)
    assert solution.status != "unbounded" and (solution.upper or np.inf) > truth * (1 - 1e-5)


def test_bisection_refutes_no_feasible_rate():
    A = rotated(chain(6, -1))[0]
    found = lmi.bisect(
        lambda rate: analysis.stability(A + rate * np.eye(6)), 0, 1.9, tolerance=0.02, strategy=IMPATIENT
    )
    assert 0.8 < found.value < 1 <= found.refuted


@pytest.mark.parametrize("seed", range(6))
def test_what_is_infeasible_still_is(seed):
    random, n = np.random.default_rng(seed), 3 + 2 * seed
    W = (np.eye(n, k=1) + np.triu(random.random((n, n)) < 0.3, 1)) * 10 ** random.uniform(-3, 3, (n, n))
    laplacians = [np.diag(weights.sum(axis=1)) - weights for weights in (W, W + W.T)]
    for A in (
        *(-L for L in laplacians),
        rotated(-laplacians[1], seed)[0],
        plants.random_plant(n, -(10.0**-seed), seed)[0],
        random.normal(size=(n, n)) + np.eye(n),
    ):
        solution = lmi.solve(analysis.stability(A))
        assert solution.status == "infeasible" and solution.residuals["certificate"] < 1e-11


def test_a_huge_point_hides_no_violation():
    (A, B, C), K = plants.random_plant(20, seed=5), lmi.symmetric("K", 20)
    below = 0.9 * plants.peak_gain(A, B, C)
    gain = lmi.blocks([[A.T @ K + K @ A, K @ B, C.T], [-below, 0], [-below]])
    assert not lmi.solve(lmi.feasible(storage=lmi.psd(K), gain=lmi.nsd(gain))).solved


@pytest.mark.parametrize("tiny", [1e-9, -1e-9, 1e-11, -1e-11])
def test_a_tiny_optimum_is_not_given_another_value(tiny):
    x, truth = cp.Variable(2), (1 + tiny) - 1
    for program, optimum in (
        (lmi.minimize(x[0] - x[1], low=x[0] >= 1 + tiny, high=x[1] <= 1), truth),
        (lmi.minimize(cp.norm(t - np.array([1, 1 + tiny]))), abs(truth) / 2**0.5),
    ):
        solution = lmi.solve(program)
        assert solution.lower <= optimum <= solution.upper and solution.lower * solution.upper > 0
        assert not solution.solved or solution.objective == pytest.approx(optimum, rel=1e-5, abs=0)
