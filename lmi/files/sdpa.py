"""Problems in the sparse SDPA format: minimize cᵀx with Σ xᵢFᵢ − F₀ ⪰ 0."""

import codecs
import gzip
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.compile.affine import Affine
from lmi.compile.builder import Block
from lmi.compile.lowering import Packed
from lmi.conic.compiled import Compiled
from lmi.conic.cones import unpacked
from lmi.conic.patterns import MOST_DENSITY
from lmi.conic.sizes import Size
from lmi.model.expressions import is_large
from lmi.model.problem import ConicProblem
from lmi.model.program import Program, minimize, psd

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_SEPARATORS = str.maketrans(",(){}", "     ")
_MOST_UNPACKED = 2**28  # bytes; the entries of such a file take several gigabytes to hold
_CONVERT = "Load it with its own tool, state it in CVXPY, and give that to lmi.solve or lmi.write_sdpa"
_OTHER_FORMATS = {
    rb"MATLAB \d": f"a MATLAB file, such as SeDuMi's. {_CONVERT}",
    rb"(#[^\n]*\n|\s)*VER\s": f"in the Conic Benchmark Format (CBF). {_CONVERT}",
    rb"(\*[^\n]*\n|\s)*(NAME|ROWS)\s": f"in the MPS format. {_CONVERT}",
    rb"PK\x03\x04|BZh\d|\xfd7zXZ|.{257}ustar": "an archive. Unpack it first; only gzip is read as it is",
}


@dataclass(frozen=True, eq=False)
class SdpaProblem(ConicProblem):
    """The variable is `x`. A negative side is a diagonal block.

    Each row of `places` is (matrix, block, row, column) of one of `entries`, counted as in the file. A proof
    is about the file's own numbers, so `_decimals` keeps the text of `c` and then of `entries`.
    """

    c: np.ndarray
    sides: tuple[int, ...]
    places: np.ndarray
    entries: np.ndarray
    _decimals: tuple[str, ...] = field(default=(), repr=False)

    @property
    def size(self) -> Size:
        counts = np.bincount(self.places[:, 1], minlength=len(self.sides) + 1)[1:].tolist()
        pairs = zip(self.sides, counts, strict=True)
        whole = [
            n for n, count in pairs if not is_large((n, n)) or n < 0 or count > MOST_DENSITY * _length(n)
        ]
        rows = sum(map(_length, whole)) + sum(map(abs, self.sides)) - sum(map(abs, whole))
        return Size(len(self.c), 0, rows, len(self.entries), tuple(side for side in whole if side > 1))

    def declare(self) -> Program:
        import cvxpy as cp

        x = cp.Variable(len(self.c), name="x")
        constraints = {}
        for block, side in enumerate(self.sides, 1):
            own = self.places[:, 1] == block
            matrix, _, i, j = (self.places[own] - [0, 0, 1, 1]).T
            values, shape = self.entries[own], (side**2 if side > 0 else -side, len(self.c) + 1)
            F = sp.csc_array((values, (i * side + j if side > 0 else i, matrix)), shape=shape)
            if side > 0:
                F = F + sp.csc_array((values * (i != j), (j * side + i, matrix)), shape=shape)
            slack = F[:, 1:] @ x - F[:, [0]].toarray().ravel()
            constraints[f"block {block}"] = (
                psd(cp.reshape(slack, (side, side), order="F")) if side > 0 else slack >= 0
            )
        return minimize(self.c @ x, **constraints)

    def compiled(self) -> Compiled:
        """The file is a conic form already, so CVXPY is not needed."""
        packed = Packed.of([self.block(number + 1, self.entries) for number in range(len(self.sides))])
        sides, spans = {f"block {number}": side for number, side in enumerate(self.sides, 1)}, packed.spans()

        def duals(y: np.ndarray, matrices: Sequence[Any] = ()) -> dict[str, Any]:
            sparse = {name: matrix for name, (_, matrix) in packed.by_name(matrices).items()}
            return {
                name: sparse[name]
                if name in sparse
                else unpacked(y[spans[name]], side)
                if side > 0
                else y[spans[name]]
                for name, side in sides.items()
            }

        return Compiled(
            packed.conic(self.c),
            offset=0.0,
            sense=1,
            rows={name: spans[name] for name in sides},
            kinds={name: "semidefinite" if side > 0 else "entrywise" for name, side in sides.items()},
            strict=np.zeros(packed.starts[-1], dtype=bool),
            owners=packed.for_rows(range(len(sides))),
            variables=np.zeros(len(self.c), dtype=int),
            lifted=np.zeros(packed.starts[-1], dtype=bool),
            values=lambda x: {"x": x},
            duals=duals,
        )

    def block(self, number: int, entries: np.ndarray) -> Block:
        """Counted from 1, with these floats or exact numbers for the file's `entries`."""
        own, side = self.places[:, 1] == number, self.sides[number - 1]
        matrix, _, i, j = (self.places[own] - [0, 0, 1, 1]).T
        values = np.where(matrix, entries[own], -entries[own])
        shape, entry = ((side, side), i * side + j) if side > 1 else ((abs(side),), i)
        rows = (
            Affine(shape, entry, matrix, values, np.abs(self.entries[own]))
            .terms(values.astype(bool))
            .merged()
        )
        return Block(f"block {number}", "semidefinite" if side > 1 else "nonnegative", rows, lifted=False)


def _length(side: int) -> int:
    return side * (side + 1) // 2 if side > 0 else -side


def read_sdpa(path: str | PathLike[str]) -> SdpaProblem:
    """Load a `.dat-s` file, which may be gzipped. A malformed one raises a ValueError with its line number."""
    reader = _Reader(Path(path))
    (count,) = reader.header(1, "the number of variables", least=1)
    (blocks,) = reader.header(1, "the number of blocks", least=1)
    sides = tuple(map(int, reader.header(int(blocks), "the block sizes", least=-math.inf)))
    if 0 in sides:
        raise reader.error("a block has size 0")
    c = reader.header(int(count), "the objective")
    seen: dict[tuple[int, ...], _Number] = {}
    for numbers in reader.lines:
        if len(numbers) != 5:
            raise reader.error("an entry needs five numbers: matrix, block, row, column and value")
        matrix, block, i, j = reader.integers(numbers[:4], "an entry's position")
        if not 0 <= matrix <= count or not 1 <= block <= blocks:
            raise reader.error(f"matrices run from 0 to {count:.0f} and blocks from 1 to {blocks:.0f}")
        side = sides[block - 1]
        if not 1 <= min(i, j) <= max(i, j) <= abs(side) or (side < 0 and i != j):
            raise reader.error(
                f"({i}, {j}) is outside block {block}, {'diagonal ' * (side < 0)}of size {abs(side)}"
            )
        if seen.setdefault((matrix, block, min(i, j), max(i, j)), numbers[4]) != numbers[4]:
            raise reader.error(f"({i}, {j}) was given before with another value; give one triangle, once")
    if not seen:
        raise reader.error("the file ends before its first matrix entry")
    decimals = tuple(number.text for number in (*c, *seen.values()))
    return SdpaProblem(np.array(c), sides, np.array(list(seen)), np.array(list(seen.values())), decimals)


def _content(path: Path) -> bytes:
    if (content := path.read_bytes()).startswith(b"\x1f\x8b"):
        try:
            with gzip.open(path) as stream:
                content = stream.read(_MOST_UNPACKED + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{path} is a damaged gzip file ({error}); get it again") from None
        if len(content) > _MOST_UNPACKED:
            raise ValueError(f"{path} unpacks to more than {_MOST_UNPACKED >> 20} MB; unpack it first")
    for start, what in _OTHER_FORMATS.items():
        if re.match(start, content[:10_000], re.DOTALL):
            raise ValueError(f"{path} is not in the sparse SDPA format, but {what}")
    return content


class _Number(float):
    """A float that remembers how it was written."""

    __slots__ = ("text",)

    def __init__(self, text: str) -> None:
        self.text = text


class _Reader:
    """The leading numbers of each line that is not blank or a comment."""

    def __init__(self, path: Path) -> None:
        self.path, self.number, self.text = path, 1, ""
        content = _content(path)
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        self.lines = self._numbers(content.decode("utf-16" if wide else "utf-8-sig", errors="replace"))

    def error(self, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.number}: {cause} (read {self.text[:60]!r})")

    def integers(self, numbers: list[_Number], what: str) -> list[int]:
        if not all(number.is_integer() and abs(number) < 2**31 for number in numbers):
            raise self.error(f"{what} must be whole, and below 2³¹")
        return [int(number) for number in numbers]

    def header(self, count: int, what: str, least: float | None = None) -> list[_Number]:
        """`count` numbers, which may span lines. With `least`, they are integers of at least that."""
        numbers: list[_Number] = []
        while len(numbers) < count:
            if not (more := next(self.lines, None)):
                raise self.error(f"expected {count} number{'s' * (count > 1)} for {what}")
            numbers += more
        if len(numbers) > count:
            raise self.error(
                f"expected {count} number{'s' * (count > 1)} for {what}, but found {len(numbers)}"
            )
        if least is not None and min(self.integers(numbers, what)) < least:
            raise self.error(f"{what} must be at least {least}")
        return numbers

    def _numbers(self, content: str) -> Iterator[list[_Number]]:
        for number, line in enumerate(re.split(r"\r\n|\r|\n", content), 1):
            words = re.split(r'[="*]', line, maxsplit=1)[0].translate(_SEPARATORS).strip("\x1a").split()
            if not words:
                continue
            self.number, self.text = number, line.strip()
            numbers = []
            for word in words:
                if not _NUMBER.fullmatch(word):
                    if word[0] in "+-.0123456789":
                        raise self.error(f"{word!r} is not a number")
                    break
                numbers.append(_Number(word.lower().replace("d", "e")))
            if not all(map(math.isfinite, numbers)):
                raise self.error("a number is too large")
            yield numbers
