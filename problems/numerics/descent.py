"""Gradient descent over positive numbers."""

from collections.abc import Callable

import numpy as np
import scipy.optimize

_FLAT_VALUE = 1e-10  # the squared error is a difference of squares, and has no more digits
_FLAT_SLOPE = 1e-7  # the same for its gradient


def descend_on_logarithms(
    value_and_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]],
    ratio: np.ndarray,
    steps: int,
    reach: float,
) -> np.ndarray:
    """A run of L-BFGS on the logarithms of the ratios, which keeps them between e^−reach and e^reach."""
    scale = value_and_gradient(ratio)[0]
    if not 0 < scale < np.inf:
        return ratio

    def objective(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = value_and_gradient(np.exp(logarithms))
        # A finite wall, where synchronization is lost, sends the line search back.
        return (value / scale, gradient * np.exp(logarithms) / scale) if value < np.inf else (10.0, gradient)

    found = scipy.optimize.minimize(
        objective,
        np.log(ratio),
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(-reach, reach),
        options={"maxiter": steps, "maxcor": 20, "ftol": _FLAT_VALUE, "gtol": _FLAT_SLOPE},
    )
    return np.exp(found.x)
