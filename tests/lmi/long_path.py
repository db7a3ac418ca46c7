"""A large problem for a process of its own, whose peak memory is then that of this problem."""

import cvxpy as cp
import networkx as nx
import scipy.sparse as sp

import lmi
from reduction.benchmark.runs import peak_megabytes


def on_a_long_path(n):
    L = sp.csr_array(nx.laplacian_matrix(nx.path_graph(n)), dtype=float)
    P, gain, t = cp.Variable((n, n), diag=True, name="P"), lmi.matrix("Y", L[:, 1:]), cp.Variable(name="t")
    problem = lmi.minimize(
        cp.trace(P) + cp.sum(cp.abs(gain)) + t,
        decay=L + (P + P.T) / 2 - sp.eye_array(n) / 10 >> 0,
        positive=lmi.psd(lmi.blocks([[P, 0], [t]], sizes=[n, n])),
        least=gain >= abs(L[:, 1:]) / n,
        most=gain <= 1,
    )
    solution = lmi.solve(problem, tolerance=1e-5, progress=False)
    points = solution.candidate, {**solution.candidate, "P": 0.9 * solution["P"]}
    margins = [min(lmi.check(problem, point).values()) for point in points]
    return solution.objective, margins, str(problem) + str(solution) + lmi.latex(problem), peak_megabytes()
