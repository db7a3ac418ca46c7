import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import lmi
from lmi.compile.linear_atoms import LINEAR

A = np.array([[-1.0, 2], [0, -3]])


@dataclass(frozen=True)
class Shifted(lmi.Problem):
    A: np.ndarray
    shift: object
    Q: object

    def declare(self):
        P = lmi.symmetric("P", 2)
        flow = self.A @ P + self.shift * P
        return lmi.minimize(cp.trace(P) + self.shift, decay=lmi.nsd(flow + flow.T + self.Q))


def truth(A, shift, Q):
    return np.trace(scipy.linalg.solve_continuous_lyapunov(A + shift * np.eye(2), -Q)) + shift


@pytest.mark.parametrize("declared_anew", [False, True])
def test_a_sweep_follows_its_parameters(declared_anew):
    shift, Q = cp.Parameter(value=0.0), cp.Parameter((2, 2), symmetric=True, value=np.eye(2))
    problem = Shifted(A, shift, Q) if declared_anew else Shifted(A, shift, Q).declare()
    for shift.value in (0.0, -2.0, 0.9):
        Q.value = np.array([[2, shift.value], [shift.value, 3]])
        assert lmi.solve(problem).objective == pytest.approx(truth(A, shift.value, Q.value), rel=1e-6)


def test_a_sweep_reads_its_fixed_parts_once(monkeypatch):
    products, product = [], LINEAR["MulExpression"]
    monkeypatch.setitem(LINEAR, "MulExpression", lambda *given: products.append(1) or product(*given))
    shift = cp.Parameter()
    program = Shifted(A, shift, np.eye(2)).declare()
    for shift.value in (0.0, 0.5, 0.9):
        assert lmi.solve(program).objective == pytest.approx(truth(A, shift.value, np.eye(2)), rel=1e-6)
    assert len(products) == 1


def test_two_problems_that_share_a_parameter_keep_their_own_answers():
    p, x = cp.Parameter(value=1.0), cp.Variable(3, name="x")
    most = x <= p * np.array([1, 2, 4])
    means = [lmi.solve(lmi.maximize(cp.geo_mean(x, w), most=most)).objective for w in ([0, 1, 1], [1, 1, 0])]
    assert means == pytest.approx([8**0.5, 2**0.5], rel=1e-6)


def test_threads_that_share_a_parameter():
    p = cp.Parameter(value=1.0)

    def least(k):
        return lmi.solve(Shifted(A, 0.0, k * p * np.eye(2))).objective / k

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(least, range(1, 41)))
    finally:
        sys.setswitchinterval(interval)
    assert found == pytest.approx([truth(A, 0, np.eye(2))] * 40, rel=1e-6) and p.value == 1


def test_a_proof_is_about_the_values_that_were_solved_for():
    x, width = cp.Variable(3), cp.Parameter(nonneg=True, value=1.0)
    solution = lmi.solve(lmi.minimize(cp.sum(cp.huber(x, width)), equal=x == [1, 2, 4]))
    width.value = 5.0
    proof = lmi.prove(solution)
    assert 10.999 < proof.lower <= 11 <= proof.upper < 11.001


def test_changed_data_are_compiled_again():
    data, shift = A.copy(), cp.Parameter(value=0.5)
    problem = Shifted(data, shift, np.eye(2))
    for data[0, 1] in (2.0, 5.0):
        assert lmi.solve(problem).objective == pytest.approx(truth(data, 0.5, np.eye(2)), rel=1e-6)


def test_a_parameter_that_enters_nonlinearly():
    root = cp.Parameter(value=1.0)
    program = Shifted(A, -root * root, np.eye(2)).declare()
    for root.value in (1.0, 2.0):
        assert lmi.solve(program).objective == pytest.approx(truth(A, -(root.value**2), np.eye(2)), rel=1e-6)


def test_each_value_must_keep_the_matrix_symmetric():
    Q = cp.Parameter((2, 2), value=np.eye(2))
    program = Shifted(A, 0.0, Q).declare()
    assert lmi.solve(program).solved
    Q.value = A
    with pytest.raises(ValueError, match="not symmetric"):
        lmi.solve(program)


def test_a_complex_parameter_and_a_parameter_in_bounds():
    z, floor = cp.Parameter((1, 1), complex=True), cp.Parameter()
    t = cp.Variable(name="t", bounds=[floor, None])
    program = lmi.minimize(t, above=lmi.psd(lmi.blocks([[t, z], [t]])))
    for value, floor.value in ((3 + 4j, 0.0), (1j, 0.0), (2j, 7.0)):
        z.value = np.array([[value]])
        assert lmi.solve(program)[t] == pytest.approx(max(abs(value), floor.value), rel=1e-6)


@pytest.mark.parametrize("function", [cp.lambda_min, cp.log_det])
def test_a_plain_variable_under_a_function_is_held_symmetric(function):
    X, corner = cp.Variable((2, 2), name="X"), cp.Parameter()
    program = lmi.maximize(function(X), unit=cp.diag(X) == 1, corner=X[0, 1] == corner)
    for corner.value in (0.5, 0.25):
        solution, held = lmi.solve(program), np.array([[1, corner.value], [corner.value, 1]])
        assert solution[X] == pytest.approx(held, abs=1e-6)
        expected = 1 - corner.value if function is cp.lambda_min else np.log(1 - corner.value**2)
        assert solution.objective == pytest.approx(expected, rel=1e-5)
    assert lmi.check(program, {X: np.triu(held)})["(symmetry)"] < -0.1
    with pytest.raises(ValueError, match="not symmetric"):
        lmi.solve(lmi.maximize(function(A @ X), unit=cp.diag(X) == 1))
