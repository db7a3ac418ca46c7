"""The proved H2 error against closed forms, quadrature, and partial fractions in 80 digits."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

from reduction import Agent, InputError, MarkovChain, Network, NotApplicable, SecondOrderNetwork, reduce
from reduction.analysis.proved_error import proved_h2_error, require_provable
from tests.class_oracle import KINDS, h2_between, laplacian, linear_model, weights


def graph(W, driven=0):
    return Network(laplacian(np.array(W, float)), np.eye(len(W))[:, [driven]])


def projected(model, cells):
    return proved_h2_error(model, model.project(np.array(cells)))


def test_two_nodes_in_closed_form():
    """The error is e^{−λt}·(m₂, −m₁)/(m₁(m₁ + m₂)), and the masses' sum is rounded in the reduced model."""
    proved = projected(graph([[0, 0.3], [0.3, 0]]).replace(masses=[0.1, 0.7]), [0, 0])
    w, a, b = map(Fraction, (0.3, 0.1, 0.7))
    assert (
        proved.lower**2 <= (a**2 + b**2) / (a * (a + b)) ** 2 / (2 * w * (1 / a + 1 / b)) <= proved.upper**2
    )
    assert proved.upper - proved.lower < 1e-15 and proved.lasting_modes == (1, 1)
    mismatch = 2 * (1 / (a + b) - 1 / Fraction(0.1 + 0.7)) ** 2
    assert 0 < mismatch <= proved.lasting_mismatch**2 < 1.001 * mismatch
    report = proved.report()
    assert report["lower"] <= proved.lower and proved.upper <= report["upper"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_class_against_quadrature(kind):
    model = linear_model(kind, 0, n=9)
    reduced = reduce(model, 6, "kmeans", weights="projection").network
    proved = proved_h2_error(model, reduced)
    assert float(proved.lower) == pytest.approx(h2_between(model, reduced), rel=1e-4)
    assert proved.upper - proved.lower < 1e-14 and proved.lasting_mismatch < 1e-12


@pytest.mark.parametrize(
    ("A", "B", "C", "lasting"),
    [
        ([[0, 1], [-1, 0]], [[0], [1]], [[1, 1]], 2),
        ([[0, 1], [0, 0]], [[0], [1]], [[1, 1]], 2),
        ([[0.1]], [[1]], [[1]], 1),
        ([[0, 1], [-1, 0]], np.eye(2), np.eye(2), 2),
    ],
    ids=["ringing", "drifting", "growing", "two ports"],
)
def test_a_fitted_model_of_two_components_with_agents(A, B, C, lasting):
    random = np.random.default_rng(0)
    L = laplacian(np.kron(np.eye(2), weights(random, 4)))
    model = Network(L, random.random((8, 2)), masses=random.uniform(0.5, 2, 8), agent=Agent(A, B, C))
    result = reduce(model, 4, "kmeans", fit="outputs")
    proved = proved_h2_error(model, result.network)
    assert float(proved.upper) == pytest.approx(result.h2.error, rel=1e-8)
    assert proved.lasting_modes == (2 * lasting,) * 2 and proved.lasting_mismatch < 1e-12


def partial_fractions(model):
    """The decaying poles and residues of a second-order network with a mass at every node."""
    n, L = model.nodes, mpmath.matrix(model.L.toarray())
    for i in range(n):
        L[i, i] = -sum(L[i, j] for j in range(n) if j != i)
    A, inverse = mpmath.zeros(2 * n), mpmath.diag(model.inertia.tolist()) ** -1
    A[:n, n:], A[n:, :n], A[n:, n:] = (
        mpmath.eye(n),
        -inverse * L,
        -inverse * mpmath.matrix(model.damping.toarray()),
    )
    poles, V = mpmath.eig(A)
    outputs = mpmath.matrix(model.H.toarray()) * V[:n, :]
    inputs = (V**-1)[:, n:] * inverse * mpmath.matrix(model.F.toarray())
    return [(pole, outputs[:, k] * inputs[k, 0]) for k, pole in enumerate(poles) if abs(pole) > 1e-50]


@pytest.mark.parametrize("seed", range(5))
def test_stiff_and_lightly_damped_networks_against_80_digits(seed):
    random = np.random.default_rng(seed)
    W = weights(random, 4) * 10 ** random.uniform(-4, 4, (4, 4))
    model = SecondOrderNetwork(graph(W + W.T), 10 ** random.uniform(-4, 4, 4), 10 ** random.uniform(-4, 0, 4))
    reduced = model.project(np.array([0, 1, 1, 2]))
    proved = proved_h2_error(model, reduced)
    with mpmath.workdps(80):
        terms = partial_fractions(model) + [(pole, -residue) for pole, residue in partial_fractions(reduced)]
        truth = Fraction(
            str(mpmath.sqrt(-sum((r.T * s)[0] / (p + q) for p, r in terms for q, s in terms).real))
        )
    assert proved.lower * (1 - Fraction(1, 10**45)) <= truth <= proved.upper * (1 + Fraction(1, 10**45))
    assert proved.upper - proved.lower < 1e-14 * truth


def test_exact_merges_and_modes_that_ring_for_ever():
    star = projected(SecondOrderNetwork(graph([[0, 1e8, 1e8], [1e8, 0, 0], [1e8, 0, 0]]), 1, 0.01), [0, 1, 1])
    assert star.lower == 0 and star.upper < 1e-18
    one_damper = projected(SecondOrderNetwork(graph(1 - np.eye(5), 1), 1.0, np.eye(5)[0]), [0, 1, 2, 2, 2])
    assert one_damper.upper < 1e-18 and one_damper.lasting_modes == (7, 3)


def test_a_slow_mode_is_not_taken_for_a_lasting_one():
    proved = projected(graph([[0, 2.0**-70, 0], [2.0**-70, 0, 1], [0, 1, 0]]), [0, 0, 0])
    assert float(proved.lower) ** 2 == pytest.approx((2 / 3) / (3 * 2.0**-70), rel=1e-12)


def test_refusals():
    pair = graph([[0, 1], [1, 0]])
    with pytest.raises(NotApplicable, match="infinite"):
        proved_h2_error(pair, pair.replace(masses=[1, 1.001]))
    with pytest.raises(NotApplicable, match="infinite"):  # they agree at first, and then drift out of phase
        proved_h2_error(
            *(pair.replace(agent=Agent([[0, w], [-w, 0]], [[0], [1]], [[0, 1]])) for w in (1, 1.001))
        )
    with pytest.raises(InputError, match="same numbers"):
        proved_h2_error(pair, pair.with_ports("all"))
    with pytest.raises(NotApplicable, match="at most 300 states"):
        require_provable(SecondOrderNetwork(graph(np.eye(151, k=1) + np.eye(151, k=-1)), 1, 1))
    with pytest.raises(NotApplicable, match="linear network"):
        require_provable(MarkovChain([[0.5, 0.5], [0.5, 0.5]]))
