"""The names of a network's nodes."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from reduction.errors import InputError


class Numerals(Sequence[str]):
    """Distinct whole numbers as labels. They are spelt out when they are needed, which takes long for millions."""

    def __init__(self, numbers: np.ndarray) -> None:
        self._numbers = numbers

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        return Numerals(self._numbers[index]) if isinstance(index, slice) else str(self._numbers[index])

    def __iter__(self) -> Iterator[str]:
        return map(str, self._numbers.tolist())


class Lines(Sequence[str]):
    """Distinct labels as the lines of a text, each with its newline. They too are split off only when needed."""

    def __init__(self, text: str, count: int) -> None:
        self.text, self._count = text, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._labels[index]

    def __iter__(self) -> Iterator[str]:
        return iter(self._labels)

    @cached_property
    def _labels(self) -> list[str]:
        return self.text.split("\n")[:-1]


def checked_labels(labels: Iterable[object], nodes: int) -> Sequence[str]:
    names = labels if isinstance(labels, Numerals | Lines) else tuple(map(str, labels))
    distinct = len(set(names) if isinstance(names, tuple) else names)
    if not len(names) == distinct == nodes:
        raise InputError(f"there are {distinct} distinct labels for {nodes} nodes; give each node one")
    return names
