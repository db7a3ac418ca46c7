"""A division of the nodes into cells."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from reduction.errors import InputError
from reduction.networks.arrays import read_only
from reduction.networks.model import Model


def renumbered(cells: ArrayLike) -> np.ndarray:
    """Cells numbered from 0, in the order of their first nodes."""
    _, first, inverse = np.unique(cells, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


@dataclass(frozen=True, eq=False, repr=False)
class Partition:
    """`assignment[i]` is the reduced node, counted from 0, that stands for the node `labels[i]`."""

    assignment: np.ndarray
    labels: Sequence[str]

    def __post_init__(self) -> None:
        if np.shape(self.assignment) != (len(self.labels),):
            raise InputError(
                f"the partition has {np.size(self.assignment)} entries, but there are {len(self.labels)} nodes"
            )
        object.__setattr__(self, "assignment", read_only(renumbered(self.assignment)))

    @classmethod
    def of(cls, network: Model, cells: "Cells") -> "Partition":
        """From a cell name for each node in order, a mapping of labels to cell names, or lists of labels."""
        if isinstance(cells, Partition):
            cells = dict(zip(cells.labels, cells.assignment, strict=True))
        if isinstance(cells, Mapping):
            pairs = list(cells.items())
        else:
            cells = list(cells)
            if not any(isinstance(cell, Iterable) and not isinstance(cell, str) for cell in cells):
                if any(cell != cell for cell in cells):
                    raise InputError("the partition has an entry that is NaN")
                return cls(np.asarray(cells), network.labels)
            pairs = [(label, number) for number, cell in enumerate(cells) for label in cell]
        nodes = network.indices(label for label, _ in pairs)
        counts = np.bincount(nodes, minlength=network.nodes)
        if (wrong := np.flatnonzero(counts != 1)).size:
            raise InputError(
                f"the partition lists node {network.labels[wrong[0]]!r} {counts[wrong[0]]} times; "
                "each node belongs to exactly one cell"
            )
        return cls(np.array([str(cell) for _, cell in pairs])[np.argsort(nodes)], network.labels)

    @property
    def size(self) -> int:
        """The number of cells."""
        return int(self.assignment.max()) + 1

    @cached_property
    def cells(self) -> tuple[tuple[str, ...], ...]:
        """The labels in each cell."""
        members: list[list[str]] = [[] for _ in range(self.size)]
        for label, cell in zip(self.labels, self.assignment.tolist(), strict=True):
            members[cell].append(label)
        return tuple(map(tuple, members))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.assignment, dtype=dtype)

    def __repr__(self) -> str:
        if len(self.labels) > 40:
            return f"Partition({len(self.labels)} nodes in {self.size} cells)"
        return " ".join("{" + ",".join(cell) + "}" for cell in self.cells)


# A cell's name for each node in order, a mapping of labels to such names, or each cell's labels.
Cells: TypeAlias = Partition | Mapping[Any, Any] | Iterable[Any]
