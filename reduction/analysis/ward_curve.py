"""How closely any number of cells can hold a set of points, by Ward's rule."""

import numpy as np

from reduction.clustering.ward import Ward


def scatter_by_size(
    points: np.ndarray, weights: np.ndarray, groups: np.ndarray, judged: np.ndarray | None = None
) -> np.ndarray:
    """Entry r is the root of the k-means objective of Ward's r cells; infinite if there are more groups.

    With `judged`, the cells are chosen on `points`, and the objective is that of these other coordinates.
    One chain of nearest neighbours gives every r at once. SciPy's linkage does the same, but takes no weights.
    """
    gram, mass = points @ points.T, weights.copy()
    squares = gram.diagonal()
    cost = np.maximum(squares[:, None] + squares - 2 * gram, 0) / (1 / mass[:, None] + 1 / mass)
    cost[groups[:, None] != groups] = np.inf
    np.fill_diagonal(cost, np.inf)
    centres = None if judged is None else Ward(judged, weights, np.arange(len(judged)))
    merges, chain, open_cells = list[tuple[float, float]](), list[int](), set(range(len(points)))
    while open_cells:
        a = chain[-1] if chain else next(iter(open_cells))
        chain = chain or [a]
        b = int(cost[a].argmin())
        if cost[a, b] == np.inf:
            open_cells.discard(chain.pop())
        elif len(chain) < 2 or cost[a, b] < cost[a, chain[-2]]:
            chain.append(b)
        else:
            b, chain = chain[-2], chain[:-2]
            joint = loss = cost[a, b]
            if centres:
                loss = centres.cost(a, slice(b, b + 1))[0]
                centres.merge(a, b)
            merges.append((joint, loss))
            row = (mass[a] + mass) * cost[a] + (mass[b] + mass) * cost[b] - mass * joint
            mass[a] += mass[b]
            cost[a] = cost[:, a] = row / (mass[a] + mass)
            cost[b] = cost[:, b] = np.inf
            open_cells.remove(b)
    least, losses = len(points) - len(merges), [loss for _, loss in sorted(merges)]
    return np.r_[np.full(least, np.inf), np.sqrt(np.maximum(np.cumsum(losses)[::-1], 0)), 0.0]
