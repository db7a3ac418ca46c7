"""The cells of a run of rows that all have as many."""

from typing import NamedTuple

import numpy as np

from reduction.files.formats.clean_cells import Cells, NotClean

_NEWLINE, _TAB, _BLANK = b"\n\t "
_LONGEST_CELL = 2**12  # bytes


class Columns(NamedTuple):
    """All of them hold numbers, but for the two `ends`. No `delimiter` stands for runs of blanks and tabs."""

    width: int
    ends: tuple[int, int]
    weight: int | None
    delimiter: str | None
    may_quote: bool

    def split(self, rows: bytes) -> tuple[Cells, np.ndarray | None]:
        """The ends, as a tail, its head, the next tail and so on; and the weights."""
        codes, gap = self._with_single_gaps(rows)
        stops = np.flatnonzero((codes == gap) | (codes == _NEWLINE))
        row = bytes([gap] * (self.width - 1) + [_NEWLINE])
        if codes.take(stops).tobytes() != row * (len(stops) // self.width):
            raise NotClean
        starts = np.zeros_like(stops)
        np.add(stops[:-1], 1, out=starts[1:])
        bounds = starts, np.subtract(stops, starts, out=stops)
        is_padded, is_quoted = self.delimiter and b" " in rows, self.may_quote and b'"' in rows

        def cells(*columns: int) -> Cells:
            found = Cells(codes, *(_interleaved(places, columns, self.width) for places in bounds))
            found = found.unpadded() if is_padded else found
            found = found.unquoted() if is_quoted and columns == self.ends else found
            if found.lengths.min() < 1 or found.lengths.max() > _LONGEST_CELL:
                raise NotClean
            return found

        numbers = {k: cells(k).numbers() for k in range(self.width) if k not in self.ends}
        return cells(*self.ends), None if self.weight is None else numbers[self.weight]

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


def _interleaved(entries: np.ndarray, columns: tuple[int, ...], width: int) -> np.ndarray:
    """Those columns of a table that is stored row by row, stored likewise."""
    if columns == tuple(range(width)):
        return entries
    return np.column_stack([entries[k::width] for k in columns]).ravel()
