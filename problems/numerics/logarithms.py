"""Sums and products of numbers ≥ 0 that are held as their logarithms, so that none underflows."""

import numpy as np

from problems.numerics.graph import largest_in_groups

_CLIPPED = -330.0  # a product of two such factors is still a normal number
_TRUSTED = -280.0  # beside a larger sum, the clipped terms are below rounding
_TERMS_AT_ONCE = 1_000_000


def log_sums(logs: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The sum of each group. Groups are numbered from 0, and each has a finite member."""
    largest = np.full(groups.max() + 1, -np.inf)
    np.maximum.at(largest, groups, logs)
    return largest + np.log(np.bincount(groups, np.exp(logs - largest[groups])))


def log_shares(logs: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each member's share of its group's sum. A share of 1 − 1e-30 keeps its distance from 1."""
    leaders = largest_in_groups(logs, groups)
    relative = logs - logs[leaders][groups]
    others = np.exp(relative)
    others[leaders] = 0
    return relative - np.log1p(np.bincount(groups, others))[groups]


def log_row_sums(A: np.ndarray) -> np.ndarray:
    largest = _largest(A, 1)
    with np.errstate(divide="ignore"):
        return largest[:, 0] + np.log(np.exp(A - largest).sum(axis=1))


def log_product(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """The matrix product, by BLAS where the scaled factors leave it its digits, and elsewhere term by term."""
    a, b = _largest(A, 1), _largest(B, 0)
    left, right = (np.exp(np.maximum(scaled, _CLIPPED)) * (scaled > -np.inf) for scaled in (A - a, B - b))
    with np.errstate(divide="ignore"):
        product = np.log(left @ right)
    rows, columns = np.nonzero((product < _TRUSTED) & (product > -np.inf))
    product += a + b
    step = _TERMS_AT_ONCE // len(B) + 1
    for first in range(0, len(rows), step):
        i, j = rows[first : first + step], columns[first : first + step]
        product[i, j] = log_row_sums(A[i] + B.T[j])
    return product


def _largest(A: np.ndarray, axis: int) -> np.ndarray:
    largest = A.max(axis=axis, keepdims=True)
    return np.where(largest > -np.inf, largest, 0.0)
