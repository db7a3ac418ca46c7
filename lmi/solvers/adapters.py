"""Hand a conic form to each solver. Every adapter returns the native status, x and y, unjudged."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, wraps
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmi.conic.cones import packed, triangle
from lmi.conic.form import Conic

Reply = tuple[str, np.ndarray, np.ndarray]
Adapter = Callable[[Conic, Mapping[str, Any]], Reply]
_INCONSISTENT = 1e-9  # equalities, scaled to size one, that their best solution misses by more have none
_RANK_ROUNDING = 1e-12  # of the first pivot: a smaller one belongs to a dependent equality
_FILL_ROUNDING = 1e-15  # a smaller entry of the null basis is rounding, and would only fill the matrix
_UNUSED_COLUMN = 1e-14  # a shorter column of the scaled data belongs to a variable that was eliminated


def run_clarabel(conic: Conic, options: Mapping[str, Any]) -> Reply:
    import clarabel

    cones, order = conic.cones, np.arange(len(conic.b))
    for kind, rows, side in cones.blocks():
        if kind == "psd":  # Clarabel packs the other triangle
            i, j, _ = triangle(side)
            order[rows] = rows.start + j * (j + 1) // 2 + i
    factors = [clarabel.ZeroConeT(cones.zero), clarabel.NonnegativeConeT(cones.nonneg)]
    factors += [*map(clarabel.SecondOrderConeT, cones.soc), *map(clarabel.PSDTriangleConeT, cones.psd)]
    factors += [clarabel.ExponentialConeT() for _ in range(cones.exp)] + [
        *map(clarabel.PowerConeT, cones.power)
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    for name, value in options.items():
        setattr(settings, name, value)
    A = sp.csc_array((conic.A.data.copy(), order[conic.A.indices], conic.A.indptr), shape=conic.A.shape)
    A.sort_indices()
    b = np.empty_like(conic.b)
    b[order] = conic.b
    found = clarabel.DefaultSolver(
        sp.csc_array((len(conic.c),) * 2), conic.c, A, b, factors, settings
    ).solve()
    return str(found.status), np.array(found.x), np.array(found.z)[order]


def run_scs(conic: Conic, options: Mapping[str, Any]) -> Reply:
    import scs

    k = conic.cones
    cones = {"z": k.zero, "l": k.nonneg, "q": list(k.soc), "s": list(k.psd), "ep": k.exp, "p": list(k.power)}
    data = {"A": sp.csc_matrix(conic.A), "b": conic.b, "c": conic.c}
    found = scs.SCS(data, cones, **{"verbose": False, **options}).solve()
    return str(found["info"]["status_val"]), found["x"], found["y"]


def run_mosek(conic: Conic, options: Mapping[str, Any]) -> Reply:
    return through_cvxpy(conic, "MOSEK", mosek_params=dict(options))


def through_cvxpy(conic: Conic, solver: str, **options: Any) -> Reply:
    """Use CVXPY's own interface to a solver."""
    import cvxpy as cp

    conic, lift = conic.semidefinite()
    cones, x = conic.cones, cp.Variable(len(conic.c))
    A, b = sp.csr_array(conic.A), conic.b
    constraints = [A[: cones.zero] @ x == b[: cones.zero]] if cones.zero else []
    if cones.nonneg:
        constraints.append(A[cones.zero : cones.linear] @ x <= b[cones.zero : cones.linear])
    for _, rows, side in cones.blocks():
        constraints.append(
            cp.reshape(_unpacking(0, (side,)) @ (b[rows] - A[rows] @ x), (side, side), order="F") >> 0
        )
    problem = cp.Problem(cp.Minimize(conic.c @ x), constraints)
    problem.solve(solver=solver, **options)
    duals = [constraint.dual_value for constraint in constraints]
    y = np.zeros(len(b))
    if all(dual is not None for dual in duals):
        y = np.concatenate([packed(dual) if np.ndim(dual) == 2 else np.ravel(dual) for dual in duals])
    return problem.status, np.zeros(x.size) if x.value is None else x.value, y @ lift


def _in_inequality_form(
    adapter: Callable[[Conic, sp.csc_array, np.ndarray, dict[str, Any]], Reply],
) -> Adapter:
    """Serve a solver that wants independent variables, no equalities, and matrices G and h written in full."""

    def in_full(conic: Conic, options: Mapping[str, Any]) -> Reply:
        full = _unpacking(conic.cones.nonneg, conic.cones.psd)
        status, x, y = adapter(conic, full @ conic.A, full @ conic.b, dict(options))
        return status, np.ravel(x), np.ravel(y) @ full

    @wraps(adapter)
    def run(conic: Conic, options: Mapping[str, Any]) -> Reply:
        if (
            not conic.cones.zero
            and not conic.cones.soc
            and len(_independent_columns(conic.A)) == len(conic.c)
        ):
            return in_full(conic, options)
        zero, rows = conic.cones.zero, sp.csr_array(conic.A)
        equalities, rest = rows[:zero].toarray(), rows[zero:]
        start, basis = _solution_set(equalities, conic.b[:zero])
        if np.abs(miss := equalities @ start - conic.b[:zero]).max(initial=0.0) > _INCONSISTENT:
            return "presolved", start, np.concatenate([miss, np.zeros(rest.shape[0])])
        basis = basis[:, _independent_columns(rest @ basis)]
        A = sp.csc_array(rest @ basis)
        inner = Conic(A, conic.b[zero:] - rest @ start, conic.c @ basis, replace(conic.cones, zero=0))
        if basis.shape[1]:
            inner, lift = inner.semidefinite()
            status, x, y = in_full(inner, options)
            x, y = start + basis @ x, y @ lift
        else:
            status, x, y = "presolved", start, np.zeros(len(inner.b))
        if zero and np.isfinite(y).all():
            y = np.concatenate([np.linalg.lstsq(equalities.T, -conic.c - y @ rest)[0], y])
        return status, x, y

    return run


@_in_inequality_form
def run_cvxopt(conic: Conic, G: sp.csc_array, h: np.ndarray, options: dict[str, Any]) -> Reply:
    import cvxopt

    if G.shape[0] * G.shape[1] < 1e5:
        matrix = cvxopt.matrix(G.toarray())
    else:
        entries = G.tocoo()
        matrix = cvxopt.spmatrix(entries.data, entries.row.tolist(), entries.col.tolist(), G.shape)
    found = cvxopt.solvers.conelp(
        cvxopt.matrix(conic.c),
        matrix,
        cvxopt.matrix(h),
        {"l": conic.cones.nonneg, "q": [], "s": list(conic.cones.psd)},
        kktsolver=options.pop("kktsolver", None),
        options={"show_progress": False, **options},
    )
    x, y = (
        np.zeros(n) if found[key] is None else np.array(found[key])
        for key, n in (("x", G.shape[1]), ("z", len(h)))
    )
    return found["status"], x, y


@_in_inequality_form
def run_sdpa(conic: Conic, G: sp.csc_array, h: np.ndarray, options: dict[str, Any]) -> Reply:
    import sdpap
    from sdpap.param import param
    from sdpap.sdpacall import solve_sdpa

    # SDPA's own form is our dual.
    cones = sdpap.SymCone(l=conic.cones.nonneg, s=conic.cones.psd)
    b, c = sp.csc_matrix(-conic.c[:, None]), sp.csc_matrix(h[:, None])
    y, x, _, info = solve_sdpa(sp.csc_matrix(G.T), b, c, cones, param({"print": "no", **options}, False))
    return info["phasevalue"], x.toarray(), y.toarray()


@_in_inequality_form
def run_qics(conic: Conic, G: sp.csc_array, h: np.ndarray, options: dict[str, Any]) -> Reply:
    import qics

    cones = [qics.cones.NonNegOrthant(conic.cones.nonneg)] if conic.cones.nonneg else []
    cones += map(qics.cones.PosSemidefinite, conic.cones.psd)
    options = {"verbose": 0, **options}
    if not options.pop("dualize", False):
        model = qics.Model(c=conic.c[:, None], G=sp.csr_matrix(G), h=h[:, None], cones=cones)
        found = qics.Solver(model, **options).solve()
        return found["sol_status"], found["x_opt"], found["z_opt"].vec
    model = qics.Model(c=h[:, None], A=sp.csr_matrix(G.T), b=-conic.c[:, None], cones=cones)
    found = qics.Solver(model, **options).solve()
    status = {"pinfeas": "dinfeas", "dinfeas": "pinfeas"}.get(found["sol_status"], found["sol_status"])
    return status, -found["y_opt"], found["x_opt"]


@lru_cache(maxsize=8)
def _unpacking(scalars: int, sides: tuple[int, ...]) -> sp.csc_array:
    """The map from scalars and packed symmetric matrices to the scalars and all the matrices' entries."""
    parts = [sp.eye_array(scalars)]
    for side in sides:
        i, j, weights = triangle(side)
        source = np.empty((side, side), dtype=int)
        source[i, j] = source[j, i] = np.arange(len(i))
        parts.append(sp.csr_array((1 / weights[source.ravel()], (np.arange(side**2), source.ravel()))))
    return sp.csc_array(sp.block_diag(parts))


def _solution_set(A: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, sp.csc_array]:
    """A least-squares solution of Ax = b, and a basis of the null space that keeps sparsity."""
    count = A.shape[1]
    start = np.zeros(count)
    if not A.any():
        return start, sp.eye_array(count, format="csc")
    Q, R, order = scipy.linalg.qr(A, mode="economic", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(R)) > _RANK_ROUNDING * abs(R[0, 0])))
    solved = scipy.linalg.solve_triangular(
        R[:rank, :rank], np.column_stack([b @ Q[:, :rank], R[:rank, rank:]])
    )
    start[order[:rank]] = solved[:, 0]
    coupling = sp.csr_array(np.where(np.abs(solved[:, 1:]) > _FILL_ROUNDING, -solved[:, 1:], 0.0))
    return start, sp.csc_array(
        sp.vstack([coupling, sp.eye_array(count - rank)], format="csr")[np.argsort(order)]
    )


def _independent_columns(A: sp.csr_array) -> np.ndarray:
    gram = A.toarray().T @ A.toarray() if A.shape[0] * A.shape[1] < 1e5 else (A.T @ A).toarray()
    lengths = np.sqrt(np.diag(gram))
    used = np.flatnonzero(lengths > _UNUSED_COLUMN)
    if not used.size:
        return used
    _, order, rank, _ = scipy.linalg.lapack.dpstrf(
        gram[np.ix_(used, used)] / np.outer(lengths[used], lengths[used])
    )
    return np.sort(used[order[:rank] - 1])
