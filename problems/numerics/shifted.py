"""Sparse solves with grounded and shifted Laplacians, by the means that suits the graph."""

from functools import cached_property

import numpy as np
import psutil
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra
from scipy.sparse.linalg import cg

from problems.numerics import cholmod, factors
from problems.numerics.dense import EPS, Matrix
from problems.numerics.factors import Factoriser, Solver
from problems.numerics.graph import components, largest_in_groups

_FACTOR_BYTES = 1000  # for each node of a mesh, by SuperLU
_SMALL_CORE = 20_000  # nodes
_RESIDUAL = 1e-11  # near what conjugate gradients can reach, and far below what the Gramian aims at


def choose_solver(matrix: sp.sparray) -> str:
    """ "ldl" for graphs with little fill, "supernodal" for planar-like meshes, "multigrid" for the rest.

    Fill is judged by the widest breadth-first level of the graph's core, which separates it.
    """
    n = matrix.shape[0]
    if n <= 3000:
        return "ldl"
    graph = sp.csr_array(matrix != 0, dtype=np.float32)
    # A core has about as many nodes as the graph has cycles. This spares most grids the search for theirs.
    if (graph.nnz - n) // 2 - n < _SMALL_CORE and _bandwidth(graph) <= 2000:
        return "ldl"
    hubs = np.diff(graph.indptr) > 10 * np.sqrt(n)
    core = _without_cheap_nodes(graph[~hubs][:, ~hubs] if hubs.any() else graph)
    if core.shape[0] <= 1500:
        return "ldl"
    groups = connected_components(core, directed=False)[1]
    start = int(np.argmax(groups == np.argmax(np.bincount(groups))))
    for _ in range(2):
        levels = np.nan_to_num(dijkstra(core, indices=start, unweighted=True), posinf=0).astype(int)
        start = int(np.argmax(levels))
    width = int(np.bincount(levels)[1:].max(initial=0))
    if width > 1200 and width**2 > 10 * n:
        return "multigrid"
    # SuperLU's ordering takes quadratic time on hubs.
    return "ldl" if hubs.any() or core.shape[0] < max(_SMALL_CORE, n // 4) else "supernodal"


def _bandwidth(graph: sp.csr_array) -> float:
    """In breadth-first order. It is infinite unless the graph is connected."""
    order, parents = breadth_first_order(graph, 0)
    if len(order) < graph.shape[0]:
        return np.inf
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return float((places[1:] - places[parents[1:]]).max())


def _factoriser(kind: str) -> Factoriser:
    return _multigrid if kind == "multigrid" else factors.Qdldl() if kind == "ldl" else factors.Supernodal()


def compressed(matrix: sp.sparray) -> sp.csc_matrix:
    """With sorted indices of 32 bits, as the factorisations need and as products like."""
    columns = sp.csc_matrix(matrix, dtype=float)
    columns.sum_duplicates()
    columns.indices, columns.indptr = columns.indices.astype(np.int32), columns.indptr.astype(np.int32)
    return columns


def positive_definite_solver(matrix: sp.sparray) -> Solver:
    """Prepare to solve with a sparse grounded or shifted Laplacian, for a dense block of right-hand sides."""
    return _factoriser(choose_solver(matrix))(compressed(matrix))


def _ground(L: Matrix, groups: np.ndarray) -> np.ndarray:
    degrees, ground = L.diagonal(), np.zeros(len(groups))
    anchors = largest_in_groups(degrees, groups)
    ground[anchors] = np.where(degrees[anchors] > 0, degrees[anchors], 1.0)
    return ground


def grounded_solver(L: Matrix, groups: np.ndarray) -> Solver:
    """Solves Lx = b for b that sums to zero on each component; x is free up to a constant on each."""
    return positive_definite_solver(L + sp.diags_array(_ground(L, groups)))


class ShiftedSolvers:
    """Solves with L + shift·M, and at shift 0 as `grounded_solver` does. At most two factors are kept."""

    def __init__(self, L: sp.csr_array, masses: np.ndarray, groups: np.ndarray) -> None:
        self._masses, self._ground, self._degrees = masses, _ground(L, groups), L.diagonal()
        self._pattern = compressed(L + sp.eye_array(len(masses)))
        self.kind = choose_solver(self._pattern)
        self._factorise = _factoriser(self.kind)
        self._solvers: dict[float, Solver] = {}

    @property
    def spacing(self) -> float:
        """The best ratio between shifts. Closer ones need fewer solves in all, and pay where a factor is cheap."""
        return 32.0 if self.bulky else {"ldl": 24.0, "supernodal": 16.0, "multigrid": 100.0}[self.kind]

    @property
    def bulky(self) -> bool:
        """Whether the factors are SuperLU's, which take twice the memory of CHOLMOD's and three times as long."""
        return self.kind == "supernodal" and not cholmod.library()

    @property
    def ready(self) -> list[float]:
        """The shifts that need no new factorisation."""
        return list(self._solvers)

    def expect(self, shifts: list[float]) -> None:
        """Start on the next shifts on another core: two, if they are costly and there is room for both."""
        if self.kind == "ldl":
            self._hold(shifts[:1])
        elif (
            self.kind == "supernodal"
            and 8 * _FACTOR_BYTES * len(self._masses) < psutil.virtual_memory().total
        ):
            self._hold(shifts[:2])

    def solve(self, shift: float, block: np.ndarray) -> np.ndarray:
        if shift not in self._solvers:
            self._hold([*self._solvers, shift] if self.kind == "multigrid" else [shift])
        return self._solvers[shift](block)

    def _hold(self, shifts: list[float]) -> None:
        self._solvers = {shift: solver for shift, solver in self._solvers.items() if shift in shifts}
        for shift in shifts:
            if shift not in self._solvers:
                self._solvers[shift] = self._factorise(self._shifted(shift))

    def _shifted(self, shift: float) -> sp.csc_matrix:
        pattern = self._pattern
        values = pattern.data.copy()
        values[self._diagonal] = self._degrees + (shift * self._masses if shift else self._ground)
        return sp.csc_matrix((values, pattern.indices, pattern.indptr), pattern.shape)

    @cached_property
    def _diagonal(self) -> np.ndarray:
        return np.flatnonzero(self._pattern.indices == self._pattern.tocoo().col)


def eigenvalue_floor(K: sp.sparray, weights: np.ndarray) -> float:
    """λ ≥ 0 with xᵀKx ≥ λ Σ wᵢxᵢ², for a grounded Laplacian K. Near the largest such λ."""
    if not len(weights):
        return np.inf
    solve, x, floor = positive_definite_solver(K), np.ones(len(weights)), 0.0
    for _ in range(3):
        x = solve(weights * x / x.max())
        if not x.min() > 0:
            break
        # For any x > 0, the least ratio lies below the least eigenvalue (Collatz and Wielandt).
        floor = max(floor, float(np.min((K @ x - 4 * EPS * (abs(K) @ x)) / (weights * x))))
    return floor


def gap_floor(L: Matrix, weights: np.ndarray) -> float:
    """λ ≥ 0 with xᵀLx ≥ λ Σ wᵢ(xᵢ − x̄)², where x̄ is the weighted mean of i's component."""
    # No constant is closer than the mean, so the value at one node may stand for it.
    rest = np.delete(np.arange(len(weights)), largest_in_groups(L.diagonal(), components(L)))
    return eigenvalue_floor(L[rest][:, rest], weights[rest])


def _without_cheap_nodes(graph: sp.csr_array) -> sp.csr_array:
    """Eliminate, in rounds, nodes with at most three neighbours: they cause no net fill."""
    rng = np.random.default_rng(0)
    while (n := graph.shape[0]) > 1500:
        rank = np.where(np.diff(graph.indptr) <= 4, 1 + rng.random(n), 0.0)
        chosen = (rank > 0) & (rank >= np.maximum.reduceat(rank[graph.indices], graph.indptr[:-1]))
        if chosen.sum() < 0.06 * n:
            break
        rows = graph[~chosen]
        across = rows[:, chosen]
        graph = sp.csr_array(rows[:, ~chosen] + across @ across.T)
        graph.data[:] = 1
    return graph


def _multigrid(matrix: sp.csc_matrix) -> Solver:
    """Conjugate gradients. Expanders need only the diagonal; others get a multigrid preconditioner."""
    matrix, preconditioners = matrix.T, [sp.diags_array(1 / matrix.diagonal())]

    def solve(column: np.ndarray) -> np.ndarray:
        guess = None
        if len(preconditioners) == 1:
            guess, failed = cg(matrix, column, rtol=_RESIDUAL, maxiter=120, M=preconditioners[0])
            if not failed:
                return guess
            import pyamg

            levels = pyamg.smoothed_aggregation_solver(
                matrix,
                strength=("symmetric", {"theta": 0.02}),
                # Smoothing the aggregates of a graph with hubs makes the coarse levels dense.
                smooth=("jacobi", {"weighting": "local"}) if np.diff(matrix.indptr).max() <= 30 else None,
                max_coarse=500,
                coarse_solver="splu",
            )
            preconditioners.append(levels.aspreconditioner())
        solution, failed = cg(matrix, column, guess, rtol=_RESIDUAL, maxiter=3000, M=preconditioners[1])
        if failed:
            raise ArithmeticError("the iterative solver did not converge, and a factorisation would not fit")
        return solution

    return factors.by_columns(solve)
