"""Arrow's parser on a run of rows that all have the same cells."""

from typing import Any, NamedTuple

import numpy as np

_NEWLINE, _TAB, _BLANK, _PLUS, _ZERO = b"\n\t +0"


class NotClean(Exception):
    """The rows may mean more than they seem to, which is for the careful reader to judge."""


class Columns(NamedTuple):
    """All of them hold numbers, but for the two `ends`. No `delimiter` stands for runs of blanks and tabs."""

    width: int
    ends: tuple[int, int]
    weight: int | None
    delimiter: str | None

    def numbered(self, rows: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Tails, heads and weights, where each end is a whole number as Python prints it."""
        codes, gap = self._with_single_gaps(rows)
        if _has_padded_cell(codes, gap):
            raise NotClean
        ends, weights = self._parsed(codes, gap, "uint64")
        tails, heads = (
            numbers.astype(np.int32) if numbers.max() < 2**31 else numbers
            for numbers in map(np.from_dlpack, ends)
        )
        return tails, heads, weights

    def named(self, rows: bytes) -> tuple[Any, Any, np.ndarray | None]:
        """Tails and heads as Arrow's arrays of text, with any quotes and blanks that they have, and weights."""
        (tails, heads), weights = self._parsed(*self._with_single_gaps(rows), "string")
        return tails, heads, weights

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


def _has_padded_cell(codes: np.ndarray, gap: int) -> bool:
    """The labels 007, +7 and 0x7 are not the label 7. Arrow refuses any other spelling of it."""
    # Only the few cells that begin with 0, or with a character before it, need a closer look.
    few = codes[:-1] <= max(gap, _BLANK) if gap < _ZERO else (codes[:-1] <= _BLANK) | (codes[:-1] == gap)
    few &= codes[1:] <= _ZERO
    places = np.append(np.flatnonzero(few) + 1, 0)
    before, first, second = (codes.take(places + k, mode="wrap") for k in (-1, 0, 1))
    padded = (first == _PLUS) | ((first == _ZERO) & (second >= _ZERO) & (second != gap))
    return bool(np.any(padded & ((before == gap) | (before <= _BLANK))))
