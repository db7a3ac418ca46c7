from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import lmi

A = np.array([[-1.0, 2], [0, -3]])


@pytest.fixture
def compilations(monkeypatch):
    calls, original = [], cp.Problem.get_problem_data
    monkeypatch.setattr(cp.Problem, "get_problem_data", lambda *a, **k: calls.append(1) or original(*a, **k))
    return calls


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
def test_a_sweep_compiles_once(compilations, declared_anew):
    shift, Q = cp.Parameter(value=0.0), cp.Parameter((2, 2), symmetric=True, value=np.eye(2))
    problem = Shifted(A, shift, Q) if declared_anew else Shifted(A, shift, Q).declare()
    for shift.value in (0.0, -2.0, 0.9):
        Q.value = np.array([[2, shift.value], [shift.value, 3]])
        assert lmi.solve(problem).objective == pytest.approx(truth(A, shift.value, Q.value), rel=1e-6)
    assert len(compilations) == 1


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


def test_a_complex_parameter_and_a_parameter_in_bounds(compilations):
    z, floor = cp.Parameter((1, 1), complex=True), cp.Parameter()
    t = cp.Variable(name="t", bounds=[floor, None])
    program = lmi.minimize(t, above=lmi.psd(lmi.blocks([[t, z], [t]])))
    for value, floor.value in ((3 + 4j, 0.0), (1j, 0.0), (2j, 7.0)):
        z.value = np.array([[value]])
        assert lmi.solve(program)[t] == pytest.approx(max(abs(value), floor.value), rel=1e-6)
    assert len(compilations) == 1


@pytest.mark.parametrize("function", [cp.lambda_min, cp.log_det])
def test_a_plain_variable_under_a_function_is_held_symmetric(compilations, function):
    X, corner = cp.Variable((2, 2), name="X"), cp.Parameter()
    program = lmi.maximize(function(X), unit=cp.diag(X) == 1, corner=X[0, 1] == corner)
    for corner.value in (0.5, 0.25):
        solution, held = lmi.solve(program), np.array([[1, corner.value], [corner.value, 1]])
        assert solution[X] == pytest.approx(held, abs=1e-6)
        expected = 1 - corner.value if function is cp.lambda_min else np.log(1 - corner.value**2)
        assert solution.objective == pytest.approx(expected, rel=1e-5)
    assert len(compilations) == 1 and lmi.check(program, {X: np.triu(held)})["(symmetry)"] < -0.1
    with pytest.raises(ValueError, match="not symmetric"):
        lmi.solve(lmi.maximize(function(A @ X), unit=cp.diag(X) == 1))
