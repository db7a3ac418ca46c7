"""Sparse inequalities: their splitting, their recheck and their multipliers, against dense computations."""

import json
from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import lmi
from lmi.bank import grids
from lmi.conic.chordal import extension
from lmi.conic.inertia import least_eigenvalue_limit
from lmi.proofs import checker
from lmi.solvers import catalogue
from lmi.solvers.isolation import Child
from reduction.benchmark.grids import grid_laplacian
from tests.lmi.long_path import on_a_long_path

STORED = Path(__file__).with_name("format3.proof.json")
WHOLE = lmi.Strategy().without("edges", "cliques")


def least(M):
    return np.linalg.eigvalsh(M.toarray() if sp.issparse(M) else M)[0]


def shifted(M, **more):
    """The least t with M + tI ⪰ 0."""
    t = cp.Variable(name="t")
    return lmi.minimize(t, cone=lmi.psd(M + t * sp.eye_array(M.shape[0]), **more))


def with_random_signs(L, seed):
    upper = sp.triu(L, 1, "csr")
    upper.data *= np.random.default_rng(seed).choice([-1, 1], upper.nnz)
    return sp.csr_array(upper + upper.T + sp.diags_array(L.diagonal() / 2))


@pytest.mark.parametrize(
    "family, form, optimum",
    [
        (grids.gramian, "edges", 33.54),
        (grids.signed, "cliques", 8.183132),
        (grids.damping, "edges", 119.20701),
        (grids.max_cut, "cliques", 1644.928),
    ],
)
def test_the_problems_of_a_real_grid(family, form, optimum):
    solution = lmi.solve(family(grid_laplacian(1354)))
    assert solution.reformulation == form and solution.objective == pytest.approx(optimum, rel=2e-6)
    assert all(
        sp.issparse(own) or np.ndim(own) < 2
        for own in (*solution.candidate.values(), *solution.duals.values())
    )


def test_the_multiplier_on_its_pattern_proves_the_limit():
    L = grid_laplacian(1100)
    solution = lmi.solve(grids.max_cut(L))
    Y = solution.duals["cut"]
    graph = nx.Graph((i, j) for i, j in zip(*Y.tocoo().coords, strict=True) if i < j)
    assert (
        Y.nnz < 10 * L.nnz
        and nx.is_chordal(graph)
        and all(graph.has_edge(*e) for e in zip(*sp.triu(L, 1).coords, strict=True))
    )
    assert min(least(Y[clique][:, clique]) for clique in nx.find_cliques(graph)) > -1e-12
    assert np.allclose(Y.diagonal(), 1) and (L * Y).sum() / 4 == pytest.approx(solution.objective, rel=1e-6)
    assert least(sp.diags_array(solution["p"]) - L / 4) >= 0


@pytest.mark.parametrize("seed", range(12))
def test_a_least_eigenvalue_at_any_scale(seed):
    random = np.random.default_rng(seed)
    L = grid_laplacian(60 + 40 * seed)
    flips = sp.diags_array(random.choice([-1.0, 1], L.shape[0]))
    M = [with_random_signs(L, seed), flips @ (L - sp.diags_array(random.random(L.shape[0]))) @ flips][
        seed % 2
    ]
    M = M * 10.0 ** random.integers(-8, 9)
    solution = lmi.solve(shifted(M, strict=seed % 3 == 0))
    Y = solution.duals["cone"]
    assert solution.reformulation == ["cliques", "edges"][seed % 2]
    assert solution.lower <= -least(M) <= solution.upper and solution.objective == pytest.approx(
        -least(M), rel=1e-6
    )
    assert least(Y) > -1e-9 and (np.trace(Y), (M * Y).sum()) == pytest.approx((1, least(M)), rel=1e-5)


@pytest.mark.parametrize("spread", [0, 3])
@pytest.mark.parametrize("seed", range(3))
def test_splitting_changes_no_optimum(seed, spread):
    """With stiff weights, an equality, a norm, a logarithm, a dense cone and a second sparse one."""
    random, L = np.random.default_rng(seed), grid_laplacian(28 + seed)
    n, units = L.shape[0], sp.diags_array(10 ** random.uniform(-spread, spread, L.shape[0]))
    p, t = cp.Variable(n, name="p"), cp.Variable(name="t")
    problem = lmi.minimize(
        cp.norm(p) + t - (seed == 2) * cp.log(p[0]),
        signed=lmi.psd(units @ (cp.diag(p) + with_random_signs(L, seed) - L) @ units),
        plain=lmi.psd(L + cp.diag(p) - sp.eye_array(n)),
        tied=p[1] == 2 * p[2],
        small=lmi.psd(lmi.blocks([[t, p[3]], [1]])),
    )
    split, whole = (lmi.solve(problem, solver="clarabel", strategy=own) for own in (None, WHOLE))
    assert split.reformulation and not whole.reformulation
    assert split.objective == pytest.approx(whole.objective, rel=2e-6)
    assert split.duals["tied"] == pytest.approx(whole.duals["tied"], rel=1e-2)


def test_signs_count_only_where_the_bounds_give_them():
    ring = nx.incidence_matrix(nx.cycle_graph(41), oriented=True)
    w = cp.Variable(41, name="w")
    cone = lmi.psd(lmi.laplacian(ring, w) + sp.eye_array(41))
    assert lmi.solve(lmi.minimize(cp.sum(w), cone=cone, bound=w >= 0.5)).reformulation == "edges"
    free = lmi.solve(lmi.minimize(cp.sum(w), cone=cone))
    # Negative weights on a ring of odd length: the edges alone would stop at −41/4.
    assert free.reformulation == "cliques" and free.objective == pytest.approx(
        -41 / (2 + 2 * np.cos(np.pi / 41))
    )


@pytest.mark.parametrize("signed", [False, True])
def test_infeasible_and_unbounded(signed):
    L = grid_laplacian(1100)
    M, p = with_random_signs(L, 0) if signed else L - sp.eye_array(1100), cp.Variable(1100, name="p")
    cone = lmi.psd(M + cp.diag(p))
    refuted = lmi.solve(lmi.minimize(cp.sum(p), cone=cone, most=p <= 0.01))
    assert refuted.status == "infeasible" and refuted.conflict == ("cone", "most")
    assert lmi.solve(lmi.maximize(cp.sum(p), cone=cone)).status == "unbounded"
    assert least(M + sp.diags_array(lmi.solve(lmi.feasible(cone=cone))["p"])) >= 0


@pytest.mark.parametrize("buses", [200, 520])
def test_a_hermitian_inequality(buses):
    upper = sp.triu(grid_laplacian(buses), 1, "csr")
    upper = upper * 1j ** (1 / 3)
    M = upper + upper.T.conj()
    solution = lmi.solve(shifted(M))
    assert solution.objective == pytest.approx(-least(M), rel=1e-6) and solution.reformulation
    assert (M.conj() * solution.duals["cone"]).sum() == pytest.approx(least(M), rel=1e-5)


def test_a_row_without_a_diagonal_must_vanish():
    L, x = grid_laplacian(400), cp.Variable(name="x")
    border = sp.csr_array(([1.0], ([3], [0])), (400, 1))
    t = cp.Variable(name="t")
    cone = lmi.blocks([[with_random_signs(L, 1) + t * sp.eye_array(400), (x - 2) * border], [0]])
    solution = lmi.solve(lmi.minimize(t + x, cone=lmi.psd(cone)))
    assert solution.objective == pytest.approx(2 - least(with_random_signs(L, 1)), rel=1e-6)
    assert solution.reformulation == "cliques"


@pytest.mark.parametrize("name", ["scs", "cvxopt", "sdpa", "through-cvxpy"])
def test_each_solver_can_have_the_blocks(name, monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})
    lmi.register_solver("through-cvxpy", "CLARABEL", options={"tol_feas": 1e-10, "tol_gap_rel": 1e-10})
    monkeypatch.setattr("lmi.strategy.splitting._least_seconds", lambda solvers, size: np.inf)
    M = with_random_signs(grid_laplacian(40), 2)
    solution = lmi.solve(shifted(M), solver=name, tolerance=1e-5)
    assert (solution.route, solution.reformulation) == (name, "cliques")
    assert solution.objective == pytest.approx(-least(M), rel=1e-5)


def test_the_whole_cone_follows_a_splitting_that_fails(monkeypatch):
    monkeypatch.setattr(
        "lmi.forms.split.Split.restored", lambda self, y, z, claimed: (0 * self._original.c, y, claimed)
    )
    M = with_random_signs(grid_laplacian(40), 2)
    solution = lmi.solve(shifted(M), solver="clarabel")
    assert "cliques" in solution.attempts[0].settings and solution.reformulation is None
    assert solution.objective == pytest.approx(-least(M), rel=1e-6)


def test_a_graph_that_fills_in_is_refused_unless_its_signs_serve():
    L = sp.csr_array(nx.laplacian_matrix(nx.random_regular_graph(4, 8000, seed=0)), dtype=float)
    with pytest.raises(
        lmi.TooLarge, match=r"8,000 rows fills in: its largest clique has 2,\d+ rows.*splits it by edges"
    ):
        lmi.solve(grids.max_cut(L))
    L = sp.csr_array(nx.laplacian_matrix(nx.random_regular_graph(4, 1500, seed=0)), dtype=float)
    assert lmi.solve(grids.gramian(L)).objective == pytest.approx(grids.least_trace(1500), rel=1e-6)


def test_nothing_is_as_large_as_the_matrix():
    """It would take 3.2 GB."""
    child = Child()
    try:
        objective, margins, shown, megabytes = child.call(on_a_long_path, 20_000)
    finally:
        child.close()
    assert objective == pytest.approx(2004, rel=1e-5) and margins[0] > -1e-12 and margins[1] < -1e-7
    assert len(shown) < 3000 and megabytes < 500


def test_functions_of_a_large_sparse_matrix():
    M, p = with_random_signs(grid_laplacian(1100), 3), cp.Variable(1100, name="p")
    found = lmi.solve(lmi.minimize(cp.lambda_max(M + cp.diag(p)), most=p >= -1))
    assert found.objective == pytest.approx(-least(-M) - 1, rel=1e-6)
    Y, t = lmi.matrix("Y", M), cp.Variable(name="t")
    found = lmi.solve(
        lmi.minimize(cp.sum_squares(Y - M) + cp.norm(Y, "fro") - cp.norm1(M), cap=cp.abs(Y) <= 1000)
    )
    assert found.objective == pytest.approx(np.linalg.norm(M.data) - 0.25 - abs(M).sum(), rel=1e-6)
    found = lmi.solve(lmi.maximize(t, gain=cp.sigma_max(t * M[:400, :350]) <= 1, zero=Y - t * M == 0))
    assert found.objective == pytest.approx(1 / np.linalg.norm(M[:400, :350].toarray(), 2), rel=1e-6)
    assert sp.issparse(found.duals["zero"])


def test_a_large_sdpa_file_is_split(tmp_path):
    lmi.write_sdpa(grids.damping(grid_laplacian(1354)), tmp_path / "damping.dat-s")
    solution = lmi.solve(lmi.read_sdpa(tmp_path / "damping.dat-s"))
    assert solution.objective == pytest.approx(119.20701, rel=1e-6) and sp.issparse(solution.duals["block 2"])


@pytest.mark.parametrize(
    "expression",
    [
        lambda X, L: (L @ X + X.T @ L.T) / 3 - 2 * X[::-1, ::-1] + cp.multiply(L, X),
        lambda X, L: cp.kron(np.ones((2, 2)), X[:200, :200]) + cp.diag(cp.sum(X, axis=0) - cp.diag(X)),
        lambda X, L: cp.bmat([[X[1:, 1:], X[1:, :1]], [X[:1, 1:], cp.trace(X @ L) * np.ones((1, 1))]]),
        lambda X, L: (
            cp.reshape(cp.vec(X, order="F"), X.shape, order="C") + X[np.arange(400)[::-1]] + np.eye(400)
        ),
        lambda X, L: cp.real(cp.conj((1 + 2j) * X)) + cp.cumsum(X, axis=0) - 1,
    ],
)
def test_sparse_evaluation_agrees_with_cvxpy(expression):
    L = grid_laplacian(400)
    X = lmi.matrix("X", L)
    X.free_entries.value = np.random.default_rng(0).normal(size=L.nnz)
    M = expression(X, L)
    value, margin = (
        M.value,
        lambda truth: lmi.check(lmi.feasible(same=truth - M == 0), {"X": sp.csr_array(X.value)}),
    )
    value = value.toarray() if sp.issparse(value) else value
    assert margin(value)["same"] > -1e-14 and margin(value + 1e-3 * np.eye(400))["same"] < -1e-8


@pytest.mark.parametrize("shift", [-3, -1e-9, 0, 1e-11, 1e-3, 5])
def test_factorisations_limit_the_least_eigenvalue(shift):
    S = grid_laplacian(500) + shift * sp.eye_array(500)
    assert shift - abs(shift) / 7 - 2e-14 <= least_eigenvalue_limit(S) <= shift + 2e-14


@pytest.mark.parametrize(
    "graph", [nx.grid_2d_graph(9, 9), nx.wheel_graph(200), nx.gnp_random_graph(90, 0.02, seed=1)]
)
def test_the_cliques_cover_the_graph_and_form_a_tree(graph):
    A = nx.to_scipy_sparse_array(graph)
    cliques = [*map(set, extension(A + sp.eye_array(len(graph))).cliques)]
    assert all(any({i, j} <= own for own in cliques) for i, j in zip(*A.nonzero(), strict=True))
    for number, own in enumerate(cliques[:-1]):
        later = cliques[number + 1 :]
        assert any(own & set().union(*later) <= other for other in later)


def test_the_helpers():
    R, w = np.array([[1, 0], [-1, 1], [0, -1]]), cp.Variable(2, name="w")
    assert lmi.laplacian(R, [2, 3]).toarray().tolist() == [[2, -2, 0], [-2, 5, -3], [0, -3, 3]]
    Y, target = lmi.matrix("Y", pattern=R), np.arange(6.0).reshape(3, 2)
    solution = lmi.solve(
        lmi.minimize(cp.sum_squares(Y - target), same=lmi.laplacian(R, w)[0, 1] == -4, last=w[1] == 1)
    )
    assert np.allclose(solution[Y].toarray(), target * (R != 0), atol=1e-3) and solution[w][
        0
    ] == pytest.approx(4)
    with pytest.raises(ValueError, match="a column for each weight"):
        lmi.laplacian(R.T, w)
    for pattern, message in ((np.zeros((2, 2)), "has no entry"), ([1, 0], "must be a matrix")):
        with pytest.raises(ValueError, match=message):
            lmi.matrix("Y", pattern)


def test_a_long_run_shows_its_progress(monkeypatch, capsys):
    problem, lines = grids.damping(grid_laplacian(400)), []
    lmi.solve(problem, progress=lines.append)
    assert not lines
    monkeypatch.setattr("lmi.strategy.attempts._LONG", 0)
    lmi.solve(problem, progress=lines.append)
    errors = [float(line.rpartition("error ")[2]) for line in lines[1:]]
    assert lines[0] == "attempt 1, clarabel (default, edges)" and errors[-1] < 1e-7 and errors[0] > 1e-2
    lmi.solve(problem, progress=False)
    assert not capsys.readouterr().err
    lmi.solve(problem)
    assert "iteration 9" in capsys.readouterr().err


def test_a_route_is_held_to_a_large_sparse_declaration():
    @dataclass(frozen=True)
    class Shift(lmi.Problem):
        L: sp.csr_array
        claimed: float

        def declare(self):
            return shifted(self.L - sp.eye_array(self.L.shape[0]))

        def routes(self):
            return {"known": lambda: lmi.Answer({"t": self.claimed}, self.claimed, {"cone": 0.0})}

    right, wrong = (lmi.solve(Shift(grid_laplacian(3000), t), route="known") for t in (1.0, 0.999))
    assert (right.status, right.checked, wrong.status) == ("solved", "the declaration", "unverified")


def test_a_sparse_point_is_proved(tmp_path):
    proof = lmi.prove(grids.gramian(grid_laplacian(2000)))
    assert proof.feasible and 0 <= proof.upper / grids.least_trace(2000) - 1 < 1e-5
    assert proof.lower is None and "only the point" in proof.reason
    proof.save(tmp_path / "proof.json")
    assert checker.main(str(tmp_path / "proof.json")) == 0


def test_the_stored_sparse_proof_holds_and_no_forgery_of_it():
    """It was saved from `shifted` for the adjacency matrix of a path of 301 nodes."""
    document, truth = json.loads(STORED.read_text()), 2 * np.cos(np.pi / 302)
    assert "at most 1.99989" in checker.check(document)
    for point, fault in ((truth * (1 - 1e-12), "violates"), (truth * (1 + 1e-12), None)):
        document["witnesses"]["point"] = [*map(hex, point.as_integer_ratio()[::-1])]
        if fault:
            with pytest.raises(checker.Rejected, match=fault):
                checker.check(document)
    assert "Proved" in checker.check(document)
    pattern = document["problem"]["constraints"][0]["pattern"]
    for pair in (pattern[0], [1, 0], [0, 301], [0, 1.0], [0]):
        pattern[1] = pair
        with pytest.raises(checker.Rejected, match="a pattern must list"):
            checker.check(document)
