"""True errors from each class's equations, by rational transfer functions and certified roots of polynomials.

The product works instead with matrices and their eigenvectors.
"""

from functools import reduce

import numpy as np
from flint import acb, acb_mat, acb_poly, arb, ctx, fmpq, fmpq_mat, fmpq_poly
from scipy.optimize import minimize_scalar

import reduction as m

BITS = 900


def rational(matrix):
    matrix = np.atleast_2d(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
    return np.vectorize(lambda x: fmpq(*float(x).as_integer_ratio()), [object])(matrix)


def laplacian(L):
    """Its diagonal is the exact sum of its weights."""
    L = rational(L)
    return L - np.diag(L.sum(axis=1))


def solved(E, X):
    return np.array(fmpq_mat(E.tolist()).solve(fmpq_mat(X.tolist())).tolist(), object)


def equations(model):
    F, H, n = rational(model.F), rational(model.H), model.nodes
    if isinstance(model, m.PositiveNetwork):
        masses = rational(model.masses)[0][:, None]
        return -rational(model.L) / masses, F / masses, H
    L, I = laplacian(model.L), np.eye(n, dtype=int).astype(object)
    if isinstance(model, m.SecondOrderNetwork):
        O, D, moving = 0 * I, rational(model.damping), model.inertia > 0
        S, M = I[moving], np.diag(rational(model.inertia)[0])
        Lc, T, G = model.controller or (np.zeros((n, n)), np.ones(n), np.zeros(n))
        T, G, k = np.diag(rational(T)[0]), np.diag(rational(G)[0]), len(S)
        E = np.block([[S, O[:k, :k], O[:k]], [D, M @ S.T, O], [G, O[:, :k], T]])
        A = np.block([[O[:k], I[:k, :k], O[:k]], [-L, O[:, :k], G], [O, O[:, :k], -laplacian(Lc)]])
        B, C = np.vstack([0 * F[:k], F, 0 * F]), np.hstack([H, 0 * H[:, :k], 0 * H])
        size = n + k + n * bool(model.controller)
        return solved(E[:size, :size], A[:size, :size]), solved(E[:size, :size], B[:size]), C[:, :size]
    agents = model.agents if isinstance(model, m.HeterogeneousNetwork) else [model.agent] * n
    parts, masses = [[rational(x) for x in (a.A, a.B, a.C)] for a in agents], rational(model.masses)[0]
    rows = [
        [-L[i, j] / masses[i] * (B @ C) + (A if i == j else 0) for j, (_, _, C) in enumerate(parts)]
        for i, (A, B, _) in enumerate(parts)
    ]
    B = np.vstack([np.kron(F[[i]] / masses[i], B) for i, (_, B, _) in enumerate(parts)])
    return np.block(rows), B, np.hstack([np.kron(H[:, [j]], C) for j, (_, _, C) in enumerate(parts)])


def fractions(model, rounded):
    """The decaying poles, each with its matrix of residues as one row. They must be simple.

    If `rounded`, only the rounding of the diagonal keeps the least pole from 0, and it lasts.
    """
    A, B, C = (fmpq_mat(x.tolist()) for x in equations(model))
    whole, markov = A.charpoly(), []
    for _ in range(n := A.nrows()):
        markov.append((C * B).entries())
        B = A * B
    tops = [(whole * fmpq_poly(list(entry[::-1]))).right_shift(n) for entry in zip(*markov, strict=True)]
    common = reduce(fmpq_poly.gcd, tops, whole)
    bottom, tops = whole // common, [acb_poly(top // common) for top in tops]
    lasting = bottom.gcd(bottom(fmpq_poly([0, -1])))
    roots = (bottom // lasting).complex_roots()
    if rounded:
        least = min(abs(pole).mid() for pole, _ in whole.complex_roots())
        roots = [root for root in roots if abs(root[0]) > least * 1.000001]
    assert all(count == 1 and pole.real < 0 for pole, count in roots)
    slope = acb_poly(bottom.derivative())
    return [(pole.mid(), [(top(pole) / slope(pole)).mid() for top in tops]) for pole, _ in roots]


def h2(terms):
    residues = acb_mat([row for _, row in terms])
    products = residues * residues.transpose()
    pairs = (-products[i, j] / (p + q) for i, (p, _) in enumerate(terms) for j, (q, _) in enumerate(terms))
    return float(abs(sum(pairs, acb(0)).real.mid()).sqrt())


def peak(terms, shape):
    residues = acb_mat([row for _, row in terms])

    def gain(frequency):
        response = acb_mat([[1 / (acb(0, frequency) - pole) for pole, _ in terms]]) * residues
        return np.linalg.norm(np.array([complex(x) for x in response.entries()]).reshape(shape), 2)

    best = gain(arb(0))
    sizes = np.abs([complex(pole) for pole, _ in terms])
    grids = [(arb(0), np.exp(np.arange(np.log(sizes.min()) - 4, np.log(sizes.max()) + 2, 0.15)))]
    grids += [
        (p.imag, -float(p.real) * np.sinh(np.linspace(-4, 4, 33))) for p, _ in terms if p.imag > -p.real
    ]
    for centre, grid in grids:
        gains = np.array([gain(centre + t) for t in grid])
        best = max(best, *gains)
        for k in np.flatnonzero(gains[1:-1] > np.maximum(gains[:-2], gains[2:]).clip(0.9 * best)):
            found = minimize_scalar(
                lambda t, c=centre, g=grid[k : k + 3]: -gain(c + g[0] + t * (g[2] - g[0])),
                bounds=(0, 1),
                options={"xatol": 1e-7},
            )
            best = max(best, -found.fun)
    return best


def true_errors(full, reduced=None):
    """The H2 and H∞ norms of the difference of the decaying parts."""
    with ctx.workprec(BITS):
        rounded = isinstance(full, m.PositiveNetwork) and any(
            np.all(abs(full.A.sum(axis)) <= 1e-14 * abs(full.A).sum(axis)) for axis in (0, 1)
        )
        terms = fractions(full, rounded)
        terms += [(pole, [-x for x in row]) for pole, row in fractions(reduced, rounded)] if reduced else []
        if not terms or (error := h2(terms)) < 1e-60:
            return 0.0, 0.0
        return error, peak(terms, (full.H.shape[0] * full.ports, full.F.shape[1] * full.ports))
