"""Many small least-squares problems over the simplex, all with the same matrix."""

import numpy as np

_RIDGE = 1e-13  # of the matrix: keeps dependent columns from making a face singular
_OPTIMAL = 1e-11  # of the matrix: a column whose slope is less steep adds nothing but rounding


def least_on_simplex(gram: np.ndarray, pull: np.ndarray, start: int) -> np.ndarray:
    """For each row c of `pull`, the x ≥ 0 with sum 1 of least xᵀ·gram·x − 2cᵀx, from the vertex `start`.

    This is Wolfe's active-set method (1976), on all rows at once. Every iterate is feasible, and none is worse
    than the one before.
    """
    count, scale = len(gram), gram.diagonal().max() or 1.0
    gram, pull = gram / scale + _RIDGE * np.eye(count), pull / scale
    x = np.zeros(pull.shape)
    x[:, start] = 1
    rows, settled = np.arange(len(x)), np.ones(len(x), bool)
    for _ in range(4 * count + 10):
        # A row that is best on its face takes on the steepest column, or is done.
        slopes = x[rows] @ gram - pull[rows]
        going = ~settled | (slopes.min(axis=1) < np.sum(slopes * x[rows], axis=1) - _OPTIMAL)
        rows, slopes, settled = rows[going], slopes[going], settled[going]
        if not rows.size:
            break
        now = x[rows]
        face = now > 0
        face[np.flatnonzero(settled), slopes[settled].argmin(axis=1)] = True
        aim = _least_on_planes(gram, pull[rows], face)
        reach = np.divide(now, now - aim, out=np.full(now.shape, np.inf), where=aim < 0)
        length, settled = np.minimum(reach.min(axis=1, keepdims=True), 1.0), aim.min(axis=1) >= 0
        x[rows] = np.where(reach <= length, 0.0, np.maximum(now + length * (aim - now), 0.0))
        rows, settled = rows[length[:, 0] > 0], settled[length[:, 0] > 0]
    return x / x.sum(axis=1, keepdims=True)


def _least_on_planes(gram: np.ndarray, pull: np.ndarray, face: np.ndarray) -> np.ndarray:
    """With sum 1, any signs, and zeros off each row's face."""
    found, sizes = np.zeros(pull.shape), face.sum(axis=1)
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)[:, None]
        columns = np.nonzero(face[rows[:, 0]])[1].reshape(-1, size)
        system, sides = np.ones((len(rows), size + 1, size + 1)), np.ones((len(rows), size + 1, 1))
        system[:, :-1, :-1], system[:, -1, -1] = gram[columns[:, :, None], columns[:, None]], 0
        sides[:, :-1, 0] = pull[rows, columns]
        found[rows, columns] = np.linalg.solve(system, sides)[:, :-1, 0]
    return found
