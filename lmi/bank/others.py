"""Determinants, complex matrices, sums of squares, linear and second-order problems, and pathologies."""

from functools import partial

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp

from lmi.bank.entry import Entry
from lmi.bank.plants import random_plant
from lmi.model.helpers import blocks, symmetric
from lmi.model.program import Program, feasible, maximize, minimize, nsd, psd

Array = np.ndarray


def _square(side: int, imaginary: bool = False) -> tuple[Array]:
    real, other = np.random.default_rng(0).normal(size=(2, side, side)) / side**0.5
    return (real + 1j * other if imaginary else real,)


def _covariance(side: int) -> tuple[Array]:
    (M,) = _square(side)
    return (M @ M.T + np.eye(side) / 2,)


def precision(S: Array) -> Program:
    X = symmetric("X", len(S))
    return maximize(cp.log_det(X) - cp.trace(S @ X))


def enclosing_ellipsoid(M: Array) -> Program:
    """The least ellipsoid round the points ±M's columns is the image of the unit ball."""
    X = symmetric("X", len(M))
    return maximize(cp.log_det(X), inside=cp.norm(X @ M, axis=0) <= 1)


def reachable_ellipsoid(A: Array, B: Array, C: Array) -> Program:
    P = symmetric("P", len(A))
    return maximize(cp.log_det(P), energy=nsd(blocks([[A.T @ P + P @ A, P], [-1]])))


def _log_det_of_gramian(A: Array, B: Array, C: Array) -> float:
    return -np.linalg.slogdet(scipy.linalg.solve_continuous_lyapunov(A, -np.eye(len(A))))[1]


def ground_state(M: Array) -> Program:
    rho = cp.Variable(M.shape, hermitian=True, name="rho")
    return minimize(cp.real(cp.trace((M + M.T.conj()) @ rho)), state=psd(rho), unit=cp.trace(rho) == 1)


def spectral_norm(M: Array) -> Program:
    t = cp.Variable(name="t")
    return minimize(t, dilation=psd(blocks([[t, M], [t]])))


def nuclear_norm(M: Array) -> Program:
    U, V = symmetric("U", len(M)), symmetric("V", len(M))
    return minimize((cp.trace(U) + cp.trace(V)) / 2, dilation=psd(blocks([[U, M], [V]])))


def nearest_semidefinite(M: Array) -> Program:
    X = symmetric("X", len(M))
    return minimize(cp.norm(X - M - M.T, "fro"), cone=psd(X))


def polynomial_floor(terms: dict[tuple[int, int], float]) -> Program:
    """The greatest t for which p(x, y) − t is a sum of squares. `terms` maps exponents to coefficients."""
    half, uses_y = max(map(sum, terms)) // 2, any(j for _, j in terms)
    basis = [(i, j) for i in range(half + 1) for j in range((half - i) * uses_y + 1)]
    products = [(i + k, j + l) for i, j in basis for k, l in basis]
    monomials = {monomial: row for row, monomial in enumerate(sorted(set(products)))}
    collect = sp.csr_array((np.ones(len(products)), ([monomials[p] for p in products], range(len(products)))))
    G, t = symmetric("G", len(basis)), cp.Variable(name="t")
    target = np.array([terms.get(monomial, 0) for monomial in monomials]) - t * np.eye(len(monomials))[0]
    return maximize(t, gram=psd(G), coefficients=collect @ cp.vec(G, order="C") == target)


def _chebyshev(degree: int) -> dict[tuple[int, int], float]:
    return {
        (power, 0): float(c) for power, c in enumerate(np.polynomial.chebyshev.cheb2poly([0] * degree + [1]))
    }


def assignment(M: Array) -> Program:
    X = cp.Variable(M.shape, nonneg=True, name="X")
    return minimize(cp.sum(cp.multiply(M, X)), shares=[cp.sum(X, axis=axis) == 1 for axis in (0, 1)])


def least_squares(M: Array) -> Program:
    x = cp.Variable(len(M) // 2, name="x")
    return minimize(cp.norm(M[:, : x.size] @ x - M[:, -1]))


def _least_residual(M: Array) -> float:
    return np.linalg.lstsq(M[:, : len(M) // 2], M[:, -1])[1][0] ** 0.5


def unattained() -> Program:
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    return minimize(x, hyperbola=psd(blocks([[x, 1], [y]])))


def weakly_infeasible() -> Program:
    return feasible(corner=psd(blocks([[cp.Variable(name="x"), 1], [0]])))


def duality_gap() -> Program:
    """The optimum is 0, and that of the dual −1."""
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    return minimize(x, face=psd(blocks([[0, x, 0], [y, 0], [x + 1]])))


def unbounded() -> Program:
    X = symmetric("X", 3)
    return maximize(cp.trace(X), cone=psd(X), corner=X[0, 0] == 1)


def unbounded_without_ray() -> Program:
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    return minimize(x, parabola=psd(blocks([[y, x], [1]])))


def single_point() -> Program:
    X = symmetric("X", 3)
    return maximize(cp.sum(X), above=psd(X - np.eye(3)), budget=cp.trace(X) <= 3)


_CAMEL = {(2, 0): 4, (4, 0): -2.1, (6, 0): 1 / 3, (1, 1): 1, (0, 2): -4, (0, 4): 4}
_QUARTIC = {(4, 0): 1.0, (0, 4): 1, (1, 1): -4}
_MOTZKIN = {(4, 2): 1.0, (2, 4): 1, (2, 2): -3, (0, 0): 1}

ENTRIES = [
    Entry("precision", 20, precision, lambda S: -np.linalg.slogdet(S)[1] - len(S), partial(_covariance, 20)),
    Entry(
        "enclosing-ellipsoid", 8, enclosing_ellipsoid, lambda M: -np.linalg.slogdet(M)[1], partial(_square, 8)
    ),
    Entry("reachable-ellipsoid", 10, reachable_ellipsoid, _log_det_of_gramian, partial(random_plant, 10)),
    Entry(
        "ground-state",
        30,
        ground_state,
        lambda M: np.linalg.eigvalsh(M + M.T.conj())[0],
        partial(_square, 30, True),
    ),
    Entry("complex-norm", 25, spectral_norm, partial(np.linalg.norm, ord=2), partial(_square, 25, True)),
    Entry("nuclear-norm", 30, nuclear_norm, partial(np.linalg.norm, ord="nuc"), partial(_square, 30)),
    Entry(
        "nearest-semidefinite",
        50,
        nearest_semidefinite,
        lambda M: np.linalg.norm(np.minimum(np.linalg.eigvalsh(M + M.T), 0)),
        partial(_square, 50),
    ),
    Entry("sos-quartic", 6, partial(polynomial_floor, _QUARTIC), -2.0),
    Entry("sos-six-hump-camel", 10, partial(polynomial_floor, _CAMEL), -1.0316284535),
    Entry("sos-chebyshev", 6, partial(polynomial_floor, _chebyshev(10)), -1.0),
    Entry("sos-motzkin", 10, partial(polynomial_floor, _MOTZKIN), "infeasible", well_posed=False),
    Entry(
        "assignment",
        60,
        assignment,
        lambda M: M[scipy.optimize.linear_sum_assignment(M)].sum(),
        partial(_square, 60),
    ),
    Entry("least-squares", 100, least_squares, _least_residual, partial(_square, 200)),
    Entry("unbounded", 3, unbounded, "unbounded"),
    Entry("unattained", 2, unattained, 0.0, well_posed=False),
    Entry("weakly-infeasible", 2, weakly_infeasible, "infeasible", well_posed=False),
    Entry("duality-gap", 3, duality_gap, 0.0, well_posed=False),
    Entry("unbounded-without-ray", 2, unbounded_without_ray, "unbounded", well_posed=False),
    Entry("single-point", 3, single_point, 3.0, well_posed=False),
]
