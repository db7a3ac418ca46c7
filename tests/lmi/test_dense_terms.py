"""Dense terms of low rank do not ruin a sparse pattern, however they are written."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import lmi
from lmi.bank import grids
from lmi.compile.low_rank import sparse_and_low_rank
from lmi.compile.wavelets import complement_basis
from reduction.benchmark.grids import grid_laplacian

N = 160
L, IDENTITY, ONES = grid_laplacian(N), sp.eye_array(N, format="csr"), np.ones((N, N))
B = np.random.default_rng(0).normal(size=(N, 2))
TREE = nx.incidence_matrix(nx.minimum_spanning_tree(nx.Graph(-L)), oriented=True)


@pytest.fixture(autouse=True)
def always_split(monkeypatch):
    """At this size a problem with one unknown is as quick when it is whole."""
    monkeypatch.setattr("lmi.strategy.splitting._least_seconds", lambda solvers, size: np.inf)


@pytest.mark.parametrize(
    "written, dense",
    [
        (lambda M: M - B @ B.T, -B @ B.T),
        (lambda M: M - cp.Constant(B) @ B.T / 2, -B @ B.T / 2),
        (lambda M: M - (B @ B.T + np.eye(N) + L.toarray()), -(B @ B.T + np.eye(N) + L)),
        (lambda M: M - sp.csr_array(B @ B.T), -B @ B.T),
        (lambda M: M + ONES / N, ONES / N),
        (lambda M: M + 0.25, ONES / 4),
        (lambda M: M + B @ np.diag([1, -1]) @ B.T, B @ np.diag([1, -1]) @ B.T),
    ],
)
def test_constants(written, dense):
    t = cp.Variable(name="t")
    solution = lmi.solve(lmi.minimize(t, cone=lmi.psd(written(L + t * IDENTITY))))
    values, vectors = np.linalg.eigh(L + dense)
    assert solution.reformulation == "cliques" and solution.objective == pytest.approx(-values[0], rel=1e-6)
    assert np.abs(solution.duals["cone"] - np.outer(vectors[:, 0], vectors[:, 0])).max() < 1e-4


def test_a_huge_term_does_not_pass_its_rounding_off_as_an_answer():
    """Beside 10¹¹·11ᵀ, the weak lines of L are as small as what taking the sum apart drops."""
    t, summed = cp.Variable(name="t"), L + 1e11 * ONES
    solution = lmi.solve(lmi.maximize(t, cone=lmi.psd(summed - t * IDENTITY)), retry=False)
    assert solution.reformulation == "cliques" and solution.status == "unverified" and solution.lower is None


def test_terms_of_too_high_a_rank_stay_as_they_are():
    t, (C, D) = cp.Variable(name="t"), np.random.default_rng(1).normal(size=(2, 60, 10))
    M = L[:60, :60] + cp.Constant(C) @ C.T + cp.Constant(D) @ D.T
    solution = lmi.solve(lmi.maximize(t, cone=lmi.psd(M - t * IDENTITY[:60, :60])))
    assert solution.objective == pytest.approx(np.linalg.eigvalsh(M.value)[0], rel=1e-6)


def test_a_block_of_a_block_matrix():
    gamma, A = cp.Variable(name="gamma"), (L + IDENTITY).toarray()
    cone = lmi.blocks([[A - B @ B.T / (2 * N), IDENTITY[:, :40]], [gamma]])
    solution = lmi.solve(lmi.minimize(gamma, cone=lmi.psd(cone)))
    truth = np.linalg.eigvalsh(np.linalg.inv(A - B @ B.T / (2 * N))[:40, :40])[-1]
    assert solution.reformulation == "cliques" and solution.objective == pytest.approx(truth, rel=1e-6)


def test_a_feedback_through_dense_inputs():
    Y, b = cp.Variable((1, N), name="Y"), 1 + B[:, :1] / 4
    solution = lmi.solve(lmi.minimize(cp.norm(Y), decay=lmi.psd(L + b @ Y + (b @ Y).T - IDENTITY / 2000)))
    Z, flow = solution.duals["decay"], b @ solution["Y"]
    assert (
        solution.reformulation == "cliques" and np.linalg.eigvalsh(L + flow + flow.T)[0] >= 1 / 2000 - 1e-14
    )
    assert np.linalg.eigvalsh(Z)[0] > -1e-12 and 2 * np.linalg.norm(Z @ b) == pytest.approx(1)
    assert ((IDENTITY / 2000 - L) * Z).sum() == pytest.approx(solution.objective, rel=1e-5)


@pytest.mark.parametrize(
    "written",
    [
        lambda M, t: M - t * (np.eye(N) - ONES / N),
        lambda M, t: M + ONES / N - t * np.eye(N),
        lambda M, t: M + cp.Variable(name="mu") * ONES - t * IDENTITY,
        lambda M, t: lmi.restrict(M, orthogonal_to=np.ones(N)) - t * np.eye(N - 1),
        lambda M, t: TREE.T @ M @ TREE - t * (TREE.T @ TREE),
    ],
)
def test_the_greatest_connectivity_of_a_path(written):
    """Fiedler (1990): for a tree with weights of mean one it is (n − 1) over the variance of its nodes' places."""
    R, w, t = (
        nx.incidence_matrix(nx.path_graph(N), oriented=True),
        cp.Variable(N - 1, name="w"),
        cp.Variable(name="t"),
    )
    cone = written(lmi.laplacian(R, w), t)
    solution = lmi.solve(lmi.maximize(t, cone=cone >> 0, budget=cp.sum(w) == N - 1, weights=w >= 0))
    assert solution.reformulation == "cliques" and solution.objective == pytest.approx(
        12 / (N * (N + 1)), rel=1e-6
    )
    for variable in cone.variables():
        variable.value = np.ones(variable.shape) * (variable is t)
    moved = cone.value
    t.value = 0
    assert np.sum(solution.duals["cone"] * (cone.value - moved)) == pytest.approx(1, rel=1e-5)


def test_the_families_of_feedback_and_connectivity():
    small = grid_laplacian(90)
    solution = lmi.solve(grids.connectivity(small))
    lines = sp.triu(small, 1).tocoo()
    weighted = sp.csgraph.laplacian(
        sp.coo_array((solution["w"], lines.coords), small.shape), symmetrized=True
    )
    assert np.linalg.eigvalsh(weighted.toarray())[1] == pytest.approx(solution.objective, rel=1e-6)
    solution = lmi.solve(grids.feedback(small))
    K = solution["Y"] / solution["X"].diagonal()
    A, C = (K - small).toarray() - 0.05 * np.eye(90), sp.vstack([sp.eye_array(90), K])
    gains = [
        np.linalg.norm(C @ np.linalg.inv(1j * w * np.eye(90) - A)[:, [12, 60]], 2) for w in (0, 0.1, 1, 10)
    ]
    assert np.linalg.eigvals(A).real.max() < 0 and 0.9 < max(gains) / solution.objective <= 1


def test_what_cannot_be_kept_out_of_a_large_pattern_is_refused():
    with pytest.raises(lmi.TooLarge, match="'spread' has 5,000 rows and a dense term of rank 1"):
        lmi.solve(grids.connectivity(grid_laplacian(5000)))


@pytest.mark.parametrize("rank", [1, 3, 9])
def test_a_sum_is_taken_apart(rank):
    random, S = np.random.default_rng(rank), grid_laplacian(1200)
    X = random.normal(size=(1200, rank)) * 10 ** random.uniform(-1, 1, rank)
    sparse, doubt, left, right = sparse_and_low_rank(S + X @ X.T)
    assert np.linalg.norm(sparse + left @ right - S - X @ X.T) <= 2 * doubt
    assert left.shape[1] == rank and np.abs(sparse + left @ right - S - X @ X.T).max() < 1e-10
    assert (
        sparse.nnz < 2 * S.nnz
        and sparse_and_low_rank(X @ X.T + 1e-9 * random.normal(size=(1200, 1200))) is None
    )


def test_the_basis_is_orthonormal_and_sparse():
    U = np.linalg.qr(B * (np.arange(N) > 9)[:, None])[0].round(15)
    T = sp.hstack([complement_basis(U, sp.block_diag([L[:50, :50], L[50:, 50:]])), U])
    assert np.allclose((T.T @ T).toarray(), np.eye(N), atol=1e-13) and T.nnz < 20 * N
