"""The Gauss–Newton matrix of the H2 error in a reduced model's weights and inputs, with its outputs at their best.

It comes from a quadrature over frequency. That only shapes the steps: the exact error judges them.
"""

import numpy as np
import scipy.sparse as sp

_LOG_STEP, _MARGIN = 0.45, 20.0  # between frequencies, and how far they reach past the poles
_AROUND_A_RESONANCE = np.array([-1.5, -0.5, 0.5, 1.5])  # in its half widths


def quadrature(poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and weights with which a sum of squared gains is near the squared H2 norm."""
    sizes, sharp = np.abs(poles), poles[poles.imag > -2 * poles.real]
    grid = np.exp(np.arange(np.log(sizes.min() / _MARGIN), np.log(sizes.max() * _MARGIN), _LOG_STEP))
    frequencies = np.unique(np.r_[grid, (sharp.imag + sharp.real * _AROUND_A_RESONANCE[:, None]).ravel()])
    weights = frequencies * np.gradient(np.log(frequencies))
    # Below the grid a response is constant, and above it falls as 1/ω.
    weights[[0, -1]] += frequencies[[0, -1]]
    return frequencies, weights / np.pi


def gauss_newton(
    responses: np.ndarray,
    weights: np.ndarray,
    patterns: sp.csr_array,
    F: np.ndarray,
    input_moves: np.ndarray,
    H: np.ndarray,
    output_moves: np.ndarray,
    ridge: float,
) -> np.ndarray:
    """JᵀJ for the coupling `patterns`, stacked, and then for each column of `input_moves` at each input.

    The outputs H follow every change along `output_moves`, as far as the `ridge` on them lets them.
    """
    (r, p), count = F.shape, len(weights)
    m = responses.shape[1] // r
    states = (responses @ np.kron(F, np.eye(m))).reshape(count, r, m * p * m) * np.sqrt(weights)[
        :, None, None
    ]
    seen = np.kron(H, np.eye(m)) @ responses
    pushes = (patterns @ states.transpose(1, 0, 2).reshape(r, -1)).reshape(-1, r, count, m, p * m)
    by_weight = -(seen @ pushes.transpose(2, 1, 3, 0, 4).reshape(count, r * m, -1))
    by_weight = by_weight.reshape(count, len(H), m, -1, p, m).transpose(3, 1, 0, 2, 4, 5)
    moved = (seen @ np.kron(input_moves, np.eye(m))) * np.sqrt(weights)[:, None, None]
    by_input = np.einsum("whaib,jk->ijhwakb", moved.reshape(count, len(H), m, -1, m), np.eye(p))
    J = np.concatenate([part.reshape(-1, count * m * p * m) for part in (by_weight, by_input)])
    J = np.ascontiguousarray(J).view(float)
    signals = np.ascontiguousarray(states.transpose(1, 0, 2)).reshape(r, -1).view(float)
    _, sizes, directions = np.linalg.svd(output_moves.T @ signals, full_matrices=False)
    J -= (J @ directions.T * (1 - np.sqrt(ridge / (sizes**2 + ridge)))) @ directions
    J = J.reshape(-1, len(H) * J.shape[1])
    return J @ J.T
