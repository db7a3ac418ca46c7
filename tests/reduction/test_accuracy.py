"""Every figure lies within its stated accuracy of the exact one, on models that floating point finds hard."""

import numpy as np
import pytest

import reduction as m
from reduction import Agent, CheckFailed, Network, PowerNetwork, SecondOrderNetwork, reduce, verify
from reduction.analysis import sketch
from tests import awkward
from tests.class_oracle import h2_between, laplacian, linear_model, weights
from tests.exact_oracle import true_errors


def graph(W, driven=0):
    return Network(laplacian(np.array(W, float)), np.eye(len(W))[:, [driven]])


def path(links):
    return graph(np.diag(links, 1) + np.diag(links, -1))


def stiff_masses():
    W = [[0, 1e6, 0, 0, 1e6], [1e6, 0, 1e3, 1, 0], [0, 1e3, 0, 0, 0], [0, 1, 0, 0, 0], [1e6, 0, 0, 0, 0]]
    return SecondOrderNetwork(graph(W), [1, 4, 4, 4, 4], [0.002, 0.005, 0.002, 0.005, 0.003])


def weak_link():
    return graph([[0, 2, 0, 0], [1, 0, 1e-8, 0], [0, 1e-8, 0, 3], [0, 0, 1, 0]])


def test_the_oracle_agrees_with_quadrature():
    model = linear_model("controlled", 0, n=6)
    reduced = reduce(model, 3, "kmeans").network
    assert true_errors(model, reduced)[0] == pytest.approx(h2_between(model, reduced), rel=1e-5)


@pytest.mark.parametrize("seed", [*range(26), 1213])
def test_awkward_models(seed):
    assert awkward.trial(seed) in [("right", ""), ("right to five digits", "")]


@pytest.mark.parametrize(("route", "seeds"), [("floats", range(30, 56)), ("sparse", range(0, 39, 3))])
def test_the_routes_of_large_models_know_their_accuracy(route, seeds):
    verdicts = [awkward.trial(seed, route) for seed in seeds]
    assert [found for found in verdicts if found[0] == "wrong"] == []
    assert sum(verdict.startswith("right") for verdict, _ in verdicts) > len(seeds) / 3


def test_a_stiff_and_lightly_damped_network():
    result = reduce(stiff_masses(), partition=[0, 0, 0, 1, 0], weights="projection")
    assert result.h2.error == pytest.approx(0.1604693, abs=1e-7) and result.h2.bound >= 0.16046927
    assert "high precision" in result.notes[0]


def test_an_exact_merge_of_stiff_springs():
    star = SecondOrderNetwork(graph([[0, 1e8, 1e8], [1e8, 0, 0], [1e8, 0, 0]]), 1, 0.01)
    result = reduce(star, partition=[0, 1, 1], weights="projection")
    assert result.h2.error == result.hinf.error == 0 and result.h2.accuracy < 1e-11


def test_two_high_peaks_leave_their_difference():
    hinf = reduce(weak_link(), partition=[0, 0, 1, 1], weights="projection").hinf
    assert hinf.error == pytest.approx(0.470276, abs=1e-6) and hinf.accuracy < 1e-6


def test_norms_are_recomputed_too():
    model = stiff_masses()
    assert (m.h2_norm(model, False), m.hinf_norm(model, False)) == pytest.approx(true_errors(model), rel=1e-7)


def test_weights_over_seven_decades():
    W = [[0, 0, 0, 1e3, 0], [0, 0, 1e4, 0, 1e-3], [0] * 5, [0, 0, 0.01, 0, 1e3], [1e-3, 1e-3, 0, 0.01, 0]]
    result = reduce(graph(W), 4)
    assert awkward.faults(graph(W), result.network, result) == []


def test_a_controller_with_a_weak_line():
    four = path([1, 1e-5, 1])
    model = PowerNetwork(four, [0.0318, 0, 0, 0.0318], [0.1, 0.01, 0.01, 0.1], (four.L, 1.0))
    assert reduce(model, partition=[0, 0, 1, 1]).h2.relative_error == pytest.approx(0.5638, abs=1e-4)
    best = reduce(model, 2)
    assert best.h2.relative_error < 0.5638 and awkward.faults(model, best.network, best) == []


@pytest.mark.parametrize("frequency", [314, -1e6])
def test_a_common_frequency_changes_nothing(frequency):
    own = 0.01 * np.cos(np.arange(12))
    resting, turning = (reduce(m.KuramotoNetwork(path(np.ones(11)), own + w), 3) for w in (0, frequency))
    key = "simulated_relative_error"
    assert turning.details[key] == pytest.approx(resting.details[key], rel=1e-4)
    assert np.all(np.abs(turning.network.frequencies - frequency) < 0.01)


def test_oscillators_that_turn_at_another_frequency_drift_away():
    line = path(np.ones(3))
    found = verify(m.KuramotoNetwork(line, 314), m.KuramotoNetwork(line, 315))
    assert found.details["simulated_error"] == pytest.approx(found.details["horizon"])
    assert any("exceeds the norm" in note for note in found.notes)


@pytest.mark.parametrize("n", [8, 40])
def test_one_damper_on_a_complete_graph(n):
    result = reduce(SecondOrderNetwork(graph(1 - np.eye(n), driven=1), 1.0, np.eye(n)[0]), 3)
    assert result.h2.error == 0 and sorted(map(len, result.partition.cells)) == [1, 1, n - 2]


def test_repeated_poles_without_eigenvectors():
    """A chain of equal lags is one Jordan block. The last of k lags of rate w has the squared norm C(2k−2, k−1)/(2w·4^(k−1))."""
    A = np.diag([-1e-6] * 6 + [-1e9]) + np.diag([1e-6] * 5 + [0], -1)
    chain = m.PositiveNetwork(A, np.eye(7)[:, 0], np.eye(7)[5])
    assert m.h2_norm(chain) == pytest.approx(np.sqrt(252 / 4**5 / 2e-6), rel=1e-12)
    assert m.hinf_norm(chain) == pytest.approx(1e6, rel=1e-12)


def test_passive_agents_synchronize_however_stiff_the_edges():
    model = path([1e9, 1, 1e9]).replace(agent=Agent([[0, 1], [-1, 0]], [[0], [1]], [[0, 1]]))
    result = reduce(model, 2, "kmeans")
    assert m.synchronizes(model) and awkward.faults(model, result.network, result) == []


def test_a_large_model_that_cannot_be_resolved_gets_a_label_or_a_message():
    links = Network(1e-8 * laplacian(weights(np.random.default_rng(0))), np.eye(12)[:, 0])
    with awkward.on_route("floats"):
        with pytest.raises(CheckFailed, match=r"too ill-conditioned.*stiffest edges"):
            reduce(PowerNetwork(links, 1.0, 0.01, (links.L, 1.0)), 4, "kmeans")
        result = reduce(stiff_masses(), partition=[0, 0, 0, 1, 0], weights="projection")
        with pytest.warns(UserWarning, match="is an estimate"):
            m.h2_norm(stiff_masses(), False)
    h2 = result.h2
    assert h2.estimate and result.hinf.estimate and h2.floor is h2.bound is h2.accuracy is None
    assert "may be far off" in " ".join(result.notes)


def test_verify_says_when_the_error_exceeds_the_norm():
    model = path(np.ones(4))
    assert "exceeds the norm" in " ".join(verify(model, model.replace(L=model.L / 100)).notes)


@pytest.mark.parametrize("probes", [4, 12])
@pytest.mark.parametrize("energies", [[1], [1] + [0.01] * 100, [1] * 3, [1] * 100])
def test_the_limits_of_a_sketch_hold(energies, probes):
    draws = np.random.default_rng(1).standard_normal((4000, probes, len(energies))) ** 2 @ energies / probes
    low, high = np.transpose([sketch.limits(squares) for squares in draws]) / np.sqrt(np.sum(energies))
    assert np.sum((low > 1) | (high < 1)) <= 10
    assert len(energies) != 100 or probes == 4 or np.median(high) < 1.4
