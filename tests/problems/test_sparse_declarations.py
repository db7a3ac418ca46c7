"""Our own declarations reach large networks with a named solver, wherever they are sparse."""

import numpy as np
import pytest
import scipy.sparse as sp

import lmi
from problems import Gramian, ModalDiagonalGramian
from reduction.benchmark.grids import grid_laplacian


def test_a_diagonal_gramian_with_dense_inputs():
    """Its multiplier is a matrix of ones, which gives the trace."""
    A, B = -grid_laplacian(3000) - 0.5 * sp.eye_array(3000), np.random.default_rng(0).random((3000, 2))
    solution = lmi.solve(Gramian(A, B, "diagonal"), solver="clarabel", progress=False)
    assert solution.reformulation == "edges"
    assert solution.objective == pytest.approx(np.sum(B.sum(axis=0) ** 2), rel=1e-6)


def test_a_modal_gramian_by_a_solver_agrees_with_its_route():
    random = np.random.default_rng(0)
    problem = ModalDiagonalGramian(10 ** random.uniform(-2, 1, 1200), random.normal(size=(3, 1200)))
    solution = lmi.solve(problem, solver="clarabel", progress=False)
    assert solution.reformulation == "cliques"
    assert solution.objective == pytest.approx(lmi.solve(problem).objective, rel=2e-6)
