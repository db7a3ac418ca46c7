"""A conic problem in rational numbers: as the proof file states it, and rounded for the solvers."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from flint import fmpq

from lmi.compile import builder
from lmi.compile.affine import Affine
from lmi.compile.lowering import ORDER, matrix_variables, variable_numbers
from lmi.compile.numbers import Unprovable
from lmi.compile.reading import Reading
from lmi.conic.compiled import Compiled, MatrixVariable
from lmi.conic.cones import Cones
from lmi.conic.form import Conic
from lmi.conic.patterns import Pattern
from lmi.files.sdpa import SdpaProblem
from lmi.model.expressions import plain_names
from lmi.model.statement import as_lines
from lmi.proofs.limits import DENSE_ROWS, MOST_SIDE, too_many

Row = dict[int, fmpq]  # the coefficient of each real unknown, counted from 1, and under 0 the constant


class Block(NamedTuple):
    """`rows` lie in `cone`. Those of a matrix are its upper triangle, or the entries of its `pattern`."""

    name: str
    cone: str
    size: int
    rows: list[Row]
    pattern: Pattern | None = None


@dataclass(eq=False)
class ExactForm:
    """`unknowns` are names, and `variables` numbers the declared variable that each belongs to.

    `declaration` has the lines in which a reader would state the problem.
    """

    sense: int
    objective: Row
    blocks: list[Block]
    unknowns: list[str]
    variables: list[int]
    declaration: list[str]
    matrices: tuple[MatrixVariable, ...] = ()

    def __post_init__(self) -> None:
        self.blocks = sorted(self.blocks, key=lambda block: (ORDER[block.cone], bool(block.pattern)))
        self.rows = [row for block in self.blocks for row in block.rows]

    def stated(self) -> dict[str, Any]:
        def text(row: Row) -> dict[str, str]:
            return {str(k): str(row[k]) for k in sorted(row)}

        def constraint(block: Block) -> dict[str, Any]:
            fields = {
                "name": block.name,
                "cone": block.cone,
                "size": block.size,
                "rows": [*map(text, block.rows)],
            }
            return fields | (
                {"pattern": np.column_stack(block.pattern.triangle[:2]).tolist()} if block.pattern else {}
            )

        return {
            "sense": "minimize" if self.sense > 0 else "maximize",
            "unknowns": self.unknowns,
            "objective": text(self.objective),
            "constraints": [*map(constraint, self.blocks)],
        }

    @cached_property
    def cones(self) -> Cones:
        zero, nonneg, soc, psd = (
            tuple(block.size for block in self.blocks if ORDER[block.cone] == place and not block.pattern)
            for place in range(4)
        )
        return Cones(
            sum(zero),
            sum(nonneg),
            soc,
            psd,
            sparse=tuple(block.pattern for block in self.blocks if block.pattern),
        )

    @cached_property
    def packing(self) -> np.ndarray:
        """The factor that each row has in the rounded form: √2 off the diagonal of a matrix."""
        left, right, _ = self.cones.layout
        return np.where(left == right, 1.0, np.sqrt(2))

    @cached_property
    def dual_equations(self) -> list[Row]:
        """For each unknown, and first for the constant, its coefficient in the weighted sum of the rows."""
        equations: list[Row] = [{} for _ in range(len(self.unknowns) + 1)]
        for number, (row, factor) in enumerate(zip(self.rows, self.packing, strict=True), 1):
            for k, a in row.items():
                equations[k][number] = a if factor == 1 else 2 * a
        return equations

    def rounded(self) -> Compiled:
        data = sp.csc_array(sp.diags_array(self.packing) @ as_floats(self.rows, len(self.unknowns)))
        costs = self.sense * as_floats([self.objective], len(self.unknowns)).toarray().ravel()
        owners = np.repeat(np.arange(len(self.blocks)), [len(block.rows) for block in self.blocks])
        return Compiled(
            Conic(-data[:, 1:], data[:, [0]].toarray().ravel(), costs[1:], self.cones),
            offset=costs[0],
            sense=self.sense,
            rows={},
            kinds={},
            strict=np.array([block.cone == "definite" for block in self.blocks])[owners],
            owners=np.unique([block.name for block in self.blocks], return_inverse=True)[1][owners],
            variables=np.array(self.variables),
            values=lambda x: {},
            duals=lambda *y: {},
            lifted=np.zeros(len(owners), bool),
            matrices=self.matrices,
        )


def as_floats(rows: list[Row], unknowns: int) -> sp.csr_array:
    """With the constants in the first column."""
    entries = [int(a.p) / int(a.q) for row in rows for a in row.values()]
    ends = np.cumsum([0, *map(len, rows)])
    return sp.csr_array((entries, [k for row in rows for k in row], ends), (len(rows), unknowns + 1), float)


def form_of_reading(reading: Reading) -> ExactForm:
    """Of a reading in exact numbers."""
    names, labels = plain_names(reading.declared.variables.values()), []
    for number, own in enumerate(reading.unknowns):
        name = (
            f"auxiliary {number}"
            if own.name is None
            else names.get(reading.declared.variables[own.name].id, own.name)
        )
        places = (
            np.column_stack(np.unravel_index(own.entries, own.shape)).tolist()
            if own.shape
            else [""] * len(own.entries)
        )
        labels += [
            f"{'Im ' * imaginary}{name}{place}"
            for place, imaginary in zip(places, own.imaginary.tolist(), strict=True)
        ]
    return ExactForm(
        reading.declared.sense,
        _rows(reading.objective)[0],
        [stated for block in reading.blocks for stated in _blocks(block) if stated.rows]
        or [Block("(implied)", "nonnegative", 1, [{0: fmpq(1)}])],
        labels,
        variable_numbers(reading).tolist(),
        as_lines(reading.declared, reading.parameters),
        matrix_variables(reading),
    )


def _rows(X: Affine) -> list[Row]:
    rows: list[Row] = [{} for _ in range(X.size)]
    for entry, unknown, coefficient in zip(X.entry.tolist(), X.unknown.tolist(), X.coefficient, strict=True):
        if coefficient:
            rows[entry][unknown] = coefficient
    return rows


def _sparse_block(name: str, cone: str, X: Affine) -> Block:
    if (pattern := Pattern.of(side := X.shape[0], X.entry)) is None:
        raise too_many(MOST_SIDE, side, DENSE_ROWS)
    places = np.searchsorted(pattern.entries, X.entry)
    return Block(name, cone, side, _rows(X.moved(pattern.entries.shape, [places])), pattern)


def _blocks(block: builder.Block) -> Iterator[Block]:
    name, cone, side = block.name, block.cone, block.rows.shape[-1]
    if cone.endswith("definite") and side > MOST_SIDE:
        yield _sparse_block(name, cone, block.rows)
        return
    rows = _rows(block.rows)
    if cone in ("zero", "nonnegative"):
        yield Block(name, cone, sum(map(bool, rows)), [row for row in rows if row])
    elif cone == "second-order":
        yield from (
            Block(name, cone, side, rows[start : start + side]) for start in range(0, len(rows), side)
        )
    else:  # a zero on the diagonal leaves no interior, until its row is stated as equalities
        kept = [cone == "definite" or bool(rows[i * (side + 1)]) for i in range(side)]
        upper = [(kept[i] and kept[j], rows[i * side + j]) for i in range(side) for j in range(i, side)]
        vanishing = [row for inside, row in upper if row and not inside]
        yield Block(name, "zero", len(vanishing), vanishing)
        yield Block(name, cone, sum(kept), [row for inside, row in upper if inside])


def _decimal(text: str) -> fmpq:
    if float(text):
        return fmpq(*Decimal(text).as_integer_ratio())
    if Decimal(text.partition("e")[0]):
        raise Unprovable(f"the number {text:.40} is too small for floating point")
    return fmpq(0)


def form_of_sdpa(problem: SdpaProblem) -> ExactForm:
    """On the file's decimal numbers, unless the problem's floats are no longer theirs."""
    floats, count = [*problem.c.tolist(), *problem.entries.tolist()], len(problem.c)
    if [*map(float, problem._decimals)] == floats:
        numbers = [*map(_decimal, problem._decimals)]
    else:
        numbers = [fmpq(*number.as_integer_ratio()) for number in floats]
    blocks, entries = [], np.array(numbers[count:], object)
    for number, side in enumerate(problem.sides, 1):
        own = problem.block(number, entries)
        if side > MOST_SIDE:
            blocks.append(_sparse_block(own.name, own.cone, own.rows))
        else:
            rows, upper = _rows(own.rows), np.flatnonzero(np.tri(side).T) if side > 1 else range(abs(side))
            blocks.append(Block(own.name, own.cone, abs(side), [rows[entry] for entry in upper]))
    objective = {k: a for k, a in enumerate(numbers[:count], 1) if a}
    sides = ", ".join(map(str, problem.sides))
    declaration = [
        "minimize cᵀx subject to Σ xᵢFᵢ − F₀ ⪰ 0",
        f"from an SDPA file with {count} unknowns and the blocks {sides}",
    ]
    return ExactForm(1, objective, blocks, [f"x[{k}]" for k in range(count)], [0] * count, declaration)
