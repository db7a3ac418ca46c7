"""From a reading to the conic form that solvers take, and from its vectors back to the declaration's names."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.compile.builder import Block
from lmi.compile.numbers import rounded
from lmi.compile.reading import Reading
from lmi.conic.compiled import IMPLIED, Compiled, MatrixVariable
from lmi.conic.cones import Cones, unpacked
from lmi.conic.form import Conic
from lmi.model.atoms import kind_of
from lmi.model.declaration import Constraint
from lmi.solvers.memory import require_room_for_terms

ORDER = {
    "zero": 0,
    "nonnegative": 1,
    "second-order": 2,
    "semidefinite": 3,
    "definite": 3,
    "exponential": 4,
    "power": 5,
}


def lowered(reading: Reading) -> Compiled:
    declared, blocks = reading.declared, sorted(reading.blocks, key=lambda block: ORDER[block.cone])
    lengths = [_length(block) for block in blocks]
    require_room_for_terms(sum(lengths))
    starts = np.cumsum([0, *lengths]).tolist()
    A, b = _data(blocks, starts, reading.count)
    costs = declared.sense * np.bincount(
        reading.objective.unknown, rounded(reading.objective.coefficient), reading.count + 1
    )
    spans: dict[str, list[np.ndarray]] = {name: [] for name in (*declared.constraints, IMPLIED)}
    for block, start, end in zip(blocks, starts, starts[1:], strict=False):
        spans[block.name].append(np.arange(start, end))
    rows = {name: np.concatenate(own) for name, own in spans.items() if own}
    kinds = declared.kinds | {IMPLIED: "attributes and epigraphs"}
    lifted = [not reading.delegated and (block.lifted or block.name in reading.nonlinear) for block in blocks]

    def values(x: np.ndarray) -> Any:
        point = np.append(1.0, x)
        return declared.named_values({name: X.at(point) for name, X in reading.variables.items()})

    def duals(y: np.ndarray) -> Any:
        return declared.named_duals(
            {name: _dual(c, y[rows[name]]) for name, c in declared.constraints.items() if name in rows}
        )

    return Compiled(
        Conic(A, b, costs[1:], _cones(blocks)),
        offset=float(costs[0]),
        sense=declared.sense,
        rows=rows,
        kinds={name: kinds[name] for name in rows},
        strict=np.repeat([block.cone == "definite" for block in blocks], lengths),
        owners=np.repeat(np.arange(len(blocks)), lengths),
        variables=variable_numbers(reading),
        values=values,
        duals=duals,
        matrices=matrix_variables(reading),
        lifted=np.repeat(lifted, lengths),
    )


def variable_numbers(reading: Reading) -> np.ndarray:
    counts = [len(own.entries) for own in reading.unknowns if len(own.entries)]
    return np.repeat(np.arange(len(counts)), counts)


def matrix_variables(reading: Reading) -> tuple[MatrixVariable, ...]:
    return tuple(
        MatrixVariable(own.name, own.shape[0], own.first - 1 + np.arange(len(own.entries)))
        for own in reading.unknowns
        if own.symmetric and own.name is not None
    )


def packed_rows(block: Block) -> np.ndarray:
    """The row of each term within its block. Those of a matrix are its upper triangle, row by row."""
    if ORDER[block.cone] != ORDER["semidefinite"]:
        return block.rows.entry
    i = block.rows.entry // block.rows.shape[0]
    return block.rows.entry - i * (i + 1) // 2


def _length(block: Block) -> int:
    side = block.rows.shape[0]
    return side * (side + 1) // 2 if ORDER[block.cone] == ORDER["semidefinite"] else block.rows.size


def _data(blocks: Sequence[Block], starts: Sequence[int], count: int) -> tuple[sp.csc_array, np.ndarray]:
    rows = np.concatenate([packed_rows(block) + start for block, start in zip(blocks, starts, strict=False)])
    unknown = np.concatenate([block.rows.unknown for block in blocks])
    entries = np.concatenate([*map(_packed_coefficients, blocks)])
    constant = unknown == 0
    b = np.bincount(rows[constant], entries[constant], starts[-1]).astype(float)
    # The rows are in order, so a stable sort by column leaves them so.
    used = np.flatnonzero(~constant & (entries != 0))
    used = used[np.argsort(unknown[used], kind="stable")]
    ends = np.bincount(unknown[used], minlength=count + 1).cumsum()
    index = np.int32 if max(starts[-1], len(used)) < 2**31 else np.int64
    return sp.csc_array(
        (-entries[used], rows[used].astype(index), ends.astype(index)), (starts[-1], count)
    ), b


def _packed_coefficients(block: Block) -> np.ndarray:
    coefficients = rounded(block.rows.coefficient)
    if ORDER[block.cone] != ORDER["semidefinite"]:
        return coefficients
    return coefficients * np.where(block.rows.entry % (block.rows.shape[0] + 1), np.sqrt(2), 1.0)


def _cones(blocks: Sequence[Block]) -> Cones:
    shapes: list[list[tuple[int, ...]]] = [[] for _ in range(max(ORDER.values()) + 1)]
    for block in blocks:
        shapes[ORDER[block.cone]].append(block.rows.shape)
    zero, nonneg, _, _, exp, _ = (sum(shape[0] for shape in own) for own in shapes)
    return Cones(
        zero,
        nonneg,
        tuple(length for count, length in shapes[ORDER["second-order"]] for _ in range(count)),
        tuple(side for side, _ in shapes[ORDER["semidefinite"]]),
        exp,
        tuple(exponent for block in blocks for exponent in block.exponents),
    )


def _dual(constraint: Constraint, y: np.ndarray) -> Any:
    """The multiplier of one constraint from its rows of y, in the shape and with the sign that CVXPY gives it."""
    if constraint.matrix is not None:
        side = constraint.matrix.shape[0]
        if len(y) == side * (side + 1) // 2:
            return unpacked(y, side)
        (first, upper), (lower, last) = (np.hsplit(half, 2) for half in np.vsplit(unpacked(y, 2 * side), 2))
        return first + last + 1j * (lower - upper)
    other, kind = constraint.other, kind_of(constraint.other)
    if kind == "SOC":
        lines = y.reshape(other.args[0].size, -1)
        vectors = lines[:, 1:]
        if vectors.size > other.args[1].size:
            real, imaginary = np.hsplit(vectors, 2)
            vectors = real + 1j * imaginary
        return [
            lines[:, 0],
            vectors.item() if not other.args[1].shape else vectors if other.axis else vectors.T,
        ]
    if kind in ("ExpCone", "PowCone3D"):
        return [part.reshape(other.args[0].shape) for part in y.reshape(-1, 3).T]
    if len(y) > constraint.size:
        y = y[: constraint.size] + 1j * y[constraint.size :]
    y = -y if constraint.kind == "equality" else y
    return y.reshape(other.shape) if other.shape else y.item()
