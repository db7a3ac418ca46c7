"""§3.2: edge Gramians of trees with passive agents and M = I."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from problems.gramians import Gramian
from reduction.theorems.claim import Sides, Truth, bound, holds, identity, stated
from reduction.theorems.generators import Networks
from reduction.theorems.instance import Instance
from reduction.theorems.survey.projection import storage
from reduction.theorems.survey.tolerances import ROUNDING, SOLVED

TREES = Networks(graph="tree", agents="passive")


def _edges(x: Instance) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """R, W and the edge Laplacian RᵀRW."""
    tails, heads = np.nonzero(np.triu(x.L, 1))
    R, W = np.eye(x.n)[:, tails] - np.eye(x.n)[:, heads], np.diag(-x.L[tails, heads])
    return R, W, R.T @ R @ W


def _gramians(x: Instance, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least diagonal X and Y. `observed` stands in Y's inequality: Hᵀ, or the printed F."""
    R, W, L_e = _edges(x)
    X = x.solve(Gramian(-L_e, R.T @ x.F, "diagonal"))["P"]
    return X, x.solve(Gramian(-L_e.T, W @ R.T @ observed, "diagonal"))["P"]


def _are_gramians(x: Instance, observed: np.ndarray) -> bool:
    (R, W, L_e), (A, B, C), K = _edges(x), x.network.agent.matrices, storage(x)
    X, Y = _gramians(x, observed)
    dynamics = np.kron(np.eye(x.n - 1), A) - np.kron(L_e, B @ C)

    def satisfies(product: np.ndarray, ports: np.ndarray) -> bool:
        excess = np.linalg.eigvalsh(product + product.T + ports @ ports.T)[-1]
        return excess <= SOLVED * np.linalg.norm(product) + ROUNDING

    reached = satisfies(dynamics @ np.kron(X, np.linalg.inv(K)), np.kron(R.T @ x.F, B))
    return reached and satisfies(np.kron(Y, K) @ dynamics, np.kron(x.H @ R @ W, C).T)


def _printed_error_and_bound(x: Instance) -> tuple[float, float]:
    (R, _, L_e), (X, Y) = _edges(x), _gramians(x, x.F)
    importance = np.sqrt(np.abs(np.diag(X) * np.diag(Y)))
    merged = np.argsort(importance)[: x.n - x.r]
    cells = connected_components(R[:, merged] @ R[:, merged].T != 0)[1]
    return x.hinf_error(x.network.project(cells)), 2 * (np.diag(np.linalg.inv(L_e)) * importance)[
        merged
    ].sum()


@identity(Networks(graph="tree", weights="badly-scaled"), source="§3.2")
def edge_laplacian(x: Instance) -> Sides:
    """The eigenvalues of a tree's edge Laplacian RᵀRW are the nonzero ones of L."""
    return np.sort(np.linalg.eigvals(_edges(x)[2])) / x.eigenvalues, np.ones(x.n - 1)


@holds(TREES, source="Lemma 4")
def tree_lemma(x: Instance) -> Truth:
    """With −LₑX − XLₑᵀ + RᵀFFᵀR ⪯ 0 and −LₑᵀY − YLₑ + WRᵀHᵀHRW ⪯ 0, X⊗K⁻¹ and Y⊗K are generalized Gramians."""
    return _are_gramians(x, x.H.T)


@holds(TREES, source="Lemma 4", corrected_by="tree-lemma")
def tree_lemma_printed(x: Instance) -> Truth:
    """With −LₑᵀY − YLₑ + WRᵀFFᵀRW ⪯ 0, Y⊗K is a generalized observability Gramian of the dual edge system."""
    return _are_gramians(x, x.F)


@bound(TREES, source="Theorem 4")
def tree_bound(x: Instance) -> Sides:
    """Contracting the edges of least ξᵢηᵢ has an H∞ error of at most 2 Σ [Lₑ⁻¹]ᵢᵢ √(ξᵢηᵢ) over those edges."""
    result = x.reduce("tree")
    return x.hinf_error(result.network), stated(result.hinf.bound)


@bound(TREES, source="Theorem 4", corrected_by="tree-bound")
def tree_bound_printed(x: Instance) -> Sides:
    """The same bound holds with the ηᵢ of the printed lemma, which has FFᵀ for HᵀH."""
    return _printed_error_and_bound(x)
