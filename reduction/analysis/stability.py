"""Semistability and synchronization."""

import numpy as np

from problems.numerics import dense
from reduction.analysis.choice import linear
from reduction.analysis.context import Context
from reduction.errors import InputError
from reduction.networks.arrays import MatrixLike, real_array
from reduction.networks.foreign import SystemLike, dense_system, is_system, require_linear
from reduction.networks.model import Model, require_model


def synchronizes(network: Model) -> bool:
    """Whether the nodes of each component of a linear network converge to one another, from any start."""
    return linear(
        require_linear(require_model(network), "the synchronization test"), Context()
    ).synchronizes()


def is_semistable(system: SystemLike | MatrixLike) -> bool:
    """Whether every free motion has a limit, for anything that `h2_norm` takes or for the matrix A of ẋ = Ax."""
    if isinstance(system, Model):
        return linear(require_linear(system, "the semistability test"), Context()).is_semistable()
    A = dense_system(system)[0] if is_system(system) else np.atleast_2d(real_array("A", system))
    if A.ndim != 2 or A.shape != A.T.shape:
        raise InputError(f"A has shape {A.shape}; it must be square")
    return dense.is_semistable(A)
