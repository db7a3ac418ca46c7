"""From a reading to the conic form that solvers take, and from its vectors back to the declaration's names."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.compile.builder import Block
from lmi.compile.numbers import rounded
from lmi.compile.reading import Reading
from lmi.conic.compiled import IMPLIED, Compiled, MatrixVariable
from lmi.conic.cones import Cones, unpacked
from lmi.conic.form import Conic
from lmi.conic.patterns import Pattern
from lmi.model.atoms import kind_of
from lmi.model.declaration import Constraint
from lmi.model.expressions import for_user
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


@dataclass(frozen=True, eq=False)
class Packed:
    """Blocks in the order of their rows, which begin at `starts`. Those that are held sparsely have `patterns`."""

    blocks: list[Block]
    patterns: list[Pattern | None]
    starts: list[int]

    @classmethod
    def of(cls, given: Sequence[Block]) -> "Packed":
        pairs = [
            (own, Pattern.of(own.rows.shape[0], own.rows.entry) if _is_matrix(own) else None) for own in given
        ]
        pairs.sort(key=lambda pair: (ORDER[pair[0].cone], pair[1] is not None))
        lengths = [len(pattern.entries) if pattern else _length(block) for block, pattern in pairs]
        require_room_for_terms(sum(lengths))
        return cls(
            [block for block, _ in pairs],
            [pattern for _, pattern in pairs],
            np.cumsum([0, *lengths]).tolist(),
        )

    def conic(self, costs: np.ndarray) -> Conic:
        places = zip(self.blocks, self.patterns, self.starts, strict=False)
        rows = np.concatenate([_packed_rows(block, pattern) + start for block, pattern, start in places])
        return Conic(
            *_data(self.blocks, rows, self.starts[-1], len(costs)), costs, _cones(self.blocks, self.patterns)
        )

    def spans(self) -> dict[str, np.ndarray]:
        """The rows of each name."""
        spans: dict[str, list[np.ndarray]] = {}
        for block, start, end in zip(self.blocks, self.starts, self.starts[1:], strict=False):
            spans.setdefault(block.name, []).append(np.arange(start, end))
        return {name: np.concatenate(own) for name, own in spans.items()}

    def for_rows(self, values: Sequence[Any]) -> np.ndarray:
        """Each block's value, once for each of its rows."""
        return np.repeat(values, np.diff(self.starts))

    def by_name(self, matrices: Sequence[Any]) -> dict[str, tuple[Pattern, Any]]:
        """The pattern and the multiplier of each sparse block."""
        sparse = [(block.name, own) for block, own in zip(self.blocks, self.patterns, strict=True) if own]
        return {name: (pattern, matrix) for (name, pattern), matrix in zip(sparse, matrices, strict=True)}


def lowered(reading: Reading) -> Compiled:
    declared, packed = reading.declared, Packed.of(reading.blocks)
    blocks, spans = packed.blocks, packed.spans()
    costs = declared.sense * np.bincount(
        reading.objective.unknown, rounded(reading.objective.coefficient), reading.count + 1
    )
    rows = {name: spans[name] for name in (*declared.constraints, IMPLIED) if name in spans}
    kinds = declared.kinds | {IMPLIED: "attributes and epigraphs"}
    lifted = [not reading.delegated and (block.lifted or block.name in reading.nonlinear) for block in blocks]

    def values(x: np.ndarray) -> Any:
        point = np.append(1.0, x)
        return declared.named_values({name: X.compactly_at(point) for name, X in reading.variables.items()})

    def duals(y: np.ndarray, matrices: Sequence[Any] = ()) -> Any:
        sparse = packed.by_name(matrices)
        places = {block.name: block.places for block in blocks if block.places is not None}
        return declared.named_duals(
            {
                name: _sparse_dual(c, *sparse[name])
                if name in sparse
                else _dual(c, y[rows[name]], places.get(name))
                for name, c in declared.constraints.items()
                if name in rows
            }
        )

    return Compiled(
        packed.conic(costs[1:]),
        offset=float(costs[0]),
        sense=declared.sense,
        rows=rows,
        kinds={name: kinds[name] for name in rows},
        strict=packed.for_rows([block.cone == "definite" for block in blocks]),
        owners=packed.for_rows(range(len(blocks))),
        variables=variable_numbers(reading),
        values=values,
        duals=duals,
        matrices=matrix_variables(reading),
        lifted=packed.for_rows(lifted),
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


def _is_matrix(block: Block) -> bool:
    return ORDER[block.cone] == ORDER["semidefinite"]


def _packed_rows(block: Block, pattern: Pattern | None) -> np.ndarray:
    """The row of each term within its block. Those of a matrix are its upper triangle, row by row."""
    if not _is_matrix(block):
        return block.rows.entry
    if pattern:
        return np.searchsorted(pattern.entries, block.rows.entry)
    i = block.rows.entry // block.rows.shape[0]
    return block.rows.entry - i * (i + 1) // 2


def _length(block: Block) -> int:
    side = block.rows.shape[0]
    return side * (side + 1) // 2 if _is_matrix(block) else block.rows.size


def _data(
    blocks: Sequence[Block], rows: np.ndarray, height: int, count: int
) -> tuple[sp.csc_array, np.ndarray]:
    unknown = np.concatenate([block.rows.unknown for block in blocks])
    entries = np.concatenate([*map(_packed_coefficients, blocks)])
    constant = unknown == 0
    b = np.bincount(rows[constant], entries[constant], height).astype(float)
    # The rows are in order, so a stable sort by column leaves them so.
    used = np.flatnonzero(~constant & (entries != 0))
    used = used[np.argsort(unknown[used], kind="stable")]
    ends = np.bincount(unknown[used], minlength=count + 1).cumsum()
    index = np.int32 if max(height, len(used)) < 2**31 else np.int64
    return sp.csc_array((-entries[used], rows[used].astype(index), ends.astype(index)), (height, count)), b


def _packed_coefficients(block: Block) -> np.ndarray:
    coefficients = rounded(block.rows.coefficient)
    if not _is_matrix(block):
        return coefficients
    return coefficients * np.where(block.rows.entry % (block.rows.shape[0] + 1), np.sqrt(2), 1.0)


def _cones(blocks: Sequence[Block], patterns: Sequence[Pattern | None]) -> Cones:
    shapes: list[list[tuple[int, ...]]] = [[] for _ in range(max(ORDER.values()) + 1)]
    for block, pattern in zip(blocks, patterns, strict=True):
        shapes[ORDER[block.cone]] += [block.rows.shape] * (pattern is None)
    zero, nonneg, _, _, exp, _ = (sum(shape[0] for shape in own) for own in shapes)
    return Cones(
        zero,
        nonneg,
        tuple(length for count, length in shapes[ORDER["second-order"]] for _ in range(count)),
        tuple(side for side, _ in shapes[ORDER["semidefinite"]]),
        exp,
        tuple(exponent for block in blocks for exponent in block.exponents),
        tuple(filter(None, patterns)),
    )


def _complex(Y: Any) -> Any:
    """The multiplier of a Hermitian matrix, from that of its real form."""
    side = Y.shape[0] // 2
    return Y[:side, :side] + Y[side:, side:] + 1j * (Y[side:, :side] - Y[:side, side:])


def _sparse_dual(constraint: Constraint, pattern: Pattern, Y: Any) -> Any:
    if pattern.side == constraint.matrix.shape[0]:
        return Y
    # The halves of the real form may have filled in differently.
    return _complex(Y.multiply(pattern.graph).tocsr() if sp.issparse(Y) else Y)


def _dual(constraint: Constraint, y: np.ndarray, places: np.ndarray | None) -> Any:
    """The multiplier of one constraint from its rows of y, in the shape and with the sign that CVXPY gives it."""
    if constraint.matrix is not None:
        side = constraint.matrix.shape[0]
        return unpacked(y, side) if len(y) == side * (side + 1) // 2 else _complex(unpacked(y, 2 * side))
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
    y = -y if constraint.kind == "equality" else y
    if places is not None:
        imaginary, entries = np.divmod(places, constraint.size)
        y = np.where(imaginary, 1j * y, y) if imaginary.any() else y
        Y = sp.coo_array((y, np.unravel_index(entries, other.shape)), other.shape)
        return for_user(Y.tocsr()) if Y.ndim == 2 else Y.toarray()
    if len(y) > constraint.size:
        y = y[: constraint.size] + 1j * y[constraint.size :]
    return y.reshape(other.shape) if other.shape else y.item()
