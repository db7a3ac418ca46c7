import subprocess
import sys
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import lmi

A = np.array([[-1.0, 2], [0, -3]])
P, x = lmi.symmetric("P", 2), cp.Variable(2, name="x")


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        (lmi.nsd(A @ P), "not symmetric"),
        (A @ P << 0, "not symmetric"),
        (lmi.psd(1e9 * P + 1e-9 * A), "not symmetric"),
        (lmi.psd(A @ P + 1e8 * np.eye(2)), "not symmetric"),
        (lmi.psd(P[:1]), "square"),
        (lmi.psd(P @ P), "not affine"),
        (lmi.psd(P + np.diag([np.inf, 0])), "infinite"),
        (cp.norm(x) >= 1, "not convex"),
        (True, "bool"),
        (P, "Variable"),
        (cp.Variable(name="P") >= 0, "second variable"),
        (cp.Variable(integer=True) >= 0, "continuous"),
    ],
)
def test_a_malformed_constraint_is_named(constraint, cause):
    with pytest.raises(ValueError, match=f"'culprit'.*{cause}"):
        lmi.solve(lmi.minimize(cp.trace(P), culprit=constraint))


def test_margins_name_each_kind_and_leave_variables_alone():
    solution = lmi.solve(
        lmi.minimize(cp.trace(P), entries=P >= 1, cone=lmi.psd(P, strict=True), tie=P[0, 0] == 2)
    )
    assert solution.kinds == {"entries": "entrywise", "cone": "definite", "tie": "equality"}
    assert solution.margins["cone"] > 0.1 and abs(solution.margins["entries"]) < 1e-7
    assert "entrywise" in repr(solution) and P.value is None


def test_variable_attributes_and_parameters():
    X, D = cp.Variable((2, 2), PSD=True, name="X"), cp.Variable((2, 2), diag=True, name="D")
    t = cp.Variable(nonneg=True, name="t")
    program = lmi.minimize(
        cp.trace(X + D) + t, corner=X[0, 1] == cp.Parameter(value=2.0), above=lmi.psd(D - X)
    )
    solution = lmi.solve(program)
    assert solution.objective == pytest.approx(12, rel=1e-6)
    assert solution["D"] == pytest.approx(4 * np.eye(2), abs=1e-3)


def test_blocks_infer_mirrors_zeros_and_identities():
    B = np.arange(6.0).reshape(2, 3)
    expected = np.block(
        [
            [np.eye(2), B, np.zeros((2, 3))],
            [B.T, -2 * np.eye(3), np.eye(3)],
            [np.zeros((3, 2)), np.eye(3), np.zeros((3, 3))],
        ]
    )
    assert np.array_equal(lmi.blocks([[1, B, 0], [-2, 1], [0]]).value, expected)
    assert np.array_equal(lmi.blocks([[1], [B.T, -2], [0, 1, 0]]).value, expected)
    with pytest.raises(ValueError, match=r"block \(0, 1\)"):
        lmi.blocks([[np.eye(3), B], [1]])
    with pytest.raises(ValueError, match="sizes="):
        lmi.blocks([[np.eye(3), 0], [1]])


@pytest.mark.parametrize(
    ("structure", "trace"), [("full", 3), ("diagonal", 9), ([2, 1], 3 + 2 * 2**0.5), (np.eye(3), 9)]
)
def test_structured_variables(structure, trace):
    X = lmi.symmetric("X", 3, structure)
    program = lmi.minimize(cp.trace(X), above=lmi.psd(X - np.ones((3, 3))))
    solution = lmi.solve(program)
    assert solution.objective == pytest.approx(np.trace(solution["X"])) == pytest.approx(trace, rel=1e-6)
    assert lmi.check(program, solution.candidate)["above"] >= 0
    assert lmi.check(program, {"X": solution["X"] / 2})["above"] < -0.1


def test_restriction_gives_the_fiedler_value():
    L, t = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]]), cp.Variable(name="t")
    gap = lmi.restrict(L - t * np.eye(3), orthogonal_to=np.ones(3))
    assert lmi.solve(lmi.maximize(t, gap=lmi.psd(gap))).objective == pytest.approx(1, rel=1e-6)


def test_bisection_finds_the_decay_rate():
    def decays(rate):
        return lmi.feasible(
            storage=lmi.psd(P, strict=True), decay=lmi.nsd(A.T @ P + P @ A + 2 * rate * P, strict=True)
        )

    found = lmi.bisect(decays, 0, 5, tolerance=1e-3)
    assert 0.999 < found.value < 1 <= found.refuted < 1.002


def test_extremal_solutions_solve_the_riccati_equation():
    B, C = np.array([[0.0], [1]]), np.array([[1.0, 0]])
    riccati = lmi.blocks([[A.T @ P + P @ A + C.T @ C, P @ B], [-1]])
    least, greatest = lmi.extremal(lmi.feasible(riccati=lmi.nsd(riccati)), "P")
    assert least["P"] == pytest.approx(scipy.linalg.solve_continuous_are(A, B, C.T @ C, -1), rel=1e-4)
    assert greatest["P"] == pytest.approx(
        np.linalg.inv(scipy.linalg.solve_continuous_are(A.T, C.T, B @ B.T, -1)), rel=1e-4
    )


def test_a_users_convex_concave_iteration():
    """The point nearest to (0.3, 0.4) outside the unit disc."""
    target = np.array([0.3, 0.4])

    def step(point):
        return lmi.minimize(cp.norm(x - target), outside=2 * point["x"] @ x - point["x"] @ point["x"] >= 1)

    run = lmi.iterate({"x": np.array([2.0, 0])}, step, lambda point: np.linalg.norm(point["x"] - target))
    assert run.history[-1] == pytest.approx(0.5, rel=1e-4)


@dataclass(frozen=True)
class WrongRoute(lmi.Problem):
    note: str = "<script>"

    def declare(self):
        return lmi.minimize(cp.trace(P), above=lmi.psd(P - np.eye(2)))

    def routes(self):
        return {"guess": lambda: lmi.Answer({"P": np.zeros((2, 2))}, 0.0)}


def test_a_wrong_route_is_caught_and_listed():
    assert lmi.solve(WrongRoute(), route="guess").status == "unverified"
    solution = lmi.solve(WrongRoute())
    assert solution.objective == pytest.approx(2)
    assert [attempt.outcome for attempt in solution.attempts] == ["unverified", "solved"]


def test_notebook_display_is_escaped():
    assert "&lt;script&gt;" in WrongRoute()._repr_html_()
    program = lmi.feasible(**{"<b>": lmi.psd(P)})
    assert "&lt;b&gt;" in program._repr_html_() and "&lt;b&gt;" in lmi.solve(program)._repr_html_()


def test_importing_does_not_load_cvxpy():
    subprocess.run([sys.executable, "-c", "import lmi, sys; sys.exit('cvxpy' in sys.modules)"], check=True)


@pytest.mark.parametrize(("value", "message"), [(None, "has no value"), (np.inf, "infinite or NaN")])
def test_a_sweep_checks_each_value_of_its_parameter(value, message):
    x, least = cp.Variable(name="x"), cp.Parameter(value=2.0)
    problem = cp.Problem(cp.Minimize(x), [x >= least])
    assert lmi.solve(problem).objective == pytest.approx(2)
    least.value = value
    with pytest.raises(ValueError, match=message):
        lmi.solve(problem)
    least.value = 5.0
    assert lmi.solve(problem).objective == pytest.approx(5)
