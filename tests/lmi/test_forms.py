"""The bank, and the reformulations, against answers that no SDP solver gave."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import lmi
from lmi.bank import ENTRIES, analysis, graphs, plants

pytest.importorskip("cvxopt", reason="Clarabel alone takes minutes on the larger problems")
RELEASED = json.loads((Path(__file__).parent.parent / "released/0.2.0/verdicts.json").read_text("utf-8"))


def assert_encloses(solution, truth):
    slack = 1e-10 * abs(truth)  # the reference has rounding of its own
    assert solution.lower is None or solution.lower <= truth + slack, solution
    assert solution.upper is None or solution.upper >= truth - slack, solution


@pytest.mark.parametrize("name", [name for name in ENTRIES if name != "squared-gain-100"])
def test_the_bank(name):
    entry = ENTRIES[name]
    solution, expected = lmi.solve(entry.build()), entry.expected()
    if solution.status == "unverified":
        assert RELEASED.get(name) == "unverified" and not entry.well_posed and len(solution.attempts) < 50
    elif isinstance(expected, str):
        assert solution.status == expected, solution
    else:
        assert solution.objective == pytest.approx(expected, rel=1e-6, abs=1e-9), solution
        assert None not in (solution.lower, solution.upper)
    if expected == "infeasible":
        assert (solution.upper if entry.build().sense > 0 else solution.lower) is None
    elif expected == "unbounded":
        assert (solution.lower if entry.build().sense > 0 else solution.upper) is None
    else:
        assert_encloses(solution, expected)


@pytest.mark.parametrize("seed", range(12))
def test_limits_enclose_the_norm_of_awkward_plants(seed):
    random = np.random.default_rng(seed)
    turn, B, C = (
        np.linalg.qr(random.normal(size=(6, 6)))[0],
        random.normal(size=(6, 1)),
        random.normal(size=(2, 6)),
    )
    modes = [[[0, 1], [-w * w, -2e-3 * w]] for w in 10 ** random.uniform(-0.5, 1, 3)]
    plant = [
        (turn @ scipy.linalg.block_diag(*modes) @ turn.T, B, C),
        (-turn * np.logspace(-2, 2, 6) @ turn.T, B, C),
        plants.in_mixed_units(plants.random_plant(6, seed=seed), 9),
    ][seed % 3]
    solution = lmi.solve(analysis.bounded_real(*plant))
    assert solution.solved, solution
    assert_encloses(solution, plants.peak_gain(*plant))


def test_the_lyapunov_matrix_is_eliminated_and_comes_back():
    A, B, C = plants.random_plant(24)
    program = analysis.squared_gain(A, B, C)
    solution = lmi.solve(program)
    assert solution.reformulation == "K eliminated" and "K eliminated" in repr(solution)
    K, g = solution["K"], solution["g"]
    assert (
        np.linalg.eigvalsh(np.block([[A.T @ K + K @ A + C.T @ C, K @ B], [B.T @ K, -g * np.eye(2)]]))[-1]
        < 1e-10
    )
    declared = lmi.solve(program, reformulate=False)
    assert declared.reformulation is None and not any("eliminated" in a.settings for a in declared.attempts)
    assert declared.objective == pytest.approx(solution.objective, rel=2e-6)


def test_elimination_finds_a_descriptor_system_in_any_order_of_blocks():
    (A, B, C), K, g = plants.random_plant(24), lmi.symmetric("K", 24), cp.Variable(name="g")
    E = np.eye(24) + np.random.default_rng(1).normal(size=(24, 24)) / 15
    flow = E.T @ K @ (E @ A)
    program = lmi.minimize(g, gain=lmi.nsd(lmi.blocks([[-g], [E.T @ K @ E @ B, flow + flow.T + C.T @ C]])))
    solution = lmi.solve(program, solver="cvxopt")
    assert solution.reformulation == "K eliminated"
    assert solution.objective == pytest.approx(plants.peak_gain(A, B, C) ** 2, rel=1e-6)


def test_elimination_of_an_undamped_plant_takes_a_feedback():
    plant = plants.spring_chain(24, 0.0)
    solution = lmi.solve(analysis.regulator_cost(*plant), solver="cvxopt")
    assert solution.reformulation == "P eliminated"
    assert solution.objective == pytest.approx(analysis.regulator_by_riccati(*plant), rel=1e-6)


def test_elimination_keeps_a_small_constraint_on_the_matrix():
    plant = plants.random_plant(24)
    program = analysis.regulator_cost(*plant)
    (P,) = program.objective.variables()
    capped = lmi.maximize(program.objective, cap=P[0, 0] <= 0.1, **program.constraints)
    solution = lmi.solve(capped)
    assert solution.reformulation == "P eliminated" and solution.duals["cap"] > 0.1
    assert solution.objective == pytest.approx(lmi.solve(capped, reformulate=False).objective, rel=2e-6)


@pytest.mark.parametrize("retry", [True, False])
def test_a_bound_that_was_left_out_is_still_enforced(retry):
    A, P = plants.random_plant(20)[0], lmi.symmetric("P", 20)
    program = lmi.minimize(cp.trace(P), decay=lmi.nsd(A.T @ P + P @ A), floor=lmi.psd(P - np.eye(20)))
    solution = lmi.solve(program, retry=retry)
    assert solution.attempts[0].outcome == "unverified" and "P eliminated" in solution.attempts[0].settings
    assert solution.reformulation is None and np.linalg.eigvalsh(solution["P"])[0] > 1 - 1e-6


def test_a_map_that_is_no_pencil_is_solved_as_declared():
    (A, B, _), P = plants.random_plant(20, 2.0), lmi.symmetric("P", 20)
    N = np.random.default_rng(1).normal(size=(20, 20)) / 10
    program = lmi.minimize(cp.trace(P), noisy=lmi.nsd(A @ P + P @ A.T + N @ P @ N.T + B @ B.T))
    solution = lmi.solve(program, strategy=lmi.Strategy(effort=0))
    operator = np.kron(A, np.eye(20)) + np.kron(np.eye(20), A) + np.kron(N, N)
    gramian = np.linalg.solve(operator, -(B @ B.T).ravel()).reshape(20, 20)
    assert solution.objective == pytest.approx(np.trace(gramian), rel=1e-6)


@pytest.mark.parametrize("solver", ["clarabel", "cvxopt", "sdpa"])
def test_a_matrix_that_is_the_cone_is_dualized(solver):
    (W,) = graphs.cycle(51)
    solution = lmi.solve(graphs.max_cut(W), solver=solver)
    assert solution.reformulation == "dualized" and {a.solver for a in solution.attempts} == {solver}
    assert solution.objective == pytest.approx(51 * np.cos(np.pi / 102) ** 2, rel=1e-6)
    assert np.diag(solution["X"]) == pytest.approx(1) and solution.duals["unit"].sum() == pytest.approx(
        solution.objective
    )


def test_certificates_come_back_from_the_dual():
    X = lmi.symmetric("X", 40)
    refuted = lmi.solve(
        lmi.minimize(cp.sum(X), gram=lmi.psd(X), unit=cp.diag(X) == 1, wide=X[0, 1] >= 2), solver="cvxopt"
    )
    assert (refuted.status, refuted.reformulation) == ("infeasible", "dualized")
    endless = lmi.solve(lmi.maximize(cp.trace(X), gram=lmi.psd(X), corner=X[0, 0] == 1), solver="cvxopt")
    assert (endless.status, endless.reformulation) == ("unbounded", "dualized")
