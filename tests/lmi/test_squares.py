"""Squares, roots and inverses far from one, whose cones add numbers of very different sizes."""

import cvxpy as cp
import numpy as np
import pytest

import lmi

DATA = np.random.default_rng(0).normal(size=(8, 5))
A, b, a, w = DATA[:, :4], DATA[:, 4], DATA[0, :4], 1 + DATA[1, :4] ** 2
LEAST = np.linalg.lstsq(A, b)[1][0]

# For a variable x and a scale s: the problem, and its optimum in closed form.
PROBLEMS = {
    "least squares": lambda x, s: (lmi.minimize(cp.sum_squares(A @ x - s * b)), LEAST * s**2),
    "by entry": lambda x, s: (lmi.minimize(cp.sum(cp.square(A @ x - s * b))), LEAST * s**2),
    "least norm": lambda x, s: (lmi.minimize(cp.sum_squares(x), plane=a @ x == s), s**2 / (a @ a)),
    "ball": lambda x, s: (lmi.minimize(a @ x, ball=cp.sum_squares(x) <= s**2), -s * np.linalg.norm(a)),
    "ball off centre": lambda x, s: (
        lmi.minimize(a @ x, ball=cp.sum_squares(x - w) <= s**2),
        a @ w - s * np.linalg.norm(a),
    ),
    "quadratic": lambda x, s: (
        lmi.minimize(cp.quad_form(x, A.T @ A) - 2 * s * a @ x),
        -(s**2) * a @ np.linalg.solve(A.T @ A, a),
    ),
    "inverses": lambda x, s: (
        lmi.minimize(w @ cp.inv_pos(x), total=cp.sum(x) <= s),
        np.sqrt(w).sum() ** 2 / s,
    ),
    "roots": lambda x, s: (lmi.maximize(w @ cp.sqrt(x), total=cp.sum(x) <= s), np.linalg.norm(w) * s**0.5),
    "generous limit": lambda x, s: (
        lmi.minimize(cp.sum_squares(A @ x - b), limit=x <= 1e3 * max(s, 1 / s)),
        LEAST,
    ),
}


@pytest.mark.parametrize("scale", [1e-9, 1e-5, 1e-3, 1e4, 1e8])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_optimum_and_its_limits_at_any_scale(name, scale):
    problem, optimum = PROBLEMS[name](cp.Variable(4), scale)
    solution = lmi.solve(problem)
    assert solution.objective == pytest.approx(optimum, rel=1e-6, abs=0)
    assert solution.lower <= optimum <= solution.upper


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_multipliers_are_in_the_declared_units(scale):
    solution = lmi.solve(PROBLEMS["ball"](cp.Variable(4), scale)[0])
    assert solution.duals["ball"] == pytest.approx(np.linalg.norm(a) / (2 * scale), rel=1e-3)

    # A cone that the user wrote: 1·t ≥ s². Stationarity in t and the least gap fix its multiplier.
    t = cp.Variable(name="t")
    solution = lmi.solve(lmi.minimize(t, cone=cp.SOC(1 + t, cp.hstack([1 - t, 2 * scale]))))
    first, (second, third) = (np.ravel(part) for part in solution.duals["cone"])
    assert solution.objective == pytest.approx(scale**2, rel=1e-6, abs=0)
    assert first[0] - second == pytest.approx(1, rel=1e-3)
    assert third == pytest.approx(-scale, rel=1e-3)


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_an_unbalanced_square_is_proved(scale):
    problem, optimum = PROBLEMS["least norm"](cp.Variable(4), scale)
    proof = lmi.prove(problem)
    assert (1 - 1e-5) * optimum <= proof.lower <= optimum <= proof.upper <= (1 + 1e-5) * optimum


def test_a_limit_allows_for_the_rounding_of_a_large_multiplier():
    from lmi.preparing import compiled_from, source_of
    from lmi.verify.evidence import Standard, examine

    # The least t with t ≥ s², at a multiplier that rounding alone puts inside its cone.
    s, t = 1e6, cp.Variable()
    conic = compiled_from(source_of(lmi.minimize(t, cone=cp.SOC(1 + t, cp.hstack([1 - t, 2 * s]))))).conic
    y = np.array([(s**2 + 1) / 2, (s**2 - 1) / 2, -s * (1 + 1e-5)])
    found = examine(conic, Standard(0.0, 1e-6, *np.zeros((2, 3), bool)), np.array([s**2]), y)
    assert found.lower <= s**2 < -conic.b @ found.y
