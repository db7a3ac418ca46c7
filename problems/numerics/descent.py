"""Gradient descent over positive numbers."""

from collections.abc import Callable, Iterable

import numpy as np
import scipy.linalg
import scipy.optimize

_FLAT_VALUE = 1e-10  # the squared error is a difference of squares, and has no more digits
_FLAT_SLOPE = 1e-7  # the same for its gradient
_WALL = 10.0  # times the start: a finite cost, where synchronization is lost, sends a line search back
_SEARCH_STEPS, _KEPT_STEPS = 15, 20
_STRIDE = 2.0  # a longer move of the logarithms can strand a weight near zero, where its slope vanishes


def descend_on_logarithms(
    value_and_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]],
    ratio: np.ndarray,
    steps: int,
    reach: float,
    cautious: bool = False,
) -> np.ndarray:
    """A run of L-BFGS on the logarithms of the ratios, which keeps them between e^−reach and e^reach.

    A `cautious` run also stays within a stride of its start.
    """
    scale = value_and_gradient(ratio)[0]
    if not 0 < scale < np.inf:
        return ratio

    def objective(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = value_and_gradient(np.exp(logarithms))
        return (value / scale, gradient * np.exp(logarithms) / scale) if value < np.inf else (_WALL, gradient)

    stride = _STRIDE if cautious else np.inf
    found = scipy.optimize.minimize(
        objective,
        np.log(ratio),
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(*np.clip(np.add.outer([-stride, stride], np.log(ratio)), -reach, reach)),
        options={
            "maxiter": steps,
            "maxfun": 2 * steps + 10,
            "maxcor": 20,
            "ftol": _FLAT_VALUE,
            "gtol": _FLAT_SLOPE,
        },
    )
    return np.exp(found.x)


def search_along_steps(
    value_and_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]],
    ratio: np.ndarray,
    proposed: np.ndarray,
    earlier: Iterable[np.ndarray],
    reach: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The best ratios along the step to the `proposed` ones and along the `earlier` steps, and the steps now taken.

    Convex steps point the right way, but they are short, and they zigzag. This lengthens the last one, and lets
    the earlier ones correct it. A step is a change of the logarithms, which stay between −reach and reach.
    """
    earlier = list(earlier)[-_KEPT_STEPS:]
    basis = scipy.linalg.orth(np.column_stack([*earlier, proposed / ratio - 1]))
    scale = value_and_gradient(ratio)[0]
    if not (0 < scale < np.inf and basis.size):
        return ratio, np.array(earlier)

    def moved(lengths: np.ndarray) -> np.ndarray:
        return np.clip(np.log(ratio) + basis @ lengths, -reach, reach)

    def objective(lengths: np.ndarray) -> tuple[float, np.ndarray]:
        logarithms = moved(lengths)
        value, gradient = value_and_gradient(np.exp(logarithms))
        slope = (gradient * np.exp(logarithms) * (np.abs(logarithms) < reach)) @ basis
        return min(value / scale, _WALL), slope / scale

    found = scipy.optimize.minimize(
        objective,
        np.zeros(basis.shape[1]),
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(-_STRIDE, _STRIDE),
        options={"maxiter": _SEARCH_STEPS, "ftol": _FLAT_VALUE, "gtol": _FLAT_SLOPE},
    )
    return np.exp(moved(found.x)), np.array([*earlier, moved(found.x) - np.log(ratio)])
