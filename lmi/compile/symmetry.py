"""Refuse a matrix that must be symmetric and is not. CVXPY would take a part of it, or add an equality."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from lmi.model.declaration import Declaration, substituted
from lmi.model.expressions import Expression, dense, nodes, term_size

_SYMMETRIC = 1e-9  # of the largest entry: data computed as symmetric differ from their transpose by less
_SUM_ROUNDING = 1e-13  # of the terms: what rounding leaves when they cancel
# Functions of a symmetric matrix, and which of their arguments that is. lambda_min is built from lambda_max.
_ARGUMENTS = (
    dict.fromkeys(["lambda_max", "lambda_sum_largest", "log_det", "tr_inv", "von_neumann_entr"], (0,))
    | dict.fromkeys(["psd_wrap", "nsd_wrap", "symmetric_wrap", "hermitian_wrap"], (0,))
    | {"MatrixFrac": (1,), "QuadForm": (1,), "quantum_rel_entr": (0, 1), "OpRelEntrConeQuad": (0, 1, 2)}
)
_EQUATED = ("lambda_max", "lambda_sum_largest", "MatrixFrac")


def require_symmetry(declared: Declaration) -> dict[int, Expression]:
    """Returns, by their place, the arguments of functions that must still be equated with their transposes.

    Those would be symmetric if their square variables were, which is how CVXPY reads lambda_max(X) for a plain X.
    """
    matrices = [entry for entry in _matrices(declared) if entry[1].size > 1]
    point = _random_values(declared.variables.values(), seed=0)
    skews = _skews([matrix for _, matrix, _ in matrices], point)
    loose = {place: matrices[place][1] for place, skew in enumerate(skews) if skew is not None}
    if not loose:
        return loose
    square = {v: x + x.T for v, x in point.items() if v.shape == v.shape[:1] * 2 and not v.is_complex()}
    for place, remaining in zip(loose, _skews([*loose.values()], point | square), strict=True):
        what, matrix, of_function = matrices[place]
        if remaining is not None or not of_function or matrix.is_complex():
            raise _refusal(what, skews[place], matrix.is_complex())
    return loose


def _skews(matrices: list[Expression], point: dict[Any, np.ndarray]) -> list[Any]:
    """None for each affine matrix that is symmetric, or Hermitian, at zero and at this random point."""
    if not matrices:
        return []
    with substituted({variable: 0 * value for variable, value in point.items()}):
        constants = [dense(matrix.value) for matrix in matrices]
    with substituted(point):
        return [*map(_skew, matrices, constants)]


def _skew(matrix: Expression, constant: np.ndarray) -> np.ndarray | None:
    for part, noise in ((constant, 0.0), (dense(matrix.value) - constant, np.abs(constant).max())):
        skew = np.abs(part - part.T.conj())
        if skew.max() <= _SYMMETRIC * np.abs(part).max():
            continue
        if skew.max() > _SUM_ROUNDING * max(noise, 0.0 if part is constant else term_size(matrix)):
            return skew
    return None


def always_symmetric(declared: Declaration) -> bool:
    """Whether the matrices are symmetric whatever values the parameters take, given that they are affine in them."""
    try:
        with substituted(_random_values(declared.parameters.values(), seed=1)):
            return not require_symmetry(declared)
    except ValueError:
        return False


def marked_symmetric(node: Any) -> Any:
    """The expression or constraint, with each matrix that had to be symmetric marked as such.

    Otherwise CVXPY equates the matrix with its transpose. Those equalities hold only rounding, which would be
    scaled up and then obeyed.
    """
    import cvxpy as cp

    if not any(type(part).__name__ in _EQUATED for part in nodes(node)):
        return node
    arguments = [*map(marked_symmetric, node.args)]
    if type(node).__name__ in _EQUATED and not node.is_constant():
        matrix = arguments[-1]
        arguments[-1] = (cp.hermitian_wrap if matrix.is_complex() else cp.symmetric_wrap)(matrix)
    return node.copy(arguments)


def _matrices(declared: Declaration) -> Iterator[tuple[str, Expression, bool]]:
    """Each with its description, and whether it is a function's argument. The innermost come first."""
    for where, body in declared.bodies():
        for node in reversed([*nodes(body)]):
            for position in _ARGUMENTS.get(kind := type(node).__name__, ()):
                yield f"in {where}, the matrix given to {kind}", node.args[position], True
    for name, constraint in declared.constraints.items():
        if constraint.matrix is not None:
            yield f"constraint {name!r}", constraint.matrix, False


def _random_values(leaves: Iterable[Any], seed: int) -> dict[Any, np.ndarray]:
    random, values = np.random.default_rng(seed), {}
    for leaf in leaves:
        value = random.standard_normal(leaf.shape)
        if leaf.is_complex():
            value = value * (not leaf.is_imag()) + 1j * random.standard_normal(leaf.shape)
        if leaf.attributes["diag"]:
            value = np.diag(np.diag(value))
        elif leaf.ndim == 2 and leaf.is_hermitian():
            value = value + value.T.conj()
        elif leaf.ndim == 2 and leaf.is_symmetric():
            value = value + value.T
        values[leaf] = np.asarray(value)
    return values


def _refusal(what: str, skew: np.ndarray, is_complex: bool) -> ValueError:
    row, column = np.unravel_index(skew.argmax(), skew.shape)[-2:]
    entries = f"entries ({row}, {column}) and ({column}, {row})"
    if is_complex:
        return ValueError(
            f"{what} is not Hermitian: {entries} are not conjugate. "
            "Write .H for .T, declare variables with hermitian=True, or use lmi.blocks"
        )
    return ValueError(
        f"{what} is not symmetric: {entries} differ. "
        "Check the transposes, declare variables with symmetric=True, or use lmi.blocks"
    )
