"""Routes and descents are held to their problems."""

import time
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest

import lmi


@dataclass(frozen=True)
class Boast(lmi.Problem):
    answer: lmi.Answer
    data: np.ndarray | None = None

    def declare(self):
        x = cp.Variable(name="x")
        return lmi.minimize(x, least=x >= 1)

    def routes(self):
        return {"guess": lambda: self.answer}


@pytest.mark.parametrize(
    ("answer", "broken"),
    [
        (lmi.Answer({"x": 5.0}, -3.0), "(objective)"),
        (lmi.Answer({"x": 5.0}, -3.0, {"least": 1.0}), "(objective)"),
        (lmi.Answer({"x": 0.0}, 1e-3, {"least": 1.0}), "(objective)"),
        (lmi.Answer({"x": 5.0}, np.nan), "(objective)"),
        (lmi.Answer({"x": -3.0}, -3.0, {"least": 1.0}), "least"),
        (lmi.Answer({"x": 5.0}, 5.0, {"least": -1.0}), "least"),
    ],
)
def test_a_route_that_misstates_anything_is_rejected(answer, broken):
    named, solution = lmi.solve(Boast(answer), route="guess"), lmi.solve(Boast(answer))
    assert (named.status, named.candidate_objective) == ("unverified", answer.values["x"])
    assert solution.objective == pytest.approx(1) and broken in solution.attempts[0].detail


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (Boast(lmi.Answer({"x": 2.0}, 2.0, {"own": 0.0}), np.zeros(501)), "too large"),
        (Boast(lmi.Answer({"root": 2.0}, 4.0, {"own": 0.0})), "no value of x"),
        (Boast(lmi.Answer({"x": 0.9}, 0.9, {"own": 0.0}, approximation="one digit")), "one digit"),
    ],
)
def test_a_solution_says_what_was_checked_instead(problem, words):
    solution = lmi.solve(problem)
    assert solution.route == "guess" and solution.upper is None
    assert "own margins" in solution.checked and words in repr(solution)


@dataclass(frozen=True)
class Outside(lmi.Nonconvex):
    """The point outside the unit disc that is nearest to (0.3, 0.4) lies at the distance 0.5."""

    answer: lmi.Answer | None = None
    steps: int = 100
    radius: float = 10.0
    pause: float = 0.0

    def start(self):
        return {"x": np.array([2.0, 0])}

    def step(self, point):
        time.sleep(self.pause)
        x, last = cp.Variable(2, name="x"), point["x"]
        return lmi.minimize(
            cp.norm(x - [0.3, 0.4]), outside=2 * last @ x - last @ last >= 1, box=cp.abs(x) <= self.radius
        )

    def cost(self, point):
        return np.linalg.norm(point["x"] - [0.3, 0.4])

    def margins(self, point):
        return {"outside": np.linalg.norm(point["x"]) - 1}

    def settings(self):
        return {"max_steps": self.steps}

    def routes(self):
        return {"guess": lambda: self.answer} if self.answer else {}


@pytest.mark.parametrize("solver", [None, "scs"])
def test_a_solver_iterates_a_nonconvex_problem(solver):
    solution = lmi.solve(Outside(), solver=solver)
    assert solution.objective == pytest.approx(0.5, abs=1e-5) and solution.lower is None
    assert solution.optimality == "local" and solution.stopped in ("converged", "no descent")
    assert len(solution.steps) > 1 and (solver is None or {step.route for step in solution.steps} == {solver})


def test_a_descent_that_is_cut_short_says_so():
    found = [
        lmi.solve(Outside(steps=1)),
        lmi.solve(Outside(pause=0.05), time_limit=0.01),
        lmi.solve(Outside(radius=0.1)),
    ]
    assert [(s.status, s.stopped, s.optimality) for s in found] == [
        ("solved", "step limit", None),
        ("timeout", "time limit", None),
        ("unverified", "a step ended infeasible", None),
    ]
    assert found[1].candidate["x"].tolist() == [2, 0] and found[1].upper == found[1].history[0]


def test_a_route_is_held_to_the_true_cost_and_constraints():
    honest = lmi.Answer({"x": np.array([0.6, 0.8])}, 0.5)
    assert lmi.solve(Outside(honest)).route == "guess"
    for lie in (replace(honest, objective=0.1), lmi.Answer({"x": np.array([0.3, 0.4])}, 0.0)):
        solution = lmi.solve(Outside(lie))
        assert solution.route == "steps" and solution.objective == pytest.approx(0.5, abs=1e-5)
