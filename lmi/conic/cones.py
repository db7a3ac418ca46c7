"""Products of cones, and how deep a vector lies in each factor."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from lmi.conic.patterns import Pattern

_EXPONENTIAL_CENTRE = (-1.0, 1.0, 1.0)
_POWER_CENTRE = (1.0, 1.0, 0.0)


@lru_cache(maxsize=256)
def triangle(side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and weights of a packed symmetric matrix. The weights keep inner products."""
    rows, columns = np.triu_indices(side)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


def unpacked(vector: np.ndarray, side: int) -> np.ndarray:
    rows, columns, weights = triangle(side)
    matrix = np.empty((side, side))
    matrix[rows, columns] = matrix[columns, rows] = vector / weights
    return matrix


def packed(matrix: np.ndarray) -> np.ndarray:
    rows, columns, weights = triangle(len(matrix))
    return matrix[rows, columns] * weights


def congruent(columns: np.ndarray, root: np.ndarray) -> np.ndarray:
    """TMT for each packed matrix M among the columns."""
    i, j, weights = triangle(len(root))
    matrices = np.empty((columns.shape[1], *root.shape))
    matrices[:, i, j] = matrices[:, j, i] = columns.T / weights
    return ((root @ matrices @ root)[:, i, j] * weights).T


@lru_cache(maxsize=8)
def unpacking(scalars: int, sides: tuple[int, ...]) -> sp.csc_array:
    """The map from scalars and packed symmetric matrices to the scalars and all the matrices' entries."""
    parts = [sp.eye_array(scalars)]
    for side in sides:
        i, j, weights = triangle(side)
        source = np.empty((side, side), dtype=int)
        source[i, j] = source[j, i] = np.arange(len(i))
        parts.append(sp.csr_array((1 / weights[source.ravel()], (np.arange(side**2), source.ravel()))))
    return sp.csc_array(sp.block_diag(parts))


@dataclass(frozen=True)
class Cones:
    """The factors in the order of their rows, which is SCS's. `sparse` ones follow `psd`, and only `unsplit` gets those."""

    zero: int = 0
    nonneg: int = 0
    soc: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()
    exp: int = 0
    power: tuple[float, ...] = ()
    sparse: tuple[Pattern, ...] = ()

    @property
    def linear(self) -> int:
        return self.zero + self.nonneg

    @property
    def triples(self) -> int:
        """The number of exponential and power cones, whose three rows each come last."""
        return self.exp + len(self.power)

    @property
    def kinds(self) -> set[str]:
        return {kind for kind in ("soc", "psd", "exp", "power") if getattr(self, kind)}

    @property
    def splitting(self) -> str | None:
        """How the sparse factors are split: by "edges" only if all of them are."""
        return min((pattern.name for pattern in self.sparse), default=None)

    def blocks(self) -> Iterator[tuple[str, slice, int]]:
        """The kind, rows and side of each second-order and semidefinite factor."""
        start = self.linear
        for kind, sides in (("soc", self.soc), ("psd", self.psd)):
            for side in sides:
                length = side if kind == "soc" else side * (side + 1) // 2
                yield kind, slice(start, start + length), side
                start += length

    def patterns(self) -> Iterator[tuple[slice, Pattern]]:
        """The rows and the pattern of each sparse factor."""
        if self.sparse:
            start = self.linear + sum(self.soc) + sum(side * (side + 1) // 2 for side in self.psd)
            for pattern in self.sparse:
                yield slice(start, start := start + len(pattern.entries)), pattern

    @cached_property
    def layout(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each row, its two axes and its entry in the cone's centre (for matrices, the identity).

        Multiplying each row by d[left]·d[right] maps the cone onto itself, for any positive d.
        """
        count = self.linear
        left, right = [np.arange(count)], [np.arange(count)]
        centre = [np.zeros(self.zero), np.ones(self.nonneg)]
        for kind, _, side in self.blocks():
            rows, columns = triangle(side)[:2] if kind == "psd" else (np.zeros(side, int),) * 2
            left.append(count + rows)
            right.append(count + columns)
            centre.append(rows == columns if kind == "psd" else np.arange(side) == 0)
            count += side if kind == "psd" else 1
        for pattern in self.sparse:
            rows, columns, _ = pattern.triangle
            left.append(count + rows)
            right.append(count + columns)
            centre.append(rows == columns)
            count += pattern.side
        triples = count + np.repeat(np.arange(self.triples), 3)
        centre.append(self._triple_centres.ravel())
        return np.concatenate([*left, triples]), np.concatenate([*right, triples]), np.concatenate(centre)

    @property
    def centre(self) -> np.ndarray:
        return self.layout[2]

    @cached_property
    def factor_numbers(self) -> np.ndarray:
        """For each row, the number of its factor."""
        lengths = [rows.stop - rows.start for _, rows, _ in self.blocks()]
        lengths += [len(pattern.entries) for pattern in self.sparse] + [3] * self.triples
        return np.append(
            np.arange(self.linear), self.linear + np.repeat(np.arange(len(lengths)), lengths)
        ).astype(int)

    def axis_sizes(self, sizes: np.ndarray) -> np.ndarray:
        """The largest of the rows' `sizes` on each axis, taking the diagonal of a matrix."""
        left, right, _ = self.layout
        largest = np.zeros(left[-1] + 1 if left.size else 0)
        np.maximum.at(largest, left, sizes * (left == right))
        return largest

    def row_factors(self, axis_sizes: np.ndarray) -> np.ndarray:
        """The factors that bring axes of these sizes to size one."""
        left, right, _ = self.layout
        root = axis_sizes**-0.5
        return root[left] * root[right]

    def depths(self, vector: np.ndarray, dual: bool = False) -> np.ndarray:
        """For each row, the largest t with vector − t·centre in its factor: for a matrix, its least eigenvalue."""
        depths = vector.copy()
        depths[: self.zero] = -np.abs(vector[: self.zero])
        for kind, rows, side in self.blocks():
            part = vector[rows]
            if kind == "soc":
                depths[rows] = part[0] - np.linalg.norm(part[1:])
            else:
                depths[rows] = np.linalg.eigvalsh(unpacked(part, side))[0]
        for rows, pattern in self.patterns():
            depths[rows] = pattern.depth(vector[rows], dual)
        if count := self._triple_centres.size:
            depths[-count:] = np.repeat(self.triple_depths(vector[-count:], dual), 3)
        return depths

    def contains(self, vector: np.ndarray) -> bool:
        """Whether the vector is inside every factor but the equalities. A sparse one takes a single factorisation."""
        others = np.ones(len(vector), bool)
        for rows, _ in self.patterns():
            others[rows] = False
        if not np.all(replace(self, sparse=()).depths(vector[others])[self.zero :] >= 0):
            return False
        return all(pattern.contains(vector[rows]) for rows, pattern in self.patterns())

    def moved_inside(self, vector: np.ndarray, dual: bool) -> np.ndarray:
        """A nearby point of the cone, or of its dual."""
        inside = vector.copy()
        inside[self.zero : self.linear] = np.maximum(vector[self.zero : self.linear], 0)
        if not dual:
            inside[: self.zero] = 0
        for kind, rows, side in self.blocks():
            if kind == "soc":
                inside[rows.start] = max(vector[rows.start], np.linalg.norm(vector[rows][1:]))
                continue
            eigenvalues, vectors = np.linalg.eigh(unpacked(vector[rows], side))
            if eigenvalues[0] < 0:
                inside[rows] -= packed(vectors * np.minimum(eigenvalues, 0) @ vectors.T)
        for rows, pattern in self.patterns():
            inside[rows] = pattern.moved_inside(vector[rows], dual)
        if count := self._triple_centres.size:
            shortfall = np.minimum(self.triple_depths(vector[-count:], dual), 0)
            inside[-count:] -= (shortfall[:, None] * self._triple_centres).ravel()
        return inside

    @cached_property
    def _triple_centres(self) -> np.ndarray:
        return np.array([_EXPONENTIAL_CENTRE] * self.exp + [_POWER_CENTRE] * len(self.power))

    def triple_depths(self, vector: np.ndarray, dual: bool) -> np.ndarray:
        """Depths in the exponential and power cones have no closed form, so bisect."""
        points, alpha = vector.reshape(-1, 3), np.array([0.5] * self.exp + list(self.power))
        high = 10 * np.abs(points).max(axis=1)
        low = -high
        for _ in range(60):
            middle = (low + high) / 2
            x, y, z = (points - middle[:, None] * self._triple_centres).T
            with np.errstate(all="ignore"):
                if dual:
                    exponential = (x < 0) & (-x * np.exp(y / x) <= np.e * z)
                    x, y = x / alpha, y / (1 - alpha)
                else:
                    exponential = (y > 0) & (y * np.exp(x / y) <= z)
                power = (x >= 0) & (y >= 0) & (x**alpha * y ** (1 - alpha) >= np.abs(z))
            inside = np.where(np.arange(len(points)) < self.exp, exponential, power)
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        return low
