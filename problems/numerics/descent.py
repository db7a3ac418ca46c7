"""Gradient descent over positive numbers."""

from collections.abc import Callable

import numpy as np
import scipy.optimize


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
        options={"maxiter": steps, "maxcor": 20, "ftol": 1e-10, "gtol": 1e-7},
    )
    return np.exp(found.x)
