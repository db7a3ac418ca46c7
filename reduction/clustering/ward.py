"""Ward's rule: merge the two cells whose union adds least to the k-means objective."""

import numpy as np

from problems.numerics.graph import indicator


def centres_of(points: np.ndarray, weights: np.ndarray, cells: np.ndarray) -> np.ndarray:
    weighted = indicator(cells).T * weights
    return (weighted @ points) / weighted.sum(axis=1)[:, None]


class Ward:
    """The centres and masses of cells, as they merge."""

    def __init__(self, points: np.ndarray, weights: np.ndarray, cells: np.ndarray) -> None:
        self.centres, self.masses = centres_of(points, weights, cells), np.bincount(cells, weights)

    def cost(self, a: np.ndarray | int, b: np.ndarray | slice) -> np.ndarray:
        """Of merging each cell of `a` with its partner in `b`."""
        return np.sum((self.centres[a] - self.centres[b]) ** 2, axis=1) / (
            1 / self.masses[a] + 1 / self.masses[b]
        )

    def merge(self, a: int, b: int) -> None:
        """b joins a."""
        self.masses[a] += self.masses[b]
        self.centres[a] += (self.centres[b] - self.centres[a]) * self.masses[b] / self.masses[a]
