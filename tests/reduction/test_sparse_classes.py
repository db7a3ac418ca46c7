"""The sparse route of the linear classes, forced on small models and held against dense computations."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from matplotlib.figure import Figure

import lmi
from problems.low_rank_gramian import LowRankGramian
from problems.numerics import adi, resolvent
from reduction import (
    Agent,
    CheckFailed,
    HeterogeneousNetwork,
    InputError,
    Network,
    PositiveNetwork,
    SecondOrderNetwork,
    dissimilarity,
    h2_norm,
    hinf_norm,
    reduce,
    verify,
)
from reduction.analysis import precise
from reduction.analysis.statespace import dynamics, first_order, streamed_error
from reduction.analysis.statespace.systems import system_of
from reduction.views import plots
from tests.class_oracle import KINDS, SEEDS, impulse, laplacian, linear_model, transfer, weights

SPARSE_KINDS = [kind for kind in KINDS if kind != "agents"]


def sparse(model, *arguments, iterative=False, aim=None, most_dense=None, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dynamics, "_ALWAYS_DENSE_STATES", 0)
        patch.setattr(precise, "MOST_STATES", 0)
        patch.setattr(dynamics, "_DENSE_FOR_MANY_INPUTS", 0)
        if iterative:
            patch.setattr(resolvent, "choose_solver", lambda pattern: "multigrid")
        if most_dense:
            patch.setattr(dynamics, "MOST_DENSE_STATES", most_dense)
        if aim:
            patch.setattr(streamed_error, "_AIM", aim)
        result = reduce(model, *arguments, **options)
    assert "adi" in [solution.route for solution in result.solves]
    return result


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", SPARSE_KINDS)
def test_the_sparse_figures_enclose_the_dense_ones(kind, seed):
    model = linear_model(kind, seed, n=48)
    # Odd seeds stop early, so that the bound on the tail has to do its work.
    result = sparse(model, 6, "kmeans", aim=1e-2 if seed % 2 else None)
    exact = verify(model, result.network)
    assert not result.h2.estimate and result.hinf.estimate and not exact.hinf.estimate
    assert abs(result.h2.error - exact.h2.error) <= result.h2.accuracy + exact.h2.accuracy
    assert result.h2.accuracy <= (2e-2 if seed % 2 else 1e-4) * exact.h2.error
    assert result.h2.norm == pytest.approx(exact.h2.norm, rel=1e-3)
    assert result.h2.floor <= exact.h2.floor + exact.h2.accuracy and exact.h2.error <= result.h2.bound
    assert 0.98 * exact.hinf.error <= result.hinf.error <= (1 + 1e-6) * exact.hinf.error


@pytest.mark.parametrize("kind", ["directed", "weak", "mixed", "controlled", "heterogeneous"])
def test_iterative_solves_and_tuned_weights(kind):
    model = linear_model(kind, 0, n=24)
    result = sparse(model, 6, "kmeans", weights="gradient", iterative=True)
    exact = verify(model, result.network).h2
    assert (
        not result.h2.estimate and abs(result.h2.error - exact.error) <= result.h2.accuracy + exact.accuracy
    )
    projected = reduce(model, partition=result.partition, weights="projection").h2.error
    assert exact.error < projected or "no tuning is known" in result.notes[-1]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", SPARSE_KINDS)
def test_the_bound_on_the_free_response_holds_from_the_worst_starts(kind, seed):
    system = system_of(linear_model(kind, seed))
    decay = system.decay(undamped := system.undamped(), lmi.solve)
    A, C, part = system.A.toarray(), system.C.toarray(), undamped.without(np.eye(system.states))
    assert np.allclose(A @ part, part @ A) and np.allclose(part @ part, part)
    Q = scipy.linalg.solve_continuous_lyapunov((A - np.eye(len(A)) + part).T, -(C @ part).T @ (C @ part))
    slowest = np.linalg.eigvals(A - np.eye(len(A)) + part).real.max()
    assert slowest < -1e-6
    for x in (part @ np.hstack([np.linalg.eigh(Q)[1][:, -5:], np.eye(len(A))])).T:
        assert x @ Q @ x <= decay.tail(x[:, None]) ** 2 * (1 + 1e-9) + 1e-20
        assert decay.tail(x[:, None]) <= decay.bound(x[:, None])


def test_the_tail_of_evenly_damped_masses_is_exact():
    # With D = dI, the integral of θᵀDθ is the whole energy of the integrated motion.
    rng = np.random.default_rng(0)
    system = system_of(SecondOrderNetwork(Network(laplacian(weights(rng, 12))), 2.0, 0.3))
    decay, A, C = system.decay(system.undamped(), lmi.solve), system.A.toarray(), system.C.toarray()
    x, part = decay.part(rng.standard_normal((len(A), 2))), decay.part(np.eye(len(A)))
    P = scipy.linalg.solve_continuous_lyapunov(A - np.eye(len(A)) + part, -x @ x.T)
    assert decay.tail(x) == pytest.approx(np.trace(C @ P @ C.T) ** 0.5, rel=1e-6)


@pytest.mark.parametrize("kind", ["directed", "power"])
def test_the_adi_route_solves_the_declared_inequality(kind):
    system = system_of(linear_model(kind, 0))
    problem = LowRankGramian(
        system.resolvent,
        (system.B @ system.F).toarray(),
        system.decay(system.undamped(), lmi.solve),
        1e-6,
    )
    found = lmi.solve(problem)
    assert found.objective == pytest.approx(lmi.solve(problem, solver="clarabel").objective, rel=1e-5)
    # The factor and the realization together are the response itself.
    (T, b), s = adi.realization(found["shifts"].tolist()), 0.3 + 0.7j
    functions = np.linalg.solve(s * np.eye(len(T)) - T, b)
    assert np.allclose(functions, adi.basis_functions(found["shifts"].tolist(), np.array([s]))[:, 0])
    response = np.linalg.solve(s * np.eye(system.states) - system.A.toarray(), problem.decay.part(problem.B))
    assert np.allclose(found["Z"].reshape(system.states, 2, -1) @ functions[::-1], response, atol=1e-4)


@pytest.mark.parametrize("kind", ["directed", "power"])
def test_many_inputs_give_a_labelled_estimate(kind):
    model = linear_model(kind, 0, n=60).with_ports("all", "all")
    result = sparse(model, 8)
    assert result.h2.estimate and result.hinf.error is None and "random probes" in result.notes[0]
    truth = verify(model, result.network).h2.error
    assert abs(result.h2.error - truth) <= 4 * result.h2.spread < result.h2.error
    assert result.h2.floor <= truth <= result.h2.bound and abs(result.h2.error - truth) <= result.h2.accuracy


def test_agents_with_two_ports_are_fitted_on_a_sketch():
    rng, identity = np.random.default_rng(0), np.eye(2)
    graph = Network(laplacian(weights(rng, 15)), rng.standard_normal((15, 2)) @ rng.standard_normal((2, 20)))
    agents = [Agent(A, identity, identity) for A in ([[-1, 2], [-2, 0]], -0.1 * identity)]
    model = HeterogeneousNetwork(graph, [agents[node % 2] for node in range(15)])
    plain, fitted = (sparse(model, 6, "kmeans", fit=fit) for fit in ("weights", "outputs"))
    before, after = (verify(model, result.network).h2.error for result in (plain, fitted))
    assert after < before and abs(fitted.h2.error - after) <= min(fitted.h2.accuracy, 4 * fitted.h2.spread)


@pytest.mark.parametrize("kind", ["weak", "grounded", "controlled", "heterogeneous"])
def test_public_figures_on_the_sparse_route(kind, monkeypatch):
    model = linear_model(kind, 0, n=24)
    result = reduce(model, 6, "hierarchical")

    def figures():
        again = replace(result)  # the plots keep the responses of the last result
        curves = plots.frequency_response(again, Figure().subplots()).lines[2].get_xydata()
        values = plots.hankel_values(again, Figure().subplots()).lines[0].get_ydata()[:3]
        return h2_norm(model, False), hinf_norm(model, False), dissimilarity(model), values, curves

    dense = figures()
    monkeypatch.setattr(dynamics, "_ALWAYS_DENSE_STATES", 0)
    monkeypatch.setattr(dynamics.LowRankDynamics, "fits_densely", False)
    with pytest.warns(UserWarning, match="is an estimate") as warned:
        found = figures()
    assert [str(warning.message).split()[1] for warning in warned] == ["H∞", "dissimilarity"]
    for ours, exact, tolerance in zip(found, dense, (1e-5, 1e-2, 1e-4, 1e-2), strict=False):
        assert ours == pytest.approx(exact, rel=tolerance)
    frequency, gain = found[-1][len(found[-1]) // 2]
    error = transfer(model, 1j * frequency) - transfer(result.network, 1j * frequency)
    assert gain == pytest.approx(np.linalg.norm(error, 2))
    assert "estimate" in plots.time_response(replace(result), Figure().subplots()).get_title()


def test_a_stand_in_that_rings_is_plotted(monkeypatch):
    graph = Network(laplacian(weights(np.random.default_rng(0))), np.eye(12)[:, 0])
    result = reduce(SecondOrderNetwork(graph, 1.0, 0.2), 4, "hierarchical")
    monkeypatch.setattr(dynamics, "_ALWAYS_DENSE_STATES", 0)
    times, values = plots.time_response(result, Figure().subplots()).lines[0].get_data()
    assert any(np.allclose(row, values, atol=1e-3) for row in impulse(result.original, times))


def test_undamped_masses_leave_the_error_an_estimate():
    rng = np.random.default_rng(0)
    graph = Network(laplacian(weights(rng)), rng.random((12, 2)))
    model = SecondOrderNetwork(graph, 1.0, 1.0 * (np.arange(12) % 4 > 0))
    result = sparse(model, 4, "kmeans", most_dense=20)
    assert result.h2.estimate and "no storage function" in " ".join(result.notes)
    assert result.h2.error == pytest.approx(verify(model, result.network).h2.error, rel=1e-4)


def test_an_expansion_that_does_not_settle_goes_dense_or_gives_no_figure(monkeypatch):
    monkeypatch.setattr(adi, "MOST_STEPS", 5)
    ring = Network(laplacian(np.roll(np.eye(60), 1, axis=1)), np.eye(60)[:, 0])
    with pytest.raises(CheckFailed, match="no low rank"):
        sparse(ring, 4, most_dense=20)
    assert not sparse(ring, 4).h2.estimate


def test_a_tolerance_is_met_by_the_certified_error():
    result = sparse(linear_model("power", 0, n=24), method="hierarchical", tolerance=0.1)
    assert 0.03 < result.h2.relative_error <= 0.1


def test_blends_of_many_leaders_give_the_same_groups(monkeypatch):
    W = np.zeros((60, 60))
    W[20:40, :20] = np.repeat(np.random.default_rng(0).random((10, 20)), 2, axis=0)
    W[np.arange(40, 60), np.arange(20, 40)] = 1
    monkeypatch.setattr(first_order, "_SHARES_AT_ONCE", 0)
    with pytest.raises(InputError, match="least size is 30 "):
        reduce(Network(laplacian(W)), 29)


def test_models_past_a_limit_are_refused():
    ring = sp.eye_array(5000) - sp.eye_array(5000, k=1) - sp.eye_array(5000, k=-4999)
    with pytest.raises(InputError, match="past 4,000, the agents must be single integrators"):
        reduce(Network(ring, agent=linear_model("agents", 0).agent), 5)
    with pytest.raises(InputError, match="at most 1000 nodes"):
        reduce(Network(ring), 2000)
    with pytest.raises(InputError, match="up to 500,000 states"):
        reduce(PositiveNetwork(-sp.eye_array(500_001)), 5)
