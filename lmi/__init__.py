"""Declare a matrix inequality problem, solve it, and recheck the answer.

Importing this package does not import CVXPY, so that structured routes start fast.
"""

from lmi.iteration import Iteration, iterate
from lmi.problem import Answer, Problem, Route, RouteNotApplicable
from lmi.program import Program, feasible, maximize, minimize, nsd, psd
from lmi.recheck import check, semidefinite_margin
from lmi.solution import Solution, SolveError
from lmi.solving import solve

__all__ = [
    "Answer",
    "Iteration",
    "Problem",
    "Program",
    "Route",
    "RouteNotApplicable",
    "Solution",
    "SolveError",
    "check",
    "feasible",
    "iterate",
    "maximize",
    "minimize",
    "nsd",
    "psd",
    "semidefinite_margin",
    "solve",
]
