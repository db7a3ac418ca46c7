"""The short recurrence spans the Krylov space, and its Ritz vectors are orthonormal to rounding."""

import numpy as np
import pytest
import scipy.sparse as sp

from problems.numerics.blocks import INTEGRATOR
from problems.numerics.graph import Edges, components, consensus_basis
from problems.numerics.krylov import project
from problems.numerics.lanczos import LanczosBasis
from reduction.networks.examples import lattice


def grown(rates, steps):
    """On a diagonal matrix whose first two coordinates are to be left out."""
    basis = LanczosBasis(sp.csr_array(sp.eye_array(len(rates), 2)), len(rates))
    basis.extend(np.random.default_rng(0).standard_normal((2, len(rates))))
    return basis, [basis.extend(rates * basis.last) for _ in range(steps) if basis.can_grow]


@pytest.fixture
def whole(monkeypatch):
    """For each pass of orthogonalisation, whether it read all of a basis of more than two blocks."""
    whole, take_out = [], LanczosBasis.take_out

    def counted(basis, block, first):
        whole.append(basis.size > 4 and not first)
        take_out(basis, block, first)

    monkeypatch.setattr(LanczosBasis, "take_out", counted)
    return whole


def test_a_change_of_shift_needs_no_pass_over_the_older_vectors(whole):
    network = lattice(60)
    project(network.L, network.masses, network.F, None, INTEGRATOR, 1e-4, lambda stage: None)
    assert len(whole) > 20 and sum(whole) <= 2


def test_older_vectors_are_read_only_when_they_overlap(whole):
    rates = np.linspace(0, 1, 3000)
    lengths = grown(rates, 20)[1]
    assert not any(whole)
    # Lanczos coefficients tend to a quarter of the width of the spectrum.
    assert lengths[-1] == pytest.approx(0.25, rel=0.05)
    # A rate that stands apart converges at once, and would come back again and again.
    rates[-1] = 100
    basis = grown(rates, 20)[0]
    assert any(whole) and basis.gram() == pytest.approx(np.eye(42), abs=1e-4)
    assert not basis.columns(0, 42)[:2].any()


def test_growth_ends_when_the_space_is_full():
    basis = grown(np.geomspace(1e-3, 1, 30), 100)[0]
    assert basis.size == 28 and basis.gram() == pytest.approx(np.eye(28), abs=1e-4)


@pytest.mark.parametrize("decades", [0, 1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_ritz_vectors_are_orthonormal_and_within_their_bound(seed, decades):
    rng, edges = np.random.default_rng(seed), Edges.of(sp.block_diag([lattice(18).L, lattice(5).L]))
    L = edges._replace(weights=10 ** rng.uniform(-decades, decades, len(edges.weights))).laplacian()
    masses, F = rng.uniform(0.2, 5, 349), np.eye(349)[:, rng.choice(324, 1 + seed)]
    found = project(L, masses, F, None, INTEGRATOR, 1e-5, lambda stage: None)
    V, null = found.basis, consensus_basis(components(L), masses).toarray()
    assert V.T @ (masses[:, None] * V) == pytest.approx(np.eye(V.shape[1]), abs=1e-13)
    assert np.abs(null.T @ (masses[:, None] * V)).max() < 1e-13
    assert found.state_error <= 1e-5
    for z in 1j * np.geomspace(found.eigenvalues[0], found.eigenvalues[-1], 6):
        modal = V.T @ F / (z + found.eigenvalues[:, None])
        exact = np.linalg.solve(L.toarray() + z * np.diag(masses), F - masses[:, None] * null @ (null.T @ F))
        error = np.linalg.norm(masses[:, None] ** 0.5 * (exact - V @ modal))
        assert error <= np.linalg.norm(found.residual @ modal) + 1e-10 * np.linalg.norm(exact)


def test_a_space_fills_up_though_its_last_block_is_short():
    L = Edges(np.arange(11), np.arange(1, 12), np.geomspace(1e-2, 1e2, 11), 12).laplacian()
    F = np.random.default_rng(0).standard_normal((12, 5))
    found = project(L, np.ones(12), F, None, INTEGRATOR, 1e-7, lambda stage: None)
    assert found.eigenvalues == pytest.approx(np.linalg.eigvalsh(L.toarray())[1:], rel=1e-9)
