"""Plain edge lists: two labels and perhaps a weight on each row."""

import re
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import laplacian
from reduction.errors import InputError
from reduction.networks.network import Network


def read_rows(path: Path) -> list[tuple[int, list[str]]]:
    lines = enumerate(path.read_text(encoding="utf-8-sig").splitlines(), 1)
    return [(n, re.split(r"\s*,\s*|\s+", s.strip())) for n, s in lines if s.strip() and s[0] not in "#%"]


def read_edge_list(path: Path, directed: bool | None) -> Network:
    rows = [(n, row) for n, row in read_rows(path) if row[0].lower() not in ("source", "from")]
    labels = list(dict.fromkeys(label for _, row in rows for label in row[:2]))
    if all(label.isdecimal() for label in labels):
        labels.sort(key=int)
    position = {label: index for index, label in enumerate(labels)}
    adjacency = sp.dok_array((len(labels), len(labels)))
    for number, row in rows:
        try:
            weight = float(row[2]) if len(row) > 2 else 1.0
            adjacency[position[row[1]], position[row[0]]] += weight
        except (ValueError, IndexError):
            weight = np.nan
        if not 0 <= weight < np.inf:
            raise InputError(f"{path}, row {number}: expected two labels and a weight that is not negative")
    arcs = adjacency.tocsr()
    return Network(laplacian(arcs if directed else arcs.maximum(arcs.T)), labels=labels)
