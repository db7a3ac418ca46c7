"""The summary says only what holds, and its advice comes true when it is followed."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
from scipy.cluster.hierarchy import linkage

from reduction import MarkovChain, Network, load, reduce
from reduction.analysis import outlook
from reduction.analysis.ward_curve import scatter_by_size
from reduction.cli.values import listed
from reduction.networks.examples import lattice
from reduction.summary.figures import at_least, at_most
from reduction.summary.forms import summary
from tests import class_oracle, oracle


def words(result, verbose=False):
    return " ".join(summary(result.report(), verbose).split())


def figure(pattern, text):
    return float(re.search(pattern.replace("#", r"([\d.e-]*\d)"), text)[1])


@pytest.fixture(scope="module")
def mesh():
    labels = [f'room "{k}", west' for k in range(36)]
    return reduce(lattice(6).replace(labels=labels).with_ports("all"), 5)


def test_the_advice_comes_true_when_it_is_followed_as_printed(mesh):
    text = words(mesh)
    inputs = listed(shlex.split(re.search("With --inputs (.*), for example", text)[1])[0])
    driven = reduce(mesh.original.with_ports(inputs), 5)
    assert figure("would be about #", text) == pytest.approx(driven.h2.relative_error, rel=0.15)
    text = words(driven)
    assert "--inputs" not in text
    for pattern, request in (
        ("--fit outputs", {"nodes": 5, "fit": "outputs"}),
        ("--nodes 10", {"nodes": 10}),
    ):
        followed = reduce(driven.original, **request).h2.relative_error
        assert figure(f"{pattern} would give about #", text) == pytest.approx(followed, rel=0.15)
        assert followed < 0.8 * driven.h2.relative_error


@pytest.mark.parametrize("kind", ["directed", "grounded", "heterogeneous", "second-order", "agent"])
def test_the_estimate_of_a_fit_in_each_class(kind):
    model = oracle.random_network(1, 9) if kind == "agent" else class_oracle.linear_model(kind, 1, n=9)
    plain, fitted = (
        reduce(model.with_ports(None, "all"), 4, "kmeans", fit=fit) for fit in ("weights", "outputs")
    )
    assert plain.outlook.fitted_outputs == pytest.approx(fitted.h2.relative_error, rel=0.03)


def test_a_sample_of_the_outputs_tells_the_same_as_all(monkeypatch):
    network = lattice(26)
    sampled = reduce(network, 8, "kmeans").outlook
    monkeypatch.setattr(outlook, "_LEAST_SAMPLE", 2000)
    whole = reduce(network, 8, "kmeans").outlook
    assert sampled != whole and sampled.fitted_outputs == pytest.approx(whole.fitted_outputs, rel=0.2)
    assert dict(sampled.sizes)[16] == pytest.approx(dict(whole.sizes)[16], rel=0.2)


def test_wards_curve_is_scipys_and_a_weight_is_a_repeated_point():
    rng = np.random.default_rng(0)
    points, weights = rng.standard_normal((30, 3)), rng.integers(1, 4, 30)
    costs = linkage(np.repeat(points, weights, axis=0), "ward")[:, 2] ** 2 / 2
    expected, groups = np.sqrt(np.cumsum(costs)[::-1][:30]), np.zeros(30, int)
    assert scatter_by_size(points, 1.0 * weights, groups)[1:] == pytest.approx(expected)
    assert scatter_by_size(points, 1.0 * weights, groups, 2 * points)[1:] == pytest.approx(2 * expected)
    assert np.isinf(scatter_by_size(points, 1.0 * weights, np.arange(30) % 3)).sum() == 3


def test_a_printed_limit_still_holds():
    values = np.exp(8 * np.random.default_rng(0).standard_normal(200))
    assert all(0.99 * x <= float(at_least(x)) <= x <= float(at_most(x)) <= 1.01 * x for x in values)


def test_the_printed_floors_lie_below_the_best_partition():
    network = oracle.random_network(0, 8)
    text, best = words(reduce(network, 3, certify=True)), reduce(network, 3, "exhaustive", weights="gradient")
    assert (
        figure("No clustering of this size can have a relative error below #", text) <= best.h2.relative_error
    )
    fitted = reduce(network, partition=best.partition, fit="outputs").h2.relative_error
    assert 0 < figure("network or not, can have a relative error below #", text) <= fitted


def test_bounds_and_solves_wait_for_verbose_or_for_their_method(mesh):
    assert not re.search("bound|Solves|Notes", words(mesh))
    verbose = words(mesh, verbose=True)
    assert at_most(mesh.h2.bound, 6) in verbose and "no H∞ bound" in verbose
    assert all(s.checked in verbose and (s.stopped or "") in verbose for s in mesh.solves)
    balanced = reduce(load("ten-node"), 4, "balanced")
    assert figure("a priori H∞ bound is #", words(balanced)) == pytest.approx(balanced.hinf.bound, rel=1e-5)
    assert "H2 bound" not in words(balanced)  # it is only the error plus its accuracy


def test_an_estimate_is_never_worded_as_certain(mesh):
    unbounded = words(replace(mesh, h2=replace(mesh.h2, estimate=True, accuracy=None)))
    assert "nothing bounds" in unbounded and "follows" not in unbounded and "By the estimate, no" in unbounded
    h2 = replace(
        mesh.h2, estimate=True, error=0.11 * mesh.h2.norm, relative_error=0.11, accuracy=0.02 * mesh.h2.norm
    )
    assert "closely or roughly: the error is an estimated 11%" in words(replace(mesh, h2=h2))


def test_an_exact_model_gets_no_advice():
    star = Network(class_oracle.laplacian(np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])), [1, 0, 0])
    text = words(reduce(star, 2))
    assert "too small to measure" in text and "lower it" not in text


def test_a_chain_is_set_against_all_that_it_could_lose():
    cycle = reduce(MarkovChain(np.roll(np.eye(8), 1, axis=1)), 2)  # a state tells all 3 bits of the next
    text = words(cycle)
    assert "of the 3 bit" in text
    assert 1.99 <= figure("can lose less than # bit", text) <= 2 <= cycle.details["divergence_rate"] + 1e-12


def test_a_tolerance_passes_on_the_notes_of_its_own_size_alone():
    found = reduce(load("mass-damper"), method="kmeans", tolerance=0.3, fit="outputs")
    assert found.notes == reduce(load("mass-damper"), found.network.nodes, "kmeans", fit="outputs").notes
