"""A table that is a matrix, with or without labels along its sides."""

import numpy as np

from reduction.errors import InputError
from reduction.files.contents import warn
from reduction.files.square import Square
from reduction.files.table import Table, counts_rows, is_number, unguarded

_MOST_TITLE_ROWS = 10


def read_matrix(table: Table, forced: bool) -> Square | None:
    """None if the table is not laid out as a matrix."""
    if len(table.cells) > table.cells.shape[1] + _MOST_TITLE_ROWS + 1:
        return None
    for top in range(min(_MOST_TITLE_ROWS, len(table.cells))):
        if found := _matrix_from(table.rows(slice(top, None)), forced):
            return found
        filled = [cell for cell in table.cells[top] if cell]
        if (
            any(map(is_number, filled))
            if table.delimiter is None and is_number(filled[0])
            else (table.delimiter is not None and len(filled) > 1)
        ):
            break
    return None


def _matrix_from(table: Table, forced: bool) -> Square | None:
    cells, body = table.cells[:, : table.widths.max()], table.rows(slice(1, None))
    count, width = cells.shape
    top, side = list(cells[0, : table.widths[0]]), list(cells[1:, 0])
    for names in (top[1:], top):
        labelled = count > 1 and len(names) == len(set(names)) == count - 1 >= width - 1
        # R puts an X before a column name that starts with a digit, and a header may change the letter case.
        if labelled and set(names) != set(side):
            spelled = {f"{prefix}{label.casefold()}": label for prefix in ("x", "") for label in side}
            names = [spelled.get(name.casefold(), name) for name in names]
        # In a bare symmetric matrix, too, the first row repeats the first column.
        if labelled and set(names) == set(side) and not (len(top) == count and all(map(is_number, top))):
            block = np.full((count - 1, count - 1), "", dtype=object)
            block[:, : width - 1] = cells[1:, 1:]
            if count > 3 or forced or not top[0] or all(not cell or is_number(cell) for cell in block.flat):
                column = {name: index for index, name in enumerate(names)}
                return _square(body, block[:, [column[name] for name in side]], side)
    if count == width + 1 and len(set(top)) == width:
        named = not any(map(is_number, top)) or (counts_rows(cells[0]) and width > 3)
        if named and _is_matrix(cells[1:], forced):
            if not forced and counts_rows(cells[1:, 0]) and not np.array_equal(cells[1:], cells[1:].T):
                raise InputError(
                    "these rows could be a matrix or numbered edges; give --format matrix or edges"
                )
            return _square(body, cells[1:], top)
    unnamed = not any(map(is_number, cells[:, 0]))
    if count == width - 1 and count > 2 and unnamed and all(map(is_number, cells[:, 1:].flat)):
        return _square(table, cells[:, 1:], list(cells[:, 0]))
    if count == width == len(top) > 2 and all(map(is_number, cells[1:, 1:].flat)):
        mostly_same = 2 * len(set(top[1:]) & set(side)) >= len(side) and not is_number(top[0])
        if (mostly_same or not top[0]) and (count > 4 or not is_number(top[1])):
            lone = [label for label in side if label not in top[1:]]
            fault = f"row {lone[0]} has no column" if lone else "a label is repeated"
            raise InputError(f"the matrix's row and column labels differ: {fault}")
    return _square(table, cells, None) if count == width and _is_matrix(cells, forced) else None


def _is_matrix(cells: np.ndarray, forced: bool) -> bool:
    """Two or three rows of as many numbers could also be edges."""
    if len(cells) > 3 or forced:
        return 2 * sum(map(is_number, cells[:, :2].flat)) > cells[:, :2].size and is_number(cells[0, 0])
    if not all(map(is_number, cells.flat)):
        return False
    if not all(cell.isdecimal() for cell in cells[:, :2].flat) or set(cells.diagonal()) == {"0"}:
        return True
    has_loop = np.any(cells[:, 0] == cells[:, 1]) if len(cells) > 1 else False
    if len(cells) == 3 and (np.array_equal(cells, cells.T) or (has_loop and set(cells.flat) <= {"0", "1"})):
        raise InputError("these three rows could be a matrix or three edges; give --format matrix or edges")
    return False


def _square(table: Table, block: np.ndarray, labels: list[str] | None) -> Square:
    blank = block == ""
    if labels and blank.any():
        one_sided = blank & ~blank.T
        triangles = np.tri(len(block), k=-1, dtype=bool), ~np.tri(len(block), dtype=bool)
        zeros_written = np.any((block == "0") & ~np.eye(len(block), dtype=bool))
        if (
            one_sided.any()
            and (zeros_written or one_sided.sum() == 1)
            and not any(blank[side].all() for side in triangles)
        ):
            row, column = np.argwhere(one_sided)[0]
            raise InputError(
                f"row {table.lines[row]}: the entry under {labels[column]!r} is missing; write 0"
            )
        warn(f"{blank.sum()} empty cells of the matrix were read as 0")
        block = np.where(blank, "0", block)
    return Square.of(table.numbers(block, "entry"), labels and [unguarded(label) for label in labels])
