"""Seeded problems of every atom and attribute, at scales from 1e-8 to 1e8, whose answers NumPy alone finds.

python -m tests.lmi.random_problems COUNT [FIRST]
"""

import sys
import warnings
from collections import Counter
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.special as special
from numpy.linalg import eigvalsh, inv, norm

import lmi

N = 3
FORM = np.array([[2.0, -1, 0], [-1, 2, 0.5], [0, 0.5, 1]]) * np.outer([1, 1e-3, 1e3], [1, 1e-3, 1e3])
SINGULAR = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
HERMITIAN = np.array([[2, 1j, 0], [-1j, 2, 1], [0, 1, 3]])
WEIGHTS = np.array([2.0, -1, 0.5, 0.5])


def top(values, count):
    return np.sort(np.ravel(values))[::-1] @ np.clip(count - np.arange(np.size(values)), 0, 1)


def powers(p, **options):
    sign = -1 if 0 < p < 1 else 1
    return lambda X, s: sign * cp.sum(cp.power(X, p, **options)), lambda X, s: sign * np.sum(X**p)


def norms(p):
    sign = 1 if p > 1 else -1
    return lambda X, s: sign * cp.pnorm(X, p), lambda X, s: sign * np.sum(abs(X) ** p) ** (1 / p)


def means(w, **options):
    return (
        lambda X, s: -cp.geo_mean(X[0], w, **options),
        lambda X, s: -np.prod(X[0] ** (np.array(w) / sum(w))),
    )


def support(X, s):
    y = cp.Variable(N)
    return cp.suppfunc(y, [cp.norm(y) <= 2, y[0] == 0])(X[0])


def perspective(X, s):
    y, scale = cp.Variable(N), cp.Variable(nonneg=True)
    tied = cp.transforms.indicator([y == X[0], scale == X[1, 1]])
    return cp.perspective(cp.sum_squares(y - 1), scale) + tied


# By the data that they take, convex functions of a matrix X of size s: in CVXPY, and in NumPy.
ATOMS = {
    "complex": {
        "abs": (lambda X, s: cp.sum(cp.abs(X)), lambda X, s: abs(X).sum()),
        "norm1": (lambda X, s: cp.max(cp.norm1(X, axis=0)), lambda X, s: norm(X, 1)),
        "norm_inf": (lambda X, s: cp.sum(cp.norm_inf(X, axis=1)), lambda X, s: abs(X).max(1).sum()),
        "fro": (lambda X, s: cp.norm(X, "fro"), lambda X, s: norm(X)),
        "columns": (lambda X, s: cp.norm(X, 2, axis=0) @ [1, 2, 3], lambda X, s: norm(X, axis=0) @ [1, 2, 3]),
        "mixed_norm": (lambda X, s: cp.mixed_norm(X, 2, 1), lambda X, s: norm(X, axis=1).sum()),
        **{f"pnorm {p}": norms(p) for p in (3, 1.5, np.pi)},
        "sum_squares": (lambda X, s: cp.sum_squares(X), lambda X, s: norm(X) ** 2),
        "squares by row": (
            lambda X, s: cp.max(cp.sum_squares(X, axis=1)),
            lambda X, s: norm(X, axis=1).max() ** 2,
        ),
        "sigma_max": (lambda X, s: cp.sigma_max(X[:2]), lambda X, s: norm(X[:2], 2)),
        "normNuc": (lambda X, s: cp.normNuc(X[:, :2]), lambda X, s: norm(X[:, :2], "nuc")),
        "quad_form": (lambda X, s: cp.quad_form(X[0], FORM), lambda X, s: (X[0].conj() @ FORM @ X[0]).real),
        "tiny form": (
            lambda X, s: -cp.quad_form(X[1], -1e-12 * SINGULAR),
            lambda X, s: 1e-12 * norm(np.diff(X[1])) ** 2,
        ),
        "hermitian form": (
            lambda X, s: cp.quad_form(X[2], HERMITIAN / s),
            lambda X, s: (X[2].conj() @ HERMITIAN @ X[2]).real / s,
        ),
    },
    "real": {
        "max": (lambda X, s: cp.max(X) - cp.sum(cp.min(X, axis=0)), lambda X, s: X.max() - X.min(0).sum()),
        "maximum": (
            lambda X, s: cp.sum(cp.maximum(X, X.T, s / 2) - cp.minimum(X[0], -X)),
            lambda X, s: np.sum(np.maximum(np.maximum(X, X.T), s / 2) - np.minimum(X[0], -X)),
        ),
        "pos": (lambda X, s: cp.sum(cp.pos(X) + 2 * cp.neg(X)), lambda X, s: np.maximum(X, -2 * X).sum()),
        "cummax": (lambda X, s: cp.sum(cp.cummax(X, 1)), lambda X, s: np.maximum.accumulate(X, 1).sum()),
        "sum_largest": (
            lambda X, s: cp.sum_largest(X, 2.5) - cp.sum_smallest(X[0], 2),
            lambda X, s: top(X, 2.5) + top(-X[0], 2),
        ),
        "dotsort": (
            lambda X, s: cp.dotsort(X, WEIGHTS),
            lambda X, s: np.sort(X, None) @ np.sort([*WEIGHTS, *[0] * 5]),
        ),
        "huber": (lambda X, s: cp.sum(cp.huber(X, s)), lambda X, s: 2 * special.huber(s, X).sum()),
        "tv": (lambda X, s: cp.tv(X[0]) + cp.ptp(X), lambda X, s: abs(np.diff(X[0])).sum() + np.ptp(X)),
        "std": (lambda X, s: cp.std(X), lambda X, s: X.std()),
        **{f"power {p}": powers(p) for p in (2, 4)},
        "power 6": powers(6, approx=False),
        "square of a norm": (lambda X, s: cp.square(cp.norm1(X[0])), lambda X, s: abs(X[0]).sum() ** 2),
        "exp": (lambda X, s: s * cp.sum(cp.exp(X / s)), lambda X, s: s * np.exp(X / s).sum()),
        "shifted exp": (lambda X, s: cp.sum(cp.exp(X / s + np.log(s))), lambda X, s: s * np.exp(X / s).sum()),
        "logistic": (lambda X, s: cp.sum(cp.logistic(X / s)), lambda X, s: np.logaddexp(0, X / s).sum()),
        "log_sum_exp": (
            lambda X, s: cp.sum(cp.log_sum_exp(X, axis=0)),
            lambda X, s: special.logsumexp(X, axis=0).sum(),
        ),
        "suppfunc": (support, lambda X, s: 2 * norm(X[0, 1:])),
    },
    "positive": {
        **{f"power {p}": powers(p) for p in (3, 1.5, 0.5, 1 / 3, -1, -2.5, 1.0004, 2**0.5, 0.7**0.5, -np.e)},
        **{f"pnorm {p}": norms(p) for p in (0.5, -1, -(0.3**0.5))},
        "geo_mean": means([1, 1, 1]),
        "weighted mean": means([2, 0, 3]),
        "irrational mean": means([1, np.pi, np.e]),
        "exact mean": means([0.2, 0.3, 0.5], approx=False),
        "means by column": (
            lambda X, s: -cp.geo_mean(X, axis=0) @ [1, 2, 3],
            lambda X, s: -np.cbrt(X.prod(0)) @ [1, 2, 3],
        ),
        "harmonic_mean": (lambda X, s: -cp.harmonic_mean(X[0]), lambda X, s: -3 / np.sum(1 / X[0])),
        "inv_prod": (lambda X, s: cp.inv_prod(X[0, :2]), lambda X, s: 1 / X[0, :2].prod()),
        "quad_over_lin": (lambda X, s: cp.quad_over_lin(X[0], X[1, 0]), lambda X, s: X[0] @ X[0] / X[1, 0]),
        "log": (lambda X, s: -cp.sum(cp.log(X)), lambda X, s: -np.log(X).sum()),
        "log1p": (lambda X, s: -cp.sum(cp.log1p(X)), lambda X, s: -np.log1p(X).sum()),
        "entr": (lambda X, s: -cp.sum(cp.entr(X)), lambda X, s: np.sum(X * np.log(X))),
        "rel_entr": (lambda X, s: cp.sum(cp.rel_entr(X[0], X[1])), lambda X, s: X[0] @ np.log(X[0] / X[1])),
        "kl_div": (lambda X, s: cp.sum(cp.kl_div(X[0], X[2])), lambda X, s: special.kl_div(X[0], X[2]).sum()),
        "xexp": (lambda X, s: cp.sum(cp.xexp(cp.abs(X) / s)), lambda X, s: np.sum(X / s * np.exp(X / s))),
        "perspective": (perspective, lambda X, s: norm(X[0] - X[1, 1]) ** 2 / X[1, 1]),
    },
    "definite": {
        "lambda_max": (lambda X, s: cp.lambda_max(X), lambda X, s: eigvalsh(X)[-1]),
        "lambda_min": (lambda X, s: -cp.lambda_min(X), lambda X, s: -eigvalsh(X)[0]),
        "lambda_sum_largest": (
            lambda X, s: cp.lambda_sum_largest(X, 1.5),
            lambda X, s: top(eigvalsh(X), 1.5),
        ),
        "lambda_sum_smallest": (
            lambda X, s: -cp.lambda_sum_smallest(X, 2),
            lambda X, s: top(-eigvalsh(X), 2),
        ),
        "log_det": (lambda X, s: -cp.log_det(X), lambda X, s: -np.log(eigvalsh(X)).sum()),
        "tr_inv": (lambda X, s: cp.tr_inv(X), lambda X, s: np.trace(inv(X)).real),
        "matrix_frac": (
            lambda X, s: cp.matrix_frac(HERMITIAN[:, :2], X),
            lambda X, s: np.trace(HERMITIAN[:2] @ inv(X) @ HERMITIAN[:, :2]).real,
        ),
        "von_neumann_entr": (
            lambda X, s: -cp.von_neumann_entr(cp.hermitian_wrap(X)),
            lambda X, s: -special.entr(eigvalsh(X)).sum(),
        ),
    },
}
EVERY_ATOM = [(data, name) for data, group in ATOMS.items() for name in group]


def hermitian(M):
    return (M + M.T.conj()) / 2


def nearest_semidefinite(M):
    values, vectors = np.linalg.eigh(hermitian(M))
    return vectors * np.maximum(values, 0) @ vectors.T.conj()


# Each with the nearest matrix to M that has them, at the scale s.
ATTRIBUTES = {
    "nonneg": (lambda s: {"nonneg": True}, lambda M, s: np.maximum(M.real, 0)),
    "pos": (lambda s: {"pos": True}, lambda M, s: np.maximum(M.real, 0)),
    "nonpos": (lambda s: {"nonpos": True}, lambda M, s: np.minimum(M.real, 0)),
    "neg": (lambda s: {"neg": True}, lambda M, s: np.minimum(M.real, 0)),
    "bounds": (
        lambda s: {"bounds": [-s / 2, s * np.eye(N)]},
        lambda M, s: np.clip(M.real, -s / 2, s * np.eye(N)),
    ),
    "bound by a parameter": (
        lambda s: {"bounds": [cp.Parameter(value=s), None]},
        lambda M, s: np.maximum(M.real, s),
    ),
    "symmetric": (lambda s: {"symmetric": True}, lambda M, s: hermitian(M.real)),
    "symmetric and nonneg": (
        lambda s: {"symmetric": True, "nonneg": True},
        lambda M, s: np.maximum(hermitian(M.real), 0),
    ),
    "diag": (lambda s: {"diag": True}, lambda M, s: np.diag(np.diag(M.real))),
    "PSD": (lambda s: {"PSD": True}, lambda M, s: nearest_semidefinite(M.real)),
    "NSD": (lambda s: {"NSD": True}, lambda M, s: -nearest_semidefinite(-M.real)),
    "sparsity": (lambda s: {"sparsity": np.nonzero(SINGULAR)}, lambda M, s: M.real * (SINGULAR != 0)),
    "imag": (lambda s: {"imag": True}, lambda M, s: 1j * M.imag),
    "hermitian": (lambda s: {"hermitian": True}, lambda M, s: hermitian(M)),
    "complex symmetric": (lambda s: {"complex": True, "symmetric": True}, lambda M, s: (M + M.T) / 2),
    "complex PSD": (lambda s: {"complex": True, "PSD": True}, lambda M, s: nearest_semidefinite(M)),
    "complex diag": (lambda s: {"complex": True, "diag": True}, lambda M, s: np.diag(np.diag(M))),
}


@dataclass
class Case:
    """`truth` is an optimum or a status, known to `doubt`. `miss` gives a solution's relative violation."""

    name: str
    problem: object
    truth: float | str
    miss: object = lambda solution: 0.0
    doubt: float = 0.0


def matrix(random, is_complex):
    return random.normal(size=(N, N, 2)) @ [1, 1j] if is_complex else random.normal(size=(N, N))


def along_a_line(random, s, number):
    """An atom of X = M + tD with |t| ≤ 1, as the objective or as a constraint."""
    data, name = EVERY_ATOM[number % len(EVERY_ATOM)]
    (declared, evaluated), is_complex = (
        ATOMS[data][name],
        data in ("complex", "definite") and random.random() < 0.5,
    )
    M, D = matrix(random, is_complex), matrix(random, is_complex)
    if data == "positive":
        M = 0.2 + abs(M)
        D = 0.8 * M * np.tanh(D)
    if data == "definite":
        D, M = (
            hermitian(M @ hermitian(D) @ M.T.conj()) * 0.8 / norm(D, 2),
            hermitian(M @ M.T.conj()) + 0.1 * np.eye(N),
        )
    M, D, unit = s * M, s * D, 10 ** random.uniform(-8, 8) if random.random() < 0.5 else 1.0
    t = cp.Variable(name="t")
    X, constraints = (
        M + t * cp.Parameter(D.shape, complex=is_complex, value=D / unit),
        {"box": cp.abs(t) <= unit},
    )
    if random.random() < 0.5:
        kind = (
            {"hermitian" if is_complex else "symmetric": True}
            if data == "definite"
            else {"complex": is_complex}
        )
        X, constraints["line"] = (Y := cp.Variable((N, N), name="X", **kind)), Y == X

    def f(at):
        return float(evaluated(M + at * D, s))

    low, high = -1.0, 1.0
    for _ in range(90):
        first, second = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, second) if f(first) < f(second) else (first, high)
    least, rise, atom = f(low), f(1) - f(low), declared(X, s)
    doubt, way = 1e-13 * max(abs(f(-1)), abs(f(1))), random.random()
    if way < 0.45 or rise < 1e-4 * abs(least):
        problem = lmi.minimize(atom, **constraints) if way < 0.3 else lmi.maximize(-atom, **constraints)
        return Case(
            name, problem, least if way < 0.3 else -least, lambda found: abs(found[t] / unit) - 1, doubt
        )
    if way < 0.6:
        gap = max(rise, abs(least)) * 10 ** random.uniform(-7, 0)
        return Case(
            f"{name} below its least", lmi.minimize(t, level=atom <= least - gap, **constraints), "infeasible"
        )
    level = least + rise * random.uniform(0.1, 0.9)
    root = scipy.optimize.brentq(lambda at: f(at) - level, low, 1, xtol=1e-16, rtol=1e-15)
    problem = lmi.maximize(t, level=atom <= level, **constraints)
    return Case(
        f"{name} at a level",
        problem,
        root * unit,
        lambda found: (f(found[t] / unit) - level) / (abs(level) + rise),
        20 * unit * doubt / rise,
    )


def nearest_with_attributes(random, s, number):
    name = list(ATTRIBUTES)[number % len(ATTRIBUTES)]
    (attributes, nearest), M = ATTRIBUTES[name], s * matrix(random, True)
    X, power = cp.Variable((N, N), **attributes(s)), random.integers(1, 3)
    problem = lmi.minimize(cp.norm(X - M, "fro") if power == 1 else cp.sum_squares(X - M))
    return Case(
        name,
        problem,
        norm(M - nearest(M, s)) ** power,
        lambda found: norm(found[X] - nearest(found[X], s)) / s,
    )


def in_a_cone(random, s, number):
    x, (u, v, w), alpha = cp.Variable(name="x"), s * 10 ** random.uniform(-2, 2, 3), random.uniform(0.1, 0.9)
    name, cone, truth = [
        ("SOC", lambda: cp.SOC(u + v, cp.hstack([x, u])), (v * (v + 2 * u)) ** 0.5),
        ("ExpCone", lambda: cp.ExpCone(x, u, v), u * np.log(v / u)),
        ("PowCone3D", lambda: cp.PowCone3D(u, v, x, alpha), u**alpha * v ** (1 - alpha)),
        (
            "PowConeND",
            lambda: cp.PowConeND(np.array([u, v, w]), x, np.array([0.2, 0.3, 0.5])),
            u**0.2 * v**0.3 * w**0.5,
        ),
        (
            "RelEntrConeQuad",
            lambda: cp.RelEntrConeQuad(*(cp.hstack([a]) for a in (u, 2 * u, -x)), 6, 4),
            u * np.log(2),
        ),
        ("NonNeg", lambda: cp.NonNeg(cp.sqrt(u * v) - x), (u * v) ** 0.5),
        ("Zero", lambda: cp.Zero(u * x - v), v / u),
    ][number % 7]
    return Case(
        name,
        lmi.maximize(x, cone=cone()),
        truth,
        lambda found: (found[x] - truth) / abs(truth),
        1e-12 * abs(truth),
    )


def stiff_stability(random, s, number):
    """Whole weights and a power of two keep the slowest eigenvalue exact."""
    n, s = int(random.integers(2, 6)), 2.0 ** round(np.log2(s))
    W = np.triu(random.integers(1, 4, (n, n)), 1) * 2.0 ** random.integers(0, 36)
    rate = random.choice([-1, 0, 1])
    A, P = s * (W + W.T - np.diag((W + W.T).sum(axis=1) - rate)), lmi.symmetric("P", n)
    margin = s * 10 ** random.uniform(-12, 0) * (rate == 0 or random.random() < 0.5)
    constraints = {"storage": P >> np.eye(n), "decay": A.T @ P + P @ A << -margin * np.eye(n)}
    if rate >= 0:
        return Case("unstable", lmi.minimize(cp.trace(P) * (number % 2), **constraints), "infeasible")
    return Case(
        "stable",
        lmi.minimize(cp.trace(P) * (number % 2), **constraints),
        n * (number % 2),
        lambda found: 1 - eigvalsh(found[P])[0],
    )


def ellipsoid(random, s, number):
    n = int(random.integers(2, 7))
    X, M, units = (
        lmi.symmetric("X", n),
        random.normal(size=(n, n)),
        s * 10 ** (random.uniform(-2, 2, n) * (number % 2)),
    )
    if number % 3:
        inner = M @ random.dirichlet(np.ones(n), 5).T
        points = (np.hstack([M, inner]) * units[:, None]).T
        problem = lmi.maximize(cp.log_det(X), inside=[v @ X @ v <= 1 for v in points])
        truth = -2 * np.linalg.slogdet(points[:n])[1]
        return Case(
            "enclosing ellipsoid",
            problem,
            truth,
            lambda found: max(v @ found[X] @ v for v in points) - 1,
            1e-10,
        )
    A = M - (np.linalg.eigvals(M).real.max() + 0.5) * np.eye(n)
    gramian = (
        np.linalg.slogdet(scipy.linalg.solve_continuous_lyapunov(A, -np.eye(n)))[1] + 2 * np.log(units).sum()
    )
    A = A * units[:, None] / units
    problem = lmi.maximize(
        cp.log_det(X), energy=lmi.nsd(lmi.blocks([[A.T @ X + X @ A, X @ np.diag(units)], [-1]]))
    )
    return Case("reachable ellipsoid", problem, -gramian, doubt=1e-10)


def from_its_optimum(random, s, number):
    """A linear or semidefinite problem in mixed units, built from a complementary pair of whole numbers."""
    n, count = 4, int(random.integers(2, 5))
    units, rows = (2.0 ** np.round(random.uniform(-1, 1, k) * np.log2(s)) for k in (count, n))
    F, best = random.integers(-4, 5, (count, n, n)), random.integers(1, 9, count)
    F, T = F + F.transpose(0, 2, 1), np.tril(random.integers(-2, 3, (n, n)), -1) + np.eye(n)
    if linear := number % 2:
        F, T = F * np.eye(n), np.eye(n)
    S, Z = T @ np.diag([0, 0, 1, 2]) @ T.T, np.round(inv(T).T @ np.diag([3, 1, 0, 0]) @ inv(T))
    costs, x = np.tensordot(F, Z), cp.Variable(count, name="x")
    M = (S - np.tensordot(best, F, 1)) * np.outer(rows, rows)
    M = M + sum(x[k] * (F[k] * np.outer(rows, rows) / units[k]) for k in range(count))
    cone, cost = cp.diag(M) >= 0 if linear else M >> 0, (costs / units) @ x
    if number % 5 == 0:
        free = cp.Variable(name="free")
        return Case("unbounded", lmi.minimize(cost - s * free, cone=cone, sign=free >= 0), "unbounded")

    def miss(found):
        return -eigvalsh(S + np.tensordot(found[x] / units - best, F, 1))[0] / (
            1 + abs(found[x] / units).max()
        )

    return Case(
        "linear" if linear else "semidefinite", lmi.minimize(cost, cone=cone), float(costs @ best), miss
    )


FAMILIES = [along_a_line] * 5 + [
    nearest_with_attributes,
    in_a_cone,
    stiff_stability,
    ellipsoid,
    from_its_optimum,
]


def case(seed):
    random, (turn, place) = np.random.default_rng(seed), divmod(seed, len(FAMILIES))
    family, scale = FAMILIES[place], 10 ** random.uniform(-8, 8)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return family(random, scale, 5 * turn + place if family is along_a_line else turn)


def faults(given, solution, proof):
    """All that was said and is false."""
    sense, truth, found = given.problem.sense, given.truth, []
    value = {"infeasible": sense * np.inf, "unbounded": -sense * np.inf}.get(truth, truth)
    doubt = given.doubt + (0.0 if isinstance(truth, str) else 1e-13 * abs(truth))
    if solution.status not in ("unverified", truth if isinstance(truth, str) else "solved"):
        found.append(f"{solution.status} for {truth}")
    elif solution.solved:
        looks_zero = solution.lower <= 0 <= solution.upper
        if not looks_zero and abs(solution.objective - truth) > 1e-6 * abs(truth) + doubt:
            found.append(f"objective {solution.objective} for {truth}")
        if not given.miss(solution) <= 1e-10:
            found.append(f"the point misses by {given.miss(solution)}")
    for source in (solution, proof):
        if source.lower is not None and source.lower > value + doubt:
            found.append(f"{type(source).__name__}: at least {float(source.lower)} for {truth}")
        if source.upper is not None and source.upper < value - doubt:
            found.append(f"{type(source).__name__}: at most {float(source.upper)} for {truth}")
    if proof.feasible == (truth == "infeasible"):
        found.append(f"proved feasible={proof.feasible} for {truth}")
    return found


def outcome(seed):
    given = case(seed)
    solution = lmi.solve(given.problem)
    proof = lmi.prove(solution)
    return given, solution, proof, faults(given, solution, proof)


def main(count, first=0):
    counts = Counter()
    for seed in range(first, first + count):
        given, solution, proof, found = outcome(seed)
        counts.update(
            [solution.status, *["with a proof"] * (proof.feasible is not None), *["wrong"] * bool(found)]
        )
        if found or solution.status == "unverified":
            print(seed, given.name, solution.status, *found, sep=" | ", flush=True)
    print(f"{count} problems: {counts['wrong']} wrong.", dict(counts))
    return bool(counts["wrong"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
