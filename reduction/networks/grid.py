"""The power grid that a network was read from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from reduction.errors import InputError

Records: TypeAlias = Any  # a NumPy record array, whose fields mypy cannot see

# MATPOWER's columns, in its order and its units.
BUS = ("number", "type", "pd", "qd", "gs", "bs", "area", "vm", "va", "kv", "zone", "vmax", "vmin")
GENERATOR = ("bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "status", "pmax", "pmin")
BRANCH = ("tail", "head", "r", "x", "b", "rate_a", "rate_b", "rate_c", "tap", "shift", "status")
LOAD_BUS, GENERATOR_BUS, REFERENCE_BUS, ISOLATED_BUS = 1, 2, 3, 4
_SYNONYMS = dict.fromkeys(("kv", "basekv", "base_kv", "v_nom", "vn_kv", "voltage_level"), "voltage")


@dataclass(frozen=True, eq=False)
class Grid:
    """What is in service, in per unit on `base` MVA. Generators and branches give their buses as rows of `bus`.

    `rows` leads to a bus from its label, from its name, or from the label of a bus or machine that is joined
    to it. `columns` hold a text for each bus, and `of_generators` further values for each generator.
    """

    base: float
    bus: Records
    gen: Records
    branch: Records
    labels: Sequence[str]
    rows: Mapping[str, int]
    columns: Mapping[str, np.ndarray]
    coordinates: np.ndarray
    of_generators: Mapping[str, np.ndarray]
    left_out: frozenset[str]
    frequency: float | None = None
    with_taps: bool = False

    @property
    def susceptances(self) -> np.ndarray:
        """1/x of each branch, or `with_taps` 1/(x·tap), with its sign."""
        return 1 / (self.branch.x * (self.branch.tap if self.with_taps else 1))

    def rows_of(self, labels: Sequence[str]) -> np.ndarray:
        return np.array([self.rows[label] for label in labels], dtype=int)

    def positions(self, labels: Sequence[str]) -> dict[str, int]:
        """Where in `labels` each key of `rows` leads, if it leads to one node."""
        rows, first, counts = np.unique(self.rows_of(labels), return_index=True, return_counts=True)
        node = dict(zip(rows[counts == 1].tolist(), first[counts == 1].tolist(), strict=True))
        return {text: node[row] for text, row in self.rows.items() if row in node}

    def column(self, name: str, labels: Sequence[str]) -> np.ndarray:
        """The name, area, zone or voltage of each of these nodes."""
        plain = name.casefold().replace(" ", "_").replace("-", "_")
        if (found := self.columns.get(_SYNONYMS.get(plain, plain))) is None:
            raise InputError(
                f"the grid has no column {name!r}; it has: {', '.join(self.columns) or 'none'}. "
                "A --node-table can add others"
            )
        return found[self.rows_of(labels)]
