"""Arrow's parser on a run of rows that all have the same cells."""

from typing import Any, NamedTuple

import numpy as np

from reduction.files.formats.clean_digits import whole_numbers

_NEWLINE, _TAB, _BLANK, _PLUS, _ZERO = b"\n\t +0"


class NotClean(Exception):
    """The rows may mean more than they seem to, which is for the careful reader to judge."""


class Parsed(NamedTuple):
    rows: int
    ends: Any
    weights: np.ndarray | None


class Columns(NamedTuple):
    """All of them hold numbers, but for the two `ends`. No `delimiter` stands for runs of blanks and tabs."""

    width: int
    ends: tuple[int, int]
    weight: int | None
    delimiter: str | None

    def numbered(self, rows: bytes) -> Parsed:
        """The ends are the tails and the heads. Each must be a whole number as Python prints it."""
        codes, gap = self._with_single_gaps(rows)
        if (table := whole_numbers(codes, gap, self.width)) is not None:
            weights = None if self.weight is None else table[:, self.weight].astype(float)
            return Parsed(len(table), [table[:, k] for k in self.ends], weights)
        if _has_padded_cell(codes, gap):
            raise NotClean
        columns, weights = self._parsed(codes, gap, "uint64")
        ends = [
            numbers.astype(np.uint32) if numbers.max() < 2**32 else numbers
            for numbers in map(np.from_dlpack, columns)
        ]
        return Parsed(len(ends[0]), ends, weights)

    def named(self, rows: bytes) -> Parsed:
        """The ends are Arrow's array of text: a tail, its head, the next tail. They keep any quotes and blanks."""
        import pyarrow

        ends, weights = self._parsed(*self._with_single_gaps(rows), "string")
        order = arrow_array(np.arange(2 * len(ends[0])).reshape(2, -1).ravel("F"))
        return Parsed(len(ends[0]), pyarrow.concat_arrays(ends).take(order), weights)

    def _with_single_gaps(self, rows: bytes) -> tuple[np.ndarray, int]:
        codes = np.frombuffer(rows, np.uint8)
        if self.delimiter:
            return codes, ord(self.delimiter)
        gap = _TAB if b"\t" in rows else _BLANK
        if gap == _TAB and b" " in rows:
            codes = np.frombuffer(rows.replace(b" ", b"\t"), np.uint8)
        space = codes <= _BLANK
        if space[0] or np.any(space[1:] & space[:-1]):
            # The last of a run stays, unless it ends or begins a row.
            codes = codes[~((codes == gap) & np.roll((codes == gap) | (codes == _NEWLINE), -1))]
            codes = codes[~((codes == gap) & np.roll(codes == _NEWLINE, 1))]
        return codes, gap

    def _parsed(self, codes: np.ndarray, gap: int, kind: str) -> tuple[list[Any], np.ndarray | None]:
        import pyarrow
        from pyarrow import csv

        kinds = {str(k): kind if k in self.ends else "float64" for k in range(self.width)}
        try:
            table = csv.read_csv(
                pyarrow.py_buffer(codes),
                csv.ReadOptions(column_names=list(kinds), use_threads=False, block_size=len(codes) + 1),
                csv.ParseOptions(delimiter=chr(gap), quote_char=False, ignore_empty_lines=False),
                csv.ConvertOptions(column_types=kinds, null_values=[]),
            )
        except pyarrow.ArrowInvalid:
            raise NotClean from None
        columns = [column.chunk(0) for column in table.combine_chunks().columns]
        numbers = {k: np.from_dlpack(column) for k, column in enumerate(columns) if k not in self.ends}
        if not all(np.isfinite(column).all() for column in numbers.values()):
            raise NotClean
        return [columns[k] for k in self.ends], None if self.weight is None else numbers[self.weight]


def arrow_array(numbers: np.ndarray) -> Any:
    """With no copy, and without importing pandas as `pyarrow.array` would."""
    import pyarrow

    kind = pyarrow.from_numpy_dtype(numbers.dtype)
    return pyarrow.Array.from_buffers(kind, len(numbers), [None, pyarrow.py_buffer(numbers)])


def _has_padded_cell(codes: np.ndarray, gap: int) -> bool:
    """The labels 007, +7 and 0x7 are not the label 7. Arrow refuses any other spelling of it."""
    # Only the few cells that begin with 0, or with a character before it, need a closer look.
    few = codes[:-1] <= max(gap, _BLANK) if gap < _ZERO else (codes[:-1] <= _BLANK) | (codes[:-1] == gap)
    few &= codes[1:] <= _ZERO
    places = np.append(np.flatnonzero(few) + 1, 0)
    before, first, second = (codes.take(places + k, mode="wrap") for k in (-1, 0, 1))
    padded = (first == _PLUS) | ((first == _ZERO) & (second >= _ZERO) & (second != gap))
    return bool(np.any(padded & ((before == gap) | (before <= _BLANK))))
