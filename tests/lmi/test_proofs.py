"""Proved limits against closed forms, on the declaration's own numbers."""

import pickle
from dataclasses import replace
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import lmi
from lmi.bank import ENTRIES, analysis
from lmi.proofs.proving import exact_form

t, x = cp.Variable(name="t"), cp.Variable(3, name="x")
RANDOM = np.random.default_rng(0)
M, Z = RANDOM.normal(size=(3, 3)), RANDOM.normal(size=(3, 3)) + 1j * RANDOM.normal(size=(3, 3))
PATH = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])


def assert_encloses(proof, truth, rounding=0.0):
    assert proof.feasible and not proof.reasons, proof
    assert proof.lower - Fraction(rounding) <= truth <= proof.upper + Fraction(rounding)
    assert proof.upper - proof.lower <= 1e-5 * (abs(truth) or 1)


def test_an_irrational_optimum_is_enclosed():
    proof = lmi.prove(lmi.minimize(t, root=lmi.psd(lmi.blocks([[t, 1], [t / 2]]))))
    assert proof.lower**2 < 2 < proof.upper**2 and proof.upper - proof.lower < 1e-7
    assert "at least 1.4142135" in repr(proof) and proof.reason == ""


def test_the_data_are_not_rounded():
    """In floating point the first coefficient is 0, and the second problem's two limits are equal."""
    assert exact_form(lmi.minimize(t, c=1e17 * t + t - 1e17 * t >= 1)).rows == [{0: -1, 1: 1}]
    assert lmi.prove(lmi.feasible(low=3 * t >= 1, high=t <= 1 / 3)).feasible is not True
    assert_encloses(lmi.prove(lmi.minimize(t, fixed=0.1 * t / 3 == 0.7)), 3 * Fraction(0.7) / Fraction(0.1))


@pytest.mark.parametrize("seed", range(8))
def test_a_gramian_in_awkward_units_against_fractions(seed):
    random = np.random.default_rng(seed)
    rates, b = 10 ** random.uniform(-3, 3, 4), 10 ** random.uniform(-2, 2, (4, 1))
    P = lmi.symmetric("P", 4)
    flow = -np.diag(rates) @ P
    proof = lmi.prove(lmi.minimize(cp.trace(P), gramian=lmi.nsd(flow + flow.T + cp.Constant(b) @ b.T)))
    assert_encloses(
        proof, sum(Fraction(v) ** 2 / (2 * Fraction(a)) for v, a in zip(b.ravel(), rates, strict=True))
    )


BANK = (
    "hinf-2 h2-5 lqr-3 hinf-oscillator h2-mixed-units lovasz-cycle-5 sos-quartic polytope-inside single-point"
)


@pytest.mark.parametrize("name", BANK.split())
def test_the_bank(name):
    truth = ENTRIES[name].expected()
    assert_encloses(lmi.prove(ENTRIES[name].build()), truth, 1e-11 * abs(truth))


@pytest.mark.parametrize("name", ["unattained", "duality-gap", "weakly-infeasible", "unbounded-without-ray"])
def test_an_ill_posed_problem_gets_nothing_false(name):
    proof, truth = lmi.prove(ENTRIES[name].build(), time_limit=0.5), ENTRIES[name].expected()
    value = {"infeasible": np.inf, "unbounded": -np.inf}.get(truth, truth)
    assert proof.feasible in (None, truth != "infeasible")
    assert (proof.lower is None or proof.lower <= value) and (proof.upper is None or proof.upper >= value)
    assert {name for name in ("lower", "upper", "feasible") if getattr(proof, name) is None} == {
        *proof.reasons
    }


REAL = {
    "norms": lambda X: cp.norm(X, "fro") + cp.norm1(X) + cp.norm_inf(X[0]) + cp.sum(cp.norm(X, 2, axis=1)),
    "abs": lambda X: cp.sum(cp.abs(X - 1)) + cp.sum_squares(X) + cp.pnorm(X[1], 3),
    "spectrum": lambda X: cp.lambda_max(X + X.H) + cp.lambda_sum_largest(X + X.H, 2) - cp.lambda_min(X + X.H),
    "singular": lambda X: cp.sigma_max(X[:2]) + cp.normNuc(X[:, :2]),
    "forms": lambda X: cp.quad_form(X[0], PATH) + cp.matrix_frac(X[1], PATH + np.eye(3)),
}
ONLY_REAL = {
    "pieces": lambda X: cp.max(X) - cp.min(X[0]) + cp.sum(cp.pos(X)) + cp.sum_largest(X[0], 2),
    "powers": lambda X: cp.sum(cp.huber(X) + cp.inv_pos(X + 9) - cp.sqrt(X + 9)) - cp.geo_mean(X[0] + 9),
    "inverse": lambda X: cp.tr_inv(X + X.T + 9 * np.eye(3)) - cp.quad_form(X[0], -PATH),
}


@pytest.mark.parametrize(
    ("name", "data"), [*((name, M) for name in REAL | ONLY_REAL), *((name, Z) for name in REAL)]
)
def test_a_function_held_at_a_point_has_its_value_there(name, data):
    X = cp.Variable((3, 3), complex=np.iscomplexobj(data))
    cost = (REAL | ONLY_REAL)[name](X)
    proof = lmi.prove(cp.Problem(cp.Minimize(cp.real(cost) if cost.is_complex() else cost), [data == X]))
    X.value = data
    assert_encloses(proof, float(np.real(cost.value)), 1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_second_order_cones_cost_a_proof_no_digits(seed):
    """Their multipliers lie on the boundary, and must be mended along it."""
    data = np.random.default_rng(seed).normal(size=(3, 3, 2)) @ [1, 1j]
    X = cp.Variable((3, 3), complex=True)
    cost = cp.sum(cp.abs(X - 1)) + cp.pnorm(X[1], 3) + cp.norm(X, "fro")
    proof = lmi.prove(cp.Problem(cp.Minimize(cost), [data == X]))
    truth = np.abs(data - 1).sum() + np.linalg.norm(data[1], 3) + np.linalg.norm(data)
    assert_encloses(proof, truth, 1e-12)
    assert proof.upper - proof.lower <= 1e-7 * truth


def test_linear_atoms_against_cvxpys_values():
    X, p = cp.Variable((3, 3), complex=True), cp.Parameter(value=-1.5)
    parts = [
        Z @ X @ sp.csr_array(M) / (2 + 1j),
        Z[0] @ X + X[::-1] @ M[0] - X[[0, 2, 1], [1, 1, 0]],
        cp.kron(M[:2], X.H) * p**2 / cp.abs(p) * p**-1,
        cp.cumsum(X, 1) - cp.sum(X, 0, keepdims=True) + cp.trace(X),
        cp.diag(cp.diag(X, 1), -1) + cp.multiply(Z, cp.imag(X)) @ cp.Constant(M).T,
        cp.convolve(M[0], cp.real(X[0])),
        cp.bmat([[X, Z]]).reshape((2, 9), order="C"),
        cp.vec(cp.upper_tri(X), order="F"),
    ]
    X.value = Z.T
    point = [1, *np.column_stack([Z.T.real.ravel(), Z.T.imag.ravel()]).ravel()]
    for part in parts:
        weighted = cp.sum(cp.multiply(RANDOM.normal(size=part.shape) + 1j, part))
        row = exact_form(lmi.minimize(cp.real(weighted), some=cp.real(X) >= 0)).objective
        assert sum(float(a) * point[k] for k, a in row.items()) == pytest.approx(
            weighted.value.real, rel=1e-12
        )


@pytest.mark.parametrize(
    ("attribute", "truth"),
    [
        ({"nonneg": True}, 5),
        ({"nonpos": True}, 25),
        ({"bounds": [0, 3]}, 6),
        ({"symmetric": True}, Fraction(25, 2)),
        ({"diag": True}, 13),
        ({"sparsity": ([0, 1], [1, 1])}, 10),
        ({"imag": True}, 30),
        ({"hermitian": True}, Fraction(25, 2)),
    ],
)
@pytest.mark.filterwarnings("ignore:Reading from a sparse")
def test_attributes_are_constraints(attribute, truth):
    X = cp.Variable((2, 2), **attribute)
    assert_encloses(lmi.prove(lmi.minimize(cp.sum_squares(X - np.array([[-1, -2], [3, 4]])))), truth)


def test_a_hermitian_maximum_and_a_plain_variable_under_lambda_max():
    X, Y = cp.Variable((2, 2), hermitian=True), cp.Variable((2, 2))
    energy = cp.real(cp.trace(np.array([[1, -2j], [2j, 1]]) @ X))
    assert_encloses(lmi.prove(lmi.maximize(energy + 1, state=X >> 0, unit=cp.trace(X) == 1)), 4)
    assert_encloses(lmi.prove(lmi.minimize(cp.lambda_max(Y), given=[cp.diag(Y) == 0, Y[0, 1] == 2])), 2)
    S = cp.Variable((2, 2), PSD=True)
    assert_encloses(lmi.prove(lmi.minimize(cp.trace(S), corner=S[0, 1] == 1)), 2)


def test_problems_without_an_interior():
    assert_encloses(lmi.prove(lmi.minimize(t, low=3 * t >= 1, high=3 * t <= 1)), Fraction(1, 3))
    K = lmi.symmetric("K", 2)
    A, B = np.array([[-1.0, 1], [-1, -1]]), np.array([[1.0], [0]])
    assert lmi.prove(lmi.feasible(passive=lmi.nsd(lmi.blocks([[A.T @ K + K @ A, K @ B - B], [0]])))).feasible
    assert_encloses(lmi.prove(lmi.maximize(t, rate=lmi.psd(PATH - t * (3 * np.eye(3) - 1)))), Fraction(1, 3))


@pytest.mark.parametrize(
    "program",
    [
        lmi.minimize(t, low=t >= 3, high=t <= 1, loose=x >= 0),
        lmi.feasible(ball=cp.norm(x) <= 1, far=cp.sum(x) == 2),
        lmi.feasible(above=lmi.psd(t - 1, strict=True), below=t <= 1),
        analysis.stability(-PATH),
        analysis.stability(M + 3 * np.eye(3)),
        analysis.stability(np.array([[1.0, 2], [0, -1]])),
        ENTRIES["polytope-outside"].build(),
    ],
)
def test_infeasibility_is_proved(program):
    proof = lmi.prove(program)
    assert (proof.feasible, proof.lower, proof.upper) == (False, None, None), proof


def test_an_unbounded_problem_has_one_limit():
    proof = lmi.prove(ENTRIES["unbounded"].build())
    assert proof.feasible and proof.upper is None and "unbounded" in proof.reasons["upper"]


def test_a_solution_is_proved_at_the_parameters_that_it_was_solved_for():
    p = cp.Parameter(value=2.0)
    solution = lmi.solve(lmi.minimize(t, least=t >= p))
    p.value = 5.0
    assert_encloses(lmi.prove(solution), 2)
    assert p.value == 5 and t.value is None
    with pytest.raises(ValueError, match="give the problem itself"):
        lmi.prove(pickle.loads(pickle.dumps(solution)))


def test_an_sdpa_file_means_its_decimals(tmp_path):
    (tmp_path / "tenth.dat-s").write_text("1\n1\n-2\n1\n0 1 1 1 0.1\n1 1 1 1 1\n0 1 2 2 -3D-1\n1 1 2 2 -3\n")
    problem = lmi.read_sdpa(tmp_path / "tenth.dat-s")
    assert lmi.prove(problem).upper == Fraction(1, 10)
    assert (
        lmi.prove(replace(problem, c=np.array([2.0]))).feasible is not True
    )  # the floats contradict each other


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (cp.exp(t), "exp has no exact form"),
        (cp.power(t, np.pi), "no exact form"),
        (t * cp.sqrt(cp.Constant(2)), "data alone"),
        (cp.quad_form(x, np.diag([1, 1, -1e-18]), assume_PSD=True), "not exactly semidefinite"),
    ],
)
def test_what_has_no_exact_form_gets_its_reason(cost, cause, tmp_path):
    proof = lmi.prove(lmi.minimize(cost, sign=t >= 1))
    assert (proof.lower, proof.upper, proof.feasible) == (None, None, None) and cause in proof.reason
    with pytest.raises(ValueError, match=cause):
        proof.save(tmp_path / "none.json")


def test_limits_of_size_and_time(monkeypatch):
    assert "time limit" in lmi.prove(lmi.minimize(t, least=t >= 1), time_limit=0).reason
    monkeypatch.setattr("lmi.proofs.witnesses.search", None)
    with pytest.raises(lmi.TooLarge, match=r"at most 300 rows.*floating point"):
        lmi.prove(lmi.feasible(cone=lmi.psd(lmi.symmetric("X", 301))))
    P, A = lmi.symmetric("P", 50), np.eye(50, k=1) + np.eye(50, k=-1) - 3 * np.eye(50)
    with pytest.raises(lmi.TooLarge, match="coupled"):
        lmi.prove(lmi.minimize(cp.trace(P), gramian=lmi.nsd(A @ P + P @ A + np.eye(50))))
