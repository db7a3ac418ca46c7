"""From a vector of floats to rational numbers nearby that meet given equations exactly."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np
import scipy.linalg
from flint import fmpq, fmpq_mat

from lmi.conic.cones import Cones, triangle, unpacked
from lmi.proofs.exact_form import Row, as_floats

MOST_COUPLED = 1000  # equations that are solved together. Their solution has about 16 digits for each of them
_DEPENDENT = 1e-13  # of the first pivot: a smaller one belongs to an equation that the others should imply
_SIMPLE = 1000  # the largest denominator in a kernel that is guessed to be exact
_NEAR_SIMPLE = 1e-6  # and how near the computed kernel must be to it


def corrected(guess: np.ndarray, units: np.ndarray, equations: list[Row]) -> list[int]:
    """A common denominator, and then the numerators. The correction is small against the `units`.

    Equations that contradict each other, or too many coupled ones, are left unmet for the checker to find.
    """
    values = [fmpq(1), *(fmpq(*number.as_integer_ratio()) for number in guess.tolist())]
    units = np.append(0.0, units)

    def miss(row: Row) -> fmpq:
        return sum((a * values[k] for k, a in row.items()), fmpq(0))

    fixing, coupled, lone = ordered(equations)
    for row, (k,) in fixing:
        values[k] -= miss(row) / row[k]
    units[[k for _, (k,) in fixing]] = 0
    if 0 < len(coupled) <= MOST_COUPLED:
        rows, columns = _independent(coupled, units)
        matrix = fmpq_mat([[row.get(k, 0) for k in columns] for row in rows])
        for k, step in zip(
            columns, matrix.solve(fmpq_mat([[miss(row)] for row in rows])).entries(), strict=True
        ):
            values[k] -= step
    for row, own in lone:
        k = max(own, key=lambda k: abs(float(row[k])) * units[k])
        values[k] -= miss(row) / row[k]
    denominator = math.lcm(*{int(value.q) for value in values})
    return [int((value * denominator).p) for value in values]


def ordered(
    equations: list[Row],
) -> tuple[list[tuple[Row, list[int]]], list[Row], list[tuple[Row, list[int]]]]:
    """Those that fix one unknown, those that are coupled, and those with unknowns that no other has."""
    fixed, fixing = {0}, []
    for row in sorted(equations, key=len):
        if len(free := [k for k in row if k not in fixed]) == 1:
            fixing.append((row, free))
            fixed.update(free)
    rest = [row for row in equations if not row.keys() <= fixed]
    uses = Counter(k for row in rest for k in row if k not in fixed)
    owned = [(row, [k for k in row if uses[k] == 1]) for row in rest]
    return fixing, [row for row, own in owned if not own], [(row, own) for row, own in owned if own]


def _independent(equations: list[Row], units: np.ndarray) -> tuple[list[Row], list[int]]:
    """The equations and the unknowns of a well-conditioned square part."""
    data = as_floats(equations, len(units) - 1)
    used = np.intersect1d(data.indices, np.flatnonzero(units))
    M = data[:, used].toarray() * units[used]
    M /= np.abs(M).max(axis=1, keepdims=True)
    R, columns = scipy.linalg.qr(M, mode="r", pivoting=True)
    columns = columns[: np.sum(np.abs(np.diag(R)) > _DEPENDENT * abs(R[0, 0]))]
    rows = scipy.linalg.qr(M[:, columns].T, mode="r", pivoting=True)[1][: len(columns)]
    return [equations[row] for row in rows], used[columns].tolist()


def face(cones: Cones, rows: list[Row], scaled: np.ndarray, units: np.ndarray, noise: float) -> list[Row]:
    """Equations that hold a vector on the boundary of its cones, where it lies within `noise` of it.

    Without an interior, only a point that is exactly there can be feasible. The `rows` have the values scaled·units.
    """
    left, right, _ = cones.layout
    empty = cones.axis_sizes(np.abs(scaled)) <= noise
    empty[: cones.zero] = False
    equations = [rows[row] for row in np.flatnonzero(empty[left] | empty[right])]
    for kind, own, side in cones.blocks():
        if kind != "psd":
            continue
        i, j, _ = triangle(side)
        kept, place = np.flatnonzero(~empty[left[own.start] :][:side]), np.empty((side, side), int)
        place[i, j] = place[j, i] = np.arange(own.start, own.stop)
        sizes, directions = np.linalg.eigh(unpacked(scaled[own], side)[np.ix_(kept, kept)])
        kernel = directions[:, sizes <= noise] / np.sqrt(units[place[kept, kept]])[:, None]
        for vector in _simple_basis(kernel):
            for line in place[np.ix_(kept, kept)]:
                equations.append(_combination(vector, [rows[r] for r in line]))
    return [row for row in equations if row]


def _combination(weights: list[fmpq], rows: list[Row]) -> Row:
    total: Row = {}
    for weight, row in zip(weights, rows, strict=True):
        for k, a in row.items() if weight else ():
            total[k] = total.get(k, 0) + weight * a
    return {k: a for k, a in total.items() if a}


def _simple_basis(columns: np.ndarray) -> list[list[fmpq]]:
    """A basis of their span in small fractions, or nothing if there seems to be none."""
    if not columns.size:
        return []
    pivots = scipy.linalg.qr(columns.T, mode="r", pivoting=True)[1][: columns.shape[1]]
    basis = np.linalg.solve(columns[pivots].T, columns.T)
    simple = [[Fraction(entry).limit_denominator(_SIMPLE) for entry in vector] for vector in basis]
    if np.abs(basis - np.array(simple, float)).max() > _NEAR_SIMPLE:
        return []
    return [[fmpq(*entry.as_integer_ratio()) for entry in vector] for vector in simple]
