"""Multipliers, limits, certificates, complex data and CVXPY's own problems."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import lmi
from lmi.bank import ENTRIES, analysis, plants

t = cp.Variable(name="t")
RANDOM = np.random.default_rng(0)
M = RANDOM.normal(size=(3, 3)) + 1j * RANDOM.normal(size=(3, 3))
H = M + M.T.conj()


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_a_cvxpy_problem_gets_cvxpys_values_and_multipliers(sense):
    X, x = cp.Variable((3, 3), symmetric=True, name="x"), cp.Variable(3, name="x")
    Y = cp.Variable((2, 3))
    constraints = [
        X >> np.outer([1, 2, 3], [1, 2, 3]) / 9,
        X[0, 1] == 1,
        x <= np.array([0.5, 0.1, 3]),
        np.arange(6).reshape(2, 3) == Y,
        cp.norm(x[1:]) <= 1,
        cp.SOC(t, x[:2] - 2),
    ]
    cost = cp.trace(X) + cp.sum_squares(X) + cp.sum_squares(x - 2) + cp.sum_squares(Y) + t
    problem = cp.Problem(sense(cost if sense is cp.Minimize else -cost), constraints)
    solution = lmi.solve(problem, tolerance=1e-9)
    assert X.value is None and problem.status is None
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    assert solution.objective == pytest.approx(problem.value, rel=1e-8) and solution.optimality == "global"
    for variable in (X, x, Y):
        assert solution[variable] == pytest.approx(variable.value, abs=1e-3)
    for constraint in constraints[:-1]:
        assert solution.duals[constraint] == pytest.approx(constraint.dual_value, abs=5e-3)
    for ours, theirs in zip(solution.duals["constraint 5"], constraints[-1].dual_value, strict=True):
        assert ours == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize(("states", "decades"), [(4, 0), (6, 6), (30, 0)])
def test_the_multiplier_of_one_gramian_is_the_other(states, decades):
    A, B, C = plants.random_plant(states)
    units = np.logspace(-decades / 2, decades / 2, states)
    solution = lmi.solve(analysis.h2_norm(A * units[:, None] / units, B * units[:, None], 1e3 * C / units))
    observability = scipy.linalg.solve_continuous_lyapunov(A.T, -C.T @ C)
    assert solution.duals["gramian"] * np.outer(units, units) / 1e6 == pytest.approx(observability, abs=1e-4)


def test_a_multiplier_beside_a_zero_diagonal_is_semidefinite_and_stationary():
    A, B, K = np.array([[-1.0, 1], [-1, -1]]), np.array([[1.0], [0]]), lmi.symmetric("K", 2)
    passive = lmi.blocks([[A.T @ K + K @ A, K @ B - B], [0]])
    Z = lmi.solve(lmi.minimize(cp.trace(K), passive=lmi.nsd(passive))).duals["passive"]
    half = np.hstack([A, B]) @ Z[:, :2]
    assert half + half.T == pytest.approx(-np.eye(2), abs=1e-6)
    assert np.linalg.eigvalsh(Z)[0] > -1e-8 * np.abs(Z).max()


def test_lists_of_constraints_and_values_by_variable():
    D = lmi.symmetric("D", 2, "diagonal")
    program = lmi.minimize(cp.trace(D), floors=[D[0, 0] >= 1, [2 * D[1, 1] >= 6, D[1, 1] >= 0]], none=[])
    solution = pickle.loads(pickle.dumps(lmi.solve(program)))
    assert solution[D] == pytest.approx(np.diag([1, 3]), rel=1e-6) and solution[D] is solution["D"]
    first, (second, idle) = solution.duals["floors"]
    assert (first, second, idle) == pytest.approx((1, 0.5, 0), abs=1e-6)
    assert solution.duals["floors[1][0]"] == second and list(solution.duals) == ["floors", "none"]
    assert lmi.check(program, {D: np.diag([2, 2])})["floors[1][0]"] < 0
    with pytest.raises(KeyError, match="no variable"):
        solution[cp.Variable(name="D")]


@pytest.mark.parametrize("solver", [None, "scs"])
def test_a_certificate_names_the_conflict_and_no_bystander(solver):
    u = cp.Variable(name="u")
    program = lmi.minimize(t, low=1e3 * t >= 3e3, high=t <= 1, loose=t <= 100, box=[u >= 0, u <= 5])
    solution = lmi.solve(program, solver=solver)
    assert solution.status == "infeasible" and solution.conflict == ("low", "high")
    assert (solution.duals["low"], solution.duals["high"]) == pytest.approx((0.5e-3, 0.5))
    assert solution.duals["box"] == [0, 0] and "in conflict: low, high" in repr(solution)
    assert solution.lower is solution.upper is solution.optimality is None


def test_the_certificate_of_an_unstable_matrix():
    A = plants.random_plant(4, -0.5)[0]
    duals = lmi.solve(analysis.stability(A)).duals
    (Z,), W = duals["decay"], duals["storage"]
    assert pytest.approx(W, abs=1e-7) == A @ Z + Z @ A.T and np.trace(Z + W) > 0.5
    assert min(np.linalg.eigvalsh(Z)[0], np.linalg.eigvalsh(W)[0]) > -1e-12


@pytest.mark.parametrize("name", ["hinf-2", "lqr-3", "lovasz-cycle-5", "hinf-stiff", "h2-mixed-units"])
def test_limits_hold_wherever_a_solver_is_stopped(name):
    program, truth, widths = ENTRIES[name].build(), ENTRIES[name].expected(), []
    for steps in (1, 3, 4):
        found = lmi.solve(program, solver="clarabel", options={"max_iter": steps})
        assert found.lower is None or found.lower <= truth
        assert found.upper is None or found.upper >= truth
        widths += [found.upper - found.lower] if not found.solved and found.lower and found.upper else []
    assert min(widths) < truth


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-9])
def test_the_tolerance_sets_the_gap(tolerance):
    entry = ENTRIES["lqr-3"]
    solution = lmi.solve(entry.build(), tolerance=tolerance)
    assert solution.solved and solution.lower <= entry.expected() <= solution.upper
    assert solution.upper - solution.lower <= tolerance * solution.objective


def test_a_gap_passes_only_a_tolerance_that_admits_it():
    def solve(tolerance):
        options = {"tol_gap_rel": 1e-3, "tol_gap_abs": 1e-3, "tol_feas": 1e-7}
        return lmi.solve(
            ENTRIES["lqr-3"].build(), solver="clarabel", options=options, tolerance=tolerance, retry=False
        )

    assert solve(1e-2).solved and not solve(1e-9).solved
    with pytest.raises(ValueError, match="tolerance"):
        solve(0)


def test_dimacs_errors_of_a_known_pair():
    from lmi.preparing import compiled_from, source_of
    from lmi.verify.evidence import dimacs_errors

    conic = compiled_from(source_of(lmi.minimize(3 * t, fixed=t == 1, least=t >= 2))).conic
    errors = dimacs_errors(conic, np.array([1.5]), np.array([0.0, -1.0]))
    assert errors == pytest.approx((4 / 4, 1 / 4, 0.5 / 3, 0.5 / 3, 6.5 / 7.5, 0.5 / 7.5))


def test_blocks_keep_imaginary_parts():
    matrix = lmi.blocks([[t - 1, np.array([[-2j]])], [t - 1]])
    assert lmi.solve(lmi.minimize(t, top=lmi.psd(matrix))).objective == pytest.approx(3, rel=1e-6)
    assert np.array_equal(lmi.blocks([[1, 2j], [1]]).value, [[1, 2j], [-2j, 1]])


def test_a_hermitian_variable_its_multiplier_and_its_check():
    X = cp.Variable((3, 3), hermitian=True, name="X")
    program = lmi.minimize(cp.real(cp.trace(H @ X)), state=lmi.psd(X), unit=cp.trace(X) == 1)
    solution, (values, vectors) = lmi.solve(program), np.linalg.eigh(H)
    assert solution[X] == pytest.approx(np.outer(vectors[:, 0], vectors[:, 0].conj()), abs=1e-4)
    assert solution.duals["state"] == pytest.approx(H - values[0] * np.eye(3), abs=1e-5)
    assert lmi.check(program, {X: H})["state"] == pytest.approx(values[0] / np.linalg.norm(H))


def test_a_complex_equality_has_a_complex_multiplier():
    z, target = cp.Variable(2, complex=True, name="z"), np.array([1 + 2j, -3j])
    solution = lmi.solve(lmi.minimize(cp.sum_squares(z), fixed=z == target))
    assert solution[z] == pytest.approx(target)
    assert solution.duals["fixed"] == pytest.approx(-2 * target, abs=1e-3)


@pytest.mark.parametrize("matrix", [H.real, H], ids=["real", "complex"])
def test_rounding_in_a_symmetric_matrix_is_no_constraint(matrix):
    """CVXPY equates the argument of lambda_max with its transpose, which here differs by rounding alone."""
    w, turn = cp.Variable(3, name="w"), np.linalg.qr(matrix)[0]
    spread = cp.lambda_max(turn.T.conj() @ cp.diag(w) @ turn)
    solution = lmi.solve(lmi.minimize(spread, least=w >= np.array([1, -5, 2]), most=w[1] <= -4))
    assert solution.objective == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize(
    "function",
    [
        cp.lambda_max,
        cp.tr_inv,
        lambda X: -cp.lambda_min(X),
        lambda X: -cp.log_det(X),
        lambda X: cp.lambda_sum_largest(X, 1),
        lambda X: cp.matrix_frac(np.ones(2), X),
    ],
)
def test_a_function_of_a_symmetric_matrix_refuses_another(function):
    value = function(np.array([[1.0, 4], [0, 2]]) + t * np.eye(2))
    with pytest.raises(ValueError, match=r"objective.*not symmetric"):
        lmi.solve(lmi.minimize(value, sign=t >= 0))
    with pytest.raises(ValueError, match=r"'cap'.*not symmetric"):
        lmi.solve(lmi.minimize(t, cap=value <= 1))


def test_a_complex_symmetric_matrix_is_not_hermitian():
    with pytest.raises(ValueError, match="'cone' is not Hermitian"):
        lmi.solve(lmi.minimize(t, cone=lmi.psd(t * np.eye(3) + M + M.T)))
