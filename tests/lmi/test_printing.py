from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import lmi
from lmi.bank import ENTRIES, plants


@dataclass(frozen=True)
class Gain(lmi.Problem):
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray

    def declare(self):
        A, B, C = self.A, self.B, self.C
        K, gamma = lmi.symmetric("K", A.shape[0]), cp.Variable(name="gamma")
        matrix = lmi.blocks([[A.T @ K + K @ A + C.T @ C, K @ B], [-gamma]])
        return lmi.minimize(gamma, bounded_real=lmi.nsd(matrix), storage=lmi.psd(K, strict=True))


def test_a_problem_reads_like_its_paper():
    problem = Gain(*plants.random_plant(3))
    assert "bounded_real:  [Aᵀ K + K A + Cᵀ C, K B; (K B)ᵀ, −gamma I] ⪯ 0" in str(problem)
    latex = lmi.latex(problem)
    assert r"\text{minimize} \quad & \gamma" in latex and r"K \succ 0 && \mathrm{storage}" in latex
    assert r"\begin{bmatrix} A^{\top} K + K A + C^{\top} C & K B \\" in latex
    assert problem._repr_latex_() == f"$${latex}$$"


def test_data_without_names_are_numbered_and_signs_are_kept():
    x, A = cp.Variable(2, name="x"), np.array([[1.0, 2], [3, 4]])
    P = lmi.symmetric("P", 2, "diagonal")
    program = lmi.maximize(
        -cp.norm(x - A @ x) - 2 * (x[0] + x[1]),
        decay=A.T @ P + P @ A << 0,
        above=lmi.psd(P - (np.eye(2) + cp.diag(x))),
        least=x >= 1,
    )
    assert repr(program).splitlines() == [
        "maximize    −‖x − M1 x‖_2 − 2 (x[0] + x[1])",
        "subject to  decay:  M1ᵀ P + P M1 ⪯ 0",
        "            above:  P − (I + diag(x)) ⪰ 0",
        "            least:  x ≥ 1",
        "over        x (2), P (2 × 2)",
        "with data   M1 (2 × 2)",
    ]
    assert "minimize   tr(M1 P)" in repr(lmi.minimize(cp.trace(A @ P)))
    assert "malformed" in repr(lmi.feasible(wrong=True))


def test_names_stay_text():
    latex = lmi.latex(lmi.feasible(**{r"$\input{x}_<b>": cp.Variable(name="100%") >= 0}))
    assert r"\mathrm{100\%}" in latex and r"\mathrm{\$\backslash input\{x\}\_{<}b{>}}" in latex


def test_a_large_problem_is_described_and_not_built():
    assert "5000 × 5000" in str(Gain(sp.eye_array(5000), None, None))


def test_every_problem_of_the_bank_prints():
    for entry in ENTRIES.values():
        latex = lmi.latex(program := entry.build())
        assert latex.count("{") == latex.count("}") and "over" in repr(program)
