import os

import numpy as np
import pytest
import scipy.linalg

import lmi
import reduction
from problems.diagonal_gramian import ModalDiagonalGramian
from problems.riccati import LeastStorage, SmallGain
from reduction import Agent, Network, reduce
from tests import oracle

TRIALS = range(int(os.environ.get("NETRED_TRIALS", "6")))


def network_with_agent(seed, lossless=False):
    agent = oracle.passive_agent(np.random.default_rng(seed), 4, 1 + seed % 2, lossless)
    return oracle.random_network(seed).replace(agent=agent)


def whole_error(full, reduced):
    (A, B, C), (a, b, c) = full.state_space(), reduced.state_space()
    return scipy.linalg.block_diag(A, a), np.vstack([B, b]), np.hstack([C, -c])


def synchronizes(network):
    return np.linalg.eigvals(oracle.disagreement_system(network)[0]).real.max() < 0


def test_routes_match_their_declarations():
    rng = np.random.default_rng(0)
    A, B, C = oracle.passive_agent(rng, 4, 1).matrices
    small = 0.5 * B / oracle.hinf(A, B, C)
    for problem in (
        ModalDiagonalGramian(rng.uniform(1, 5, 8), rng.standard_normal((3, 8))),
        SmallGain(A, small, C),
        LeastStorage(A, B, C),
    ):
        solution = lmi.solve(problem)
        assert solution.route in problem.routes()
        assert min(lmi.check(problem, solution.candidate).values()) > -1e-7
        assert solution.objective == pytest.approx(lmi.solve(problem, solver="clarabel").objective, rel=1e-4)


@pytest.mark.parametrize("seed", TRIALS)
def test_truncation_bounds_hold_in_bad_units(seed):
    A, B, C = oracle.passive_agent(np.random.default_rng(seed), 5).matrices
    T = np.diag(10.0 ** np.arange(-4, 6, 2))
    balancing = reduction.balance(T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T))
    P, Q = (scipy.linalg.solve_continuous_lyapunov(a, -b @ b.T) for a, b in ((A, B), (A.T, C.T)))
    assert balancing.values == pytest.approx(np.sort(np.linalg.eigvals(P @ Q).real)[::-1] ** 0.5, rel=1e-5)
    a, b, c = balancing.truncate(2)
    assert (
        oracle.hinf(scipy.linalg.block_diag(A, a), np.vstack([B, b]), np.hstack([C, -c]))
        <= balancing.bounds[2]
    )
    with pytest.raises(ValueError, match="no generalized Gramian"):
        reduction.balance(A, B, C, P / 2, Q)


def test_a_star_reduces_exactly():
    L = np.diag([5.0, 1, 1, 1, 1, 1])
    L[0, 1:] = L[1:, 0] = -1
    result = reduce(Network(L, np.eye(6)[0], [1, -1, 0, 0, 0, 0]), 2, "balanced")
    assert result.hinf.error < 1e-10 and result.network.L.diagonal().sum() == pytest.approx(6)
    a, b, c = reduction.balance(-L, np.eye(6)[:, :1], [[1, -1, 0, 0, 0, 0]]).truncate(4)
    assert len(a) == 2 and (c @ np.linalg.solve(np.eye(2) - a, b)).item() == pytest.approx(1 / 7)


@pytest.mark.parametrize("seed", TRIALS)
def test_balanced_keeps_the_structure_and_its_bound(seed):
    lossless = seed % 3 == 2
    network = network_with_agent(seed, lossless)
    network = network.with_ports(outputs="edges") if lossless else network
    result = reduce(network, 3, "balanced", agent_order=2 + seed % 2, form=["primal", "dual"][seed // 2 % 2])
    assert result.network.edge_count == 3 and result.network.agent.is_passive and synchronizes(result.network)
    true = oracle.hinf(*(oracle.error_system if lossless else whole_error)(network, result.network))
    assert result.hinf.floor <= true <= result.hinf.bound
    assert result.hinf.error == pytest.approx(true, rel=1e-3)


@pytest.mark.parametrize("seed", TRIALS)
def test_small_gain_keeps_synchronization_and_its_bound(seed):
    network = network_with_agent(seed).with_ports(outputs="edges")
    A, B, C = network.agent.matrices
    network = network.replace(agent=Agent(A - 20 * np.eye(4), 0.05 * B, C / np.linalg.norm(C @ B, 2)))
    result = reduce(network, method="small-gain", agent_order=2)
    assert synchronizes(result.network)
    assert oracle.hinf(*oracle.error_system(network, result.network)) <= result.hinf.bound


@pytest.mark.parametrize("variant", ["trace", "extremal"])
@pytest.mark.parametrize("seed", TRIALS[: len(TRIALS) // 2])
def test_lure_networks_synchronize_in_simulation(seed, variant):
    rng = np.random.default_rng(seed)
    agent = Agent(rng.standard_normal((4, 4)) - 6 * np.eye(4), *(0.3 * rng.standard_normal((2, 4))))
    network = Network(3 * np.eye(3) - 1, agent=agent)
    result = reduce(network, method="lure", agent_order=2, sector=(0, 1), variant=variant)
    E, G = result.details["E"], result.details["G"]
    slowest = -np.linalg.eigvals(oracle.disagreement_system(result.network)[0]).real.max()
    x = reduction.simulate_lure(
        result.network, E, G, np.tanh, rng.standard_normal((3, 2)), np.array([0, 40 / slowest])
    )
    assert slowest > 0 and np.ptp(x[-1], axis=0).max() < 1e-6 and result.details["gain_after"] < 1


@pytest.mark.parametrize("method", ["dissipative", "auto", "moment-matching", "eigenvalue-assignment"])
@pytest.mark.parametrize("seed", TRIALS[: len(TRIALS) // 2])
def test_smaller_agents_after_any_method(seed, method):
    network = network_with_agent(seed)
    result = reduce(network, 4, method, agent_order=2)
    assert (
        result.network.agent.order == 2 and result.network.agent.is_passive and synchronizes(result.network)
    )
    true = oracle.h2(*whole_error(network, result.network))
    assert result.h2.error == pytest.approx(true, rel=1e-5) and result.h2.floor <= true <= result.h2.bound * (
        1 + 1e-6
    )


def test_moments_match_and_eigenvalues_are_assigned():
    network = oracle.random_network(0, 12)
    small = reduce(network, 5, "moment-matching", shifts=[0.5, 3]).network
    for s in (0.5, 3):
        full, reduced = (
            n.H @ np.linalg.solve((s * n.M + n.L).toarray(), n.F.toarray()) for n in (network, small)
        )
        assert reduced == pytest.approx(full)
    result = reduce(network, method="eigenvalue-assignment", eigenvalues=[0.5, 1, 4])
    assert np.linalg.eigvalsh(result.network.L.toarray()) == pytest.approx([0, 0.5, 1, 4], abs=1e-12)
    assert result.h2.relative_error < 0.6


def test_laplacian_realization():
    T = np.random.default_rng(0).standard_normal((4, 4))
    matrix = T @ np.diag([2, 0, 2, 5]) @ np.linalg.inv(T)
    L, T = reduction.laplacian_realization(matrix)
    assert Network(L).edge_count == 6 and pytest.approx(matrix @ T) == T @ L
    for bad in ([[0, 1], [-1, 0]], np.eye(2), np.diag([0, -1]), [[0, 0, 0], [0, 1, 1], [0, 0, 1]]):
        with pytest.raises(ValueError, match="not similar"):
            reduction.laplacian_realization(bad)


@pytest.mark.parametrize(
    ("method", "message"), [("balanced", "real part -"), ("small-gain", "must be below 1")]
)
def test_refusals_say_by_how_much(method, message):
    with pytest.raises(ValueError, match=message):
        agent = Agent([[0, 1], [-1, -1]], [0, 1], [1, 0])
        reduce(reduction.load("ten-node", agent=agent), method=method, agent_order=1)
