"""Matrix Market files. SciPy's reader takes "1,5" for 1 and trusts the sizes, so the rows are read here."""

import io
import re
import warnings

import numpy as np
import scipy.sparse as sp

from reduction.errors import InputError
from reduction.files.arcs import both_ways
from reduction.files.contents import check_size


def read_matrix_market(text: str) -> sp.csr_array:
    banner = re.match(
        r"(?i)\s*%+\s*MatrixMarket\s+matrix\s+(coordinate|array)\s+(real|double|(?:unsigned-)?integer|pattern)\s+(general|symmetric)",
        text,
    )
    if not banner:
        raise InputError(
            "the first row must be %%MatrixMarket matrix, then coordinate or array, then real, integer or "
            "pattern, then general or symmetric. Complex and skew matrices are not networks"
        )
    layout, kind, symmetry = map(str.lower, banner.groups())
    line = re.compile(r"\n[^\S\n]*([^%\s].*)").search(text, banner.end())
    count = 3 if layout == "coordinate" else 2
    if not line or not re.fullmatch(rf"([0-9]{{1,30}}\s+){{{count}}}", line[1] + " "):
        raise InputError(f"the row of sizes must hold {count} whole numbers")
    n, columns, *stated = map(int, line[1].split())
    if n != columns and symmetry != "general":
        raise InputError(f"the header says symmetric, yet the matrix is {n} × {columns}")
    entries = stated[0] if stated else n * columns if symmetry == "general" else n * (n + 1) // 2
    # The ports of a large system may have very few entries.
    check_size(max(n, columns), entries if n == columns else max(n, columns))
    if entries > len(text):
        raise InputError(f"the header claims {entries:,} entries, more than the file can hold")
    width = 1 if layout == "array" else 2 if kind == "pattern" else 3
    rows = _rows(text, line.end(), width)
    if len(rows) != entries:
        raise InputError(f"the header claims {entries:,} entries, and the file holds {len(rows):,}")
    if layout == "array":
        j, i = np.divmod(np.arange(entries), n) if symmetry == "general" else np.triu_indices(n)
    else:
        places = rows[:, :2]
        if (
            wrong := np.flatnonzero(
                ~((places >= 1) & (places <= (n, columns)) & (places == np.floor(places))).all(axis=1)
            )
        ).size:
            raise InputError(f"entry {wrong[0] + 1} lies outside the {n} rows and {columns} columns")
        i, j = (places - 1).astype(np.int32).T
    matrix = sp.csr_array((np.ones(entries) if width == 2 else rows[:, -1], (i, j)), shape=(n, columns))
    if symmetry == "general":
        return matrix
    if sp.triu((matrix != 0).multiply(matrix.T != 0), 1).nnz:
        raise InputError("the header says symmetric, yet both triangles are stored; change it to general")
    return both_ways(matrix)


def _rows(text: str, start: int, width: int) -> np.ndarray:
    try:
        with warnings.catch_warnings(action="ignore"):  # NumPy warns of a matrix without entries
            rows = np.loadtxt(io.BytesIO(text[start:].encode()), comments="%", ndmin=2, encoding="utf-8")
        if not rows.size or rows.shape[1] == width:
            return rows.reshape(-1, width)
    except ValueError:
        pass
    for number, line in enumerate(text[start:].split("\n"), text.count("\n", 0, start) + 1):
        words = line.partition("%")[0].split()
        if words and (
            len(words) != width
            or not all(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word) for word in words)
        ):
            raise InputError(f"row {number} must hold {width} plain numbers, not {line.strip()[:60]!r}")
    raise InputError(f"each entry must be a row of {width} plain numbers")
