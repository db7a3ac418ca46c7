"""A quadratic form as a sum of squares.

CVXPY drops the eigenvalues below 2·10⁻¹⁰ of the largest, and calls a form semidefinite if it is within 10⁻¹⁰ of one.
Here only the rounding of each variable's own entries is dropped, and the sign is that of the data.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lmi.compile.affine import Affine, concatenate, embedded
from lmi.compile.builder import ConeBuilder
from lmi.compile.numbers import Unprovable, rounded
from lmi.model.atoms import arguments

_EPSILON = float(np.finfo(float).eps)
_ROUNDING = 100 * _EPSILON  # for each row: what computing a semidefinite matrix may leave of its zeros
_LEAST_SPARSE = 100  # rows; a smaller matrix is factorized as a dense one
_SPARSE = 0.1  # and so is one with a larger share of entries


def quadratic_form(cones: ConeBuilder, node: Any, x: Affine, P: Affine) -> Affine:
    x, P = x.column, ((P + P.T.conj()) * 0.5).merged()
    if x.is_complex or P.is_complex:
        x, nothing = concatenate([x.real, x.imag]), cones.constant(sp.coo_array(P.shape))
        P = (
            embedded(P)
            if P.is_complex
            else concatenate([concatenate([P, nothing], 1), concatenate([nothing, P], 1)])
        )
    P = P.merged()
    matrix = sp.csr_array((rounded(P.coefficient), P.coordinates), P.shape)
    sign = cones.form_signs[id(node)] = int(np.sign(matrix.diagonal().sum()))
    if not matrix.count_nonzero():
        return cones.constant(0.0)
    if cones.exact:
        pivots, lines = _eliminated((P * sign).data() if sign else P.data())
        squares = cones.new((len(pivots),))
        cones.squares_below(cones.constant(lines) @ x, squares, cones.constant(1.0))
        return (squares * cones.constant(pivots)).sum() * sign
    if not sign or (root := _root(sign * matrix)) is None:
        raise ValueError(
            "the matrix of a quad_form is indefinite by more than its rounding, so the form is not convex. "
            "If it is meant to be RᵀR, write sum_squares(R @ x)"
        )
    cones.squares_below((cones.constant(root) @ x).T, cones.constant(1.0), t := cones.new())
    return t * sign


def _eliminated(P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positive d and rows lᵢ with xᵀPx = Σ dᵢ(lᵢx)², exactly."""
    pivots, lines = [], []
    for i in range(len(P)):
        if any(P[i]):
            if not P[i, i] > 0:
                raise Unprovable("the matrix of a quad_form is not exactly semidefinite; use sum_squares")
            pivots.append(P[i, i])
            lines.append(P[i] / P[i, i])
            P = P - np.outer(P[i], lines[-1])
    return np.array(pivots), np.array(lines)


def _root(P: sp.csr_array) -> Any:
    """R with RᵀR = P to rounding, or None."""
    side, diagonal = P.shape[0], P.diagonal()
    # A row that is all rounding, beside a diagonal that is not positive, stands for a row of zeros.
    noise = _ROUNDING * side * diagonal.max()
    void = np.flatnonzero(diagonal <= 0)
    if void.size and (
        abs(P[void]).max() > noise
        or np.any(-diagonal[void] >= abs(P[void]).sum(axis=1), where=diagonal[void] < 0)
    ):
        return None
    used = np.flatnonzero(diagonal > 0)
    units = sp.diags_array(diagonal[used] ** -0.5)
    unit = sp.csc_array(units @ P[used][:, used] @ units)
    back = sp.csr_array((np.sqrt(diagonal[used]), (np.arange(len(used)), used)), (len(used), side))
    root = _sparse_root(unit) if side >= _LEAST_SPARSE and unit.nnz < _SPARSE * side**2 else None
    root = _dense_root(unit.toarray()) if root is None else root
    return None if root is None else root @ back


def _dense_root(P: np.ndarray) -> np.ndarray | None:
    factor, order, rank, _ = scipy.linalg.lapack.dpstrf(P, tol=4 * _EPSILON * len(P))
    root = np.triu(factor)[:rank, np.argsort(order)]
    return root if np.abs(P - root.T @ root).max() <= _ROUNDING * len(P) else None


def _sparse_root(P: sp.csc_array) -> sp.csr_array | None:
    """A shift as small as rounding lets a singular matrix, such as a Laplacian, pass without pivoting."""
    import qdldl

    identity = sp.eye_array(P.shape[0], format="csc")
    try:
        lower, pivots, order = qdldl.Solver(sp.csc_matrix(P + 4 * _EPSILON * identity)).factors()
    except (RuntimeError, ValueError):
        return None
    if pivots.min() <= 0:
        return None
    return sp.csr_array(sp.diags_array(np.sqrt(pivots)) @ (lower + identity).T @ identity[order])


def curvature(
    node: Any, signs: Mapping[int, int], known: dict[int, tuple[Any, bool, bool]]
) -> tuple[bool, bool]:
    """Whether a node is convex and whether it is concave by CVXPY's rules, given the true `signs` of its forms."""
    if id(node) not in known:
        if not node.args or node.is_constant():
            convex = concave = True
        elif not hasattr(node, "is_atom_convex"):
            convex, concave = node.is_convex(), node.is_concave()
        else:
            if (sign := signs.get(id(node))) is not None:
                convex, concave = sign >= 0, sign <= 0
            elif hasattr(node, "f_recession"):  # a perspective
                convex, concave = curvature(arguments(node)[1], signs, known)
            else:
                convex, concave = node.is_atom_convex(), node.is_atom_concave()
            for place, argument in enumerate(node.args):
                up, down = curvature(argument, signs, known)
                if not (up and down):
                    rises, falls = node.is_incr(place), node.is_decr(place)
                    convex &= bool((up and rises) or (down and falls))
                    concave &= bool((down and rises) or (up and falls))
        known[id(node)] = node, convex, concave
    return known[id(node)][1:]
