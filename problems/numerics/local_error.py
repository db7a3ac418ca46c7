"""The error system of a clustered network of single integrators, cut down to what one convex step needs."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from problems.numerics.graph import spectrum
from problems.numerics.weighted_error import WeightedError

_UNREACHED = 1e-6  # of the cross Gramian: smaller directions would only make the inequality singular


class LocalError(NamedTuple):
    """The error system at given weights, with time, inputs and outputs scaled to sizes near 1.

    The full model is projected on the range of its cross Gramian with the reduced one. That leaves it no more
    states than the reduced one has, and keeps the gradient of the error, whatever the size of the network.
    """

    A: np.ndarray
    E: np.ndarray  # picks the reduced network's modes
    rates: np.ndarray  # of those modes
    edge_vectors: np.ndarray  # their dynamics are −Σ ratioₖeₖeₖᵀ, in these columns eₖ
    input_gram: np.ndarray  # BBᵀ
    output_gram: np.ndarray  # EᵀCᵀCE
    gramian: np.ndarray  # the observability Gramian times E
    cost: float  # the squared error

    @classmethod
    def of(cls, error: WeightedError, input_modes: np.ndarray, ratio: np.ndarray) -> "LocalError":
        weights = error.edges.weights * ratio
        mu, V = spectrum(error.edges._replace(weights=weights).laplacian(), error.masses)
        unit = np.sqrt(mu[0] * mu[-1])
        full, mu = error.eigenvalues / unit, mu / unit
        inputs, kernel = error.cross_inputs @ V, 1 / (full[:, None] + mu)
        U = scipy.linalg.orth(inputs * kernel, _UNREACHED)
        kept, rotation = np.linalg.eigh(U.T * full @ U)
        U = U @ rotation
        BB = np.block([[U.T @ input_modes @ U, U.T @ inputs], [inputs.T @ U, V.T @ error.input_gram @ V]])
        CC = V.T @ error.output_gram @ V
        Q = np.vstack([-U.T @ (error.cross_outputs @ V * kernel), CC / (mu[:, None] + mu)])
        driven, seen = (np.linalg.norm(matrix, 2) or 1.0 for matrix in (BB, Q))
        return cls(
            -np.diag(np.r_[kept, mu]),
            np.eye(len(Q))[:, len(kept) :],
            mu,
            (error.edges.gradient() @ V).T / np.sqrt(unit),
            BB / driven,
            CC / seen,
            Q / seen,
            float(error.value(weights) * unit / driven / seen),
        )
