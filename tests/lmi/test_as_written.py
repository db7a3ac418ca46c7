"""The answer is about the problem as it was written, and not about what a compiler would make of it."""

import tracemalloc
from dataclasses import dataclass
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import lmi
from lmi.compile.reading import read
from lmi.model.problem import declaration_of
from reduction import load
from tests.lmi import random_problems

PAIR = np.array([[1.0, -1], [-1, 1]])
SMALL_COMPLEX = 8e-6 + 2e-5j


def known_optima():
    u, x, w = cp.Variable(), cp.Variable(2), cp.Variable(complex=True)
    Z, S = cp.Variable((3, 4), complex=True), cp.Variable((2, 2), complex=True, symmetric=True)
    H, X = cp.Variable((2, 2), hermitian=True), cp.Variable((2, 2), complex=True)
    A, b = np.array([[1e3, 1e-3], [2e3, -1e-3], [1e3, 3e-3]]), np.array([1.0, 2, 3])
    target = np.array([[1, 2j], [-2j, 1]])
    return {
        "form in mixed units": (lmi.minimize(cp.quad_form(x, np.diag([1, 1e-11])), least=x >= [1, 1e6]), 11),
        "normal equations": (
            lmi.minimize(cp.quad_form(x, A.T @ A) - 2 * (A.T @ b) @ x),
            -b @ A @ np.linalg.lstsq(A, b)[0],
        ),
        "small complex constant": (lmi.maximize(cp.real(w), equal=w == SMALL_COMPLEX), 8e-6),
        "complex columns": (lmi.minimize(cp.max(cp.sum_squares(Z, axis=0)), equal=Z == 1j), 3),
        "complex symmetric": (lmi.minimize(cp.sum_squares(S - target)), 8),
        "exponent near one": (lmi.minimize(cp.power(u, 1.0004), least=u >= 1000), 1000**1.0004),
        "hermitian inverse": (lmi.minimize(cp.tr_inv(H), equal=np.eye(2) == H), 2),
        "hermitian by an equality": (lmi.minimize(cp.norm(X - target, "fro"), own=X == X.H, cone=X >> 0), 1),
        "terms that cancel": (lmi.minimize((1e17 * u + u) - 1e17 * u, least=u >= 3), 3),
    }


@pytest.mark.parametrize("name", known_optima())
def test_a_known_optimum(name):
    problem, optimum = known_optima()[name]
    solution = lmi.solve(problem)
    assert solution.objective == pytest.approx(optimum, rel=2e-6)
    assert solution.lower <= optimum + 1e-12 * abs(optimum) <= solution.upper + 2e-12 * abs(optimum)


@pytest.mark.parametrize("seed", range(0, 400, 7))
def test_random_problems_of_any_atom_and_scale(seed):
    assert random_problems.outcome(seed)[-1] == []


@pytest.mark.parametrize(
    ("name", "settings"), [("case39", {"time_limit": 30}), ("case300", {"solver": "clarabel"})]
)
def test_the_diagonal_gramian_of_a_grid(name, settings):
    L = load(name).L
    A, P = -L - sp.eye_array(L.shape[0]), lmi.symmetric("P", L.shape[0], "diagonal")
    B = sp.eye_array(L.shape[0], format="csr")[:, [0]]
    solution = lmi.solve(lmi.minimize(cp.trace(P), flow=lmi.nsd(A @ P + P @ A.T + B @ B.T)), **settings)
    assert solution.objective == pytest.approx(0.5, rel=2e-6)


@dataclass(frozen=True)
class Stability(lmi.Problem):
    A: np.ndarray
    margin: float

    def declare(self):
        P = lmi.symmetric("P", 2)
        return lmi.feasible(
            storage=P >> np.eye(2), decay=self.A.T @ P + P @ self.A << -self.margin * np.eye(2)
        )

    def routes(self):
        return {"guess": lambda: lmi.Answer({"P": np.eye(2)}, 0.0)}


@pytest.mark.parametrize("margin", [0, 1e-6])
@pytest.mark.parametrize("weight", [1e3, 1e5, 1e7])
def test_a_stiff_pair_is_stable_only_if_it_is(weight, margin):
    assert not lmi.solve(Stability(-weight * PAIR + 0.01 * np.eye(2), margin)).solved
    assert lmi.solve(Stability(-weight * PAIR - 0.01 * np.eye(2), margin).declare()).solved


@pytest.mark.parametrize("weight", [1e3, 1e6])
def test_bisection_does_not_pass_the_decay_rate(weight):
    A, P = -weight * PAIR - 0.01 * np.eye(2), lmi.symmetric("P", 2)

    def decays(rate):
        return lmi.feasible(storage=P >> np.eye(2), decay=A.T @ P + P @ A + 2 * rate * P << 0)

    assert 0.0099 < lmi.bisect(decays, 0, 1).value <= 0.01 * (1 + 1e-4)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e4])
def test_an_ellipsoid_of_any_size(scale):
    X, points = lmi.symmetric("X", 3), scale * np.array([[1.0, 0.3, 0], [0.2, 1, 0.5], [0, 0.1, 1]])
    solution = lmi.solve(lmi.maximize(cp.log_det(X), inside=[v @ X @ v <= 1 for v in points]))
    assert solution.objective == pytest.approx(-2 * np.linalg.slogdet(points)[1], rel=2e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_an_invariant_ellipsoid_is_a_gramian_in_any_units(seed):
    random, X = np.random.default_rng(seed), lmi.symmetric("X", 5)
    A, B = random.standard_normal((5, 5)), random.standard_normal((5, 1 + seed // 9))
    A -= (np.linalg.eigvals(A).real.max() + 1) * np.eye(5)
    gramian = scipy.linalg.solve_continuous_lyapunov(A + np.eye(5) / 2, -B @ B.T)
    units = 10 ** ((random.uniform(-8, 8) + random.uniform(-2, 2, (5, 1))) * (seed % 3 > 0))
    A, B = units * A / units.T, units * B
    invariance = lmi.blocks([[A.T @ X + X @ A + X, X @ B], [-1]])
    solution = lmi.solve(lmi.maximize(cp.log_det(X), invariance=lmi.nsd(invariance)))
    volume = np.linalg.slogdet(gramian)[1] + 2 * np.log(units).sum()
    assert solution.objective == pytest.approx(-volume, rel=2e-6)


def test_rounding_lends_no_linear_growth_to_a_concave_function():
    x, y, X = cp.Variable(), cp.Variable(), lmi.symmetric("X", 3)
    for approx in (True, False):
        found = lmi.solve(lmi.maximize(cp.power(x, 0.9, approx=approx) - x / 40))
        assert found.objective == pytest.approx(36**9 / 10, rel=2e-6)
    found = lmi.solve(lmi.maximize(cp.log_det(X) - 1e-16 * cp.trace(X)))
    assert found.objective == pytest.approx(3 * np.log(1e16) - 3, rel=2e-6)
    assert lmi.solve(lmi.feasible(volume=cp.log_det(X) >= 165)).solved
    assert lmi.solve(lmi.feasible(below=cp.exp(x) <= y, far=x >= 55)).status != "infeasible"
    assert lmi.solve(lmi.maximize(cp.power(x, 0.9) + y, below=y <= x)).status == "unbounded"
    assert lmi.solve(lmi.feasible(below=cp.exp(x) <= -1)).status == "infeasible"


def test_proofs_are_about_the_written_numbers():
    u, x = cp.Variable(), cp.Variable(8)
    proof = lmi.prove(lmi.minimize(cp.abs(SMALL_COMPLEX * (SMALL_COMPLEX * u)), least=u >= 1))
    assert 4.639e-10 < proof.lower <= Fraction(8e-6) ** 2 + Fraction(2e-5) ** 2 <= proof.upper < 4.641e-10
    with pytest.raises(ValueError, match="convex"):
        lmi.prove(lmi.feasible(far=cp.quad_form(x, 1e-11 * np.eye(8)) >= 1, box=[x >= 0, x <= 1]))
    hilbert = cp.Constant(scipy.linalg.hilbert(8))
    proof = lmi.prove(lmi.minimize(cp.matrix_frac(x, hilbert), equal=x == (-1.0) ** np.arange(8)))
    assert proof.feasible and (proof.lower or 0) <= 36568825699 and proof.upper >= 36568825697


def test_pasted_digits_get_a_hint_that_works():
    t = cp.Variable()
    M = np.array([[2.0, 0.3333333], [0.333333333, -1]]) + t * np.eye(2)
    with pytest.raises(ValueError, match=r"by 3.3e-08.*\(M \+ M.T\)/2"):
        lmi.solve(lmi.minimize(t, above=M >> 0))
    assert lmi.solve(lmi.minimize(t, above=(M + M.T) / 2 >> 0)).objective == pytest.approx(1.03659, rel=1e-5)


def test_the_quantum_entropy_gets_a_hint_that_works():
    X, Y = lmi.symmetric("X", 2), np.array([[2.0, 1], [1, 3]])
    with pytest.raises(ValueError, match="von_neumann_entr"):
        lmi.solve(lmi.minimize(cp.quantum_rel_entr(X, Y), unit=cp.trace(X) == 1))
    entropy = -cp.von_neumann_entr(X) - cp.trace(scipy.linalg.logm(Y) @ X)
    assert lmi.solve(lmi.minimize(entropy, unit=cp.trace(X) == 1)).objective == pytest.approx(
        -np.log(5), rel=2e-6
    )


LINEAR = {
    "slices": lambda X, M: X[::-1, 1::2] + X[[2, 0, 1]][:, :2] + X[1, 2],
    "mask": lambda X, M: X[M.real > 0],
    "products": lambda X, M: M.T @ X @ (M.T @ M) / 3 + cp.multiply(M.T @ M, X[0]),
    "sparse": lambda X, M: sp.csr_array(M * (M.real > 0)).T @ X,
    "kron": lambda X, M: cp.kron(M, X) - cp.kron(X, M),
    "reshapes": lambda X, M: cp.reshape(X, (2, 6), "F") + cp.reshape(X.H, (2, 6), "C"),
    "stacks": lambda X, M: cp.bmat([[X, M], [M, cp.conj(X)]]) + cp.sum(cp.hstack([X[0], X[:, 1]])),
    "diagonals": lambda X, M: cp.diag(cp.diag(X[:, :3], 1), -1) + cp.trace(X[:, 1:]),
    "sums": lambda X, M: cp.cumsum(X, 1) + cp.sum(X, axis=0, keepdims=True) + cp.sum(cp.upper_tri(X[:, 1:])),
    "differences": lambda X, M: cp.diff(cp.real(X), 2, axis=1) + cp.mean(cp.imag(X)),
    "convolution": lambda X, M: cp.convolve(M[0], X[1]),
}


@pytest.mark.parametrize("name", LINEAR)
def test_the_reading_of_linear_atoms_agrees_with_cvxpys_values(name):
    random = np.random.default_rng(0)
    X, M = cp.Variable((3, 4), complex=True, name="X"), random.standard_normal((3, 4, 2)) @ [1, 1j]
    expression = LINEAR[name](X, M)
    Y = cp.Variable(expression.shape, complex=True, name="Y")
    solution = lmi.solve(lmi.feasible(fixed=M[::-1] == X, found=expression == Y))
    assert X.value is None
    X.value = M[::-1]
    assert solution[Y] == pytest.approx(expression.value, abs=1e-9)


def test_a_sparse_inequality_is_read_sparsely():
    n = 20_000
    A, p = sp.diags_array([1.0, -3, 1], offsets=[-1, 0, 1], shape=(n, n)).tocsr(), cp.Variable(n)
    flow = A @ cp.diag(p)
    declared = declaration_of(lmi.minimize(cp.sum(p), flow=lmi.nsd(flow + flow.T + sp.eye_array(n))))
    tracemalloc.start()
    (block,) = read(declared, {}).blocks
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(block.rows.entry) == 4 * n - 2 and peak < 2000 * n
