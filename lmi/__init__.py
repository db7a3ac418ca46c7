"""Declare a matrix inequality problem, solve it, and recheck the answer.

Importing this package does not import CVXPY, so that structured routes start fast.
"""

from lmi.families import Bisection, bisect, extremal
from lmi.files.export import write_sdpa
from lmi.files.sdpa import read_sdpa
from lmi.iteration import Iteration
from lmi.model.helpers import blocks, laplacian, matrix, restrict, symmetric
from lmi.model.problem import Answer, Nonconvex, Problem, Route, RouteNotApplicable, latex
from lmi.model.program import Program, feasible, maximize, minimize, nsd, psd
from lmi.proofs.proof import Proof
from lmi.proofs.proving import prove
from lmi.solution import Attempt, Solution, SolveError, TooLarge
from lmi.solvers.catalogue import known_solvers, require_solver
from lmi.solvers.registering import register_solver
from lmi.solving import iterate, solve
from lmi.strategy.strategy import Strategy
from lmi.verify.recheck import check, semidefinite_margin

__all__ = [
    "Answer",
    "Attempt",
    "Bisection",
    "Iteration",
    "Nonconvex",
    "Problem",
    "Program",
    "Proof",
    "Route",
    "RouteNotApplicable",
    "Solution",
    "SolveError",
    "Strategy",
    "TooLarge",
    "bisect",
    "blocks",
    "check",
    "extremal",
    "feasible",
    "iterate",
    "known_solvers",
    "laplacian",
    "latex",
    "matrix",
    "maximize",
    "minimize",
    "nsd",
    "prove",
    "psd",
    "read_sdpa",
    "register_solver",
    "require_solver",
    "restrict",
    "semidefinite_margin",
    "solve",
    "symmetric",
    "write_sdpa",
]
