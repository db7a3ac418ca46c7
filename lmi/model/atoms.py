"""What CVXPY's atoms mean: their arguments, their domains and their values.

CVXPY's own values are used wherever they are those of the function as it was written.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.special

WRAPS = [
    f"{kind}_wrap" for kind in ("nonneg", "nonpos", "psd", "nsd", "symmetric", "hermitian", "skew_symmetric")
]
# Functions of a symmetric or Hermitian matrix, which is their last argument. lambda_min is built from lambda_max.
SPECTRAL = ("lambda_max", "lambda_sum_largest", "log_det", "tr_inv", "von_neumann_entr", "MatrixFrac")
_SEMIDEFINITE_DOMAIN = SPECTRAL[2:]
_NONNEGATIVE_DOMAIN = dict.fromkeys(["log", "entr", "xexp", "GeoMean"], (0,)) | {
    "kl_div": (0, 1),
    "rel_entr": (0, 1),
    "quad_over_lin": (1,),
}
_LEAST_DIVISOR = float(np.finfo(float).tiny)


def kind_of(node: Any) -> str:
    """The name of the node's class. CVXPY's approximations of powers are the powers themselves here."""
    name = type(node).__name__
    return name.removesuffix("Approx")


def arguments(node: Any) -> list[Any]:
    """All that a node is a function of. CVXPY keeps some of that outside `args`."""
    kind = kind_of(node)
    if kind == "huber":
        return [*node.args, node.M]
    if kind == "Power":
        return [*node.args, node.p]
    if kind in ("PowCone3D", "PowConeND"):
        return [*node.args, node.alpha]
    if kind == "perspective":
        return [node.args[0], node.f]
    if kind == "GeoMean":
        return [node.domain[0].args[1]]  # the entries that have a weight, with a row for each weight
    return node.args


def axes_of(node: Any) -> list[int]:
    """The axes of its first argument over which an atom acts."""
    count, axis = len(node.args[0].shape), getattr(node, "axis", None)
    return (
        [*range(count)]
        if axis is None or not count
        else [own % count for own in np.atleast_1d(axis).tolist()]
    )


def takes_any_sign(node: Any, power: float) -> bool:
    """CVXPY defines xᵖ for negative x only if p is 0, 1, 2, 4, 8 and so on, or with `approx=False` any even p."""
    if power < 0 or power % 1:
        return False
    return power < 2 or math.log2(power).is_integer() or (type(node).__name__ == "Power" and power % 2 == 0)


def domain(node: Any, values: list[Any]) -> dict[int, float | None]:
    """For each restricted argument, the least value of its entries, or None if it must be semidefinite."""
    kind = kind_of(node)
    if kind in _SEMIDEFINITE_DOMAIN:
        return {len(values) - 1: None}
    if kind == "Power":
        return {} if node.is_constant() or takes_any_sign(node, float(values[1])) else {0: 0.0}
    if kind == "Pnorm":
        return {0: 0.0} if node.original_p < 1 else {}
    return {0: -1.0} if kind == "log1p" else dict.fromkeys(_NONNEGATIVE_DOMAIN.get(kind, ()), 0.0)


def weights_of(node: Any) -> list[Fraction]:
    """The exponents of a geometric mean, before they are divided by their sum."""
    return [Fraction(*getattr(p, "item", lambda p=p: p)().as_integer_ratio()) for p in node.p]


def value_of(node: Any, values: list[Any]) -> np.ndarray:
    """An atom at the values of its `arguments`, which lie in its domain."""
    own = _VALUES.get(kind_of(node))
    return np.asarray(own(node, *values) if own else node.numeric(list(values))).reshape(node.shape)


def hermitian_part(M: np.ndarray) -> np.ndarray:
    return (M + M.swapaxes(-2, -1).conj()) / 2


def _equilibrated(M: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """d, w and V with M = DV diag(w) V*D. With a diagonal of ones, small eigenvalues keep their digits."""
    M = hermitian_part(M)
    roots = np.sqrt(np.where(M.diagonal().real > 0, M.diagonal().real, 1.0))
    sizes, directions = np.linalg.eigh(M / roots / roots[:, None])
    return roots, np.maximum(sizes, 0), directions


def _matrix_fraction(X: np.ndarray, M: np.ndarray) -> float:
    roots, sizes, directions = _equilibrated(M)
    along = np.abs(directions.T.conj() @ (X.reshape(len(M), -1) / roots[:, None])) ** 2
    return float(np.sum(along / np.maximum(sizes, _LEAST_DIVISOR)[:, None]))


def _log_determinant(node: Any, M: np.ndarray) -> float:
    roots, sizes, _ = _equilibrated(M)
    return float(2 * np.log(roots).sum() + np.log(sizes).sum())


def _largest_eigenvalues(M: np.ndarray, count: float) -> np.ndarray:
    return np.linalg.eigvalsh(hermitian_part(M))[..., ::-1] @ np.clip(count - np.arange(M.shape[-1]), 0, 1)


def _norm(node: Any, x: np.ndarray) -> np.ndarray:
    x, power, axes = np.abs(x), float(node.original_p), tuple(axes_of(node))
    unit = (np.max if power > 0 else np.min)(x, axes, keepdims=True)
    ratios = x / np.where(unit > 0, unit, 1.0)
    return unit * np.sum(ratios**power, axes, keepdims=True) ** (1 / power)


def _geometric_mean(node: Any, x: np.ndarray) -> np.ndarray:
    weights = np.array(weights_of(node), float)
    means = np.prod(x.reshape(len(weights), -1) ** (weights / weights.sum())[:, None], axis=0)
    return means.reshape(node.shape, order="F")


_VALUES: dict[str, Callable[..., Any]] = {
    "Power": lambda node, x, power: x ** float(power),
    "Pnorm": _norm,
    "GeoMean": _geometric_mean,
    "huber": lambda node, x, width: 2 * scipy.special.huber(width, x),
    "quad_over_lin": lambda node, x, y: (
        np.sum(np.abs(x) ** 2, tuple(axes_of(node))) / max(y.item().real, _LEAST_DIVISOR)
    ),
    "QuadForm": lambda node, x, P: np.real(x.ravel().conj() @ (P @ x.ravel())),
    "MatrixFrac": lambda node, X, M: _matrix_fraction(X, M),
    "tr_inv": lambda node, M: _matrix_fraction(np.eye(len(M)), M),
    "log_det": _log_determinant,
    "lambda_max": lambda node, M: _largest_eigenvalues(M, 1),
    "lambda_sum_largest": lambda node, M: _largest_eigenvalues(M, node.k),
    "von_neumann_entr": lambda node, M: scipy.special.entr(
        np.maximum(np.linalg.eigvalsh(hermitian_part(M)), 0)
    ).sum(),
}
