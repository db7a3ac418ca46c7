"""Read once, for a sweep, the parts of a declaration that no parameter reaches.

Only sums and products of variables and constants are kept. They are found again by the very nodes that they were
read from, and only while each constant still holds the same numbers.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from lmi.compile.affine import Affine
from lmi.compile.linear_atoms import LINEAR
from lmi.model.atoms import arguments, kind_of
from lmi.model.declaration import Declaration


class FixedParts:
    """The largest parts without a parameter, as they were read."""

    def __init__(self, declared: Declaration) -> None:
        self._parts: dict[int, Affine | None] = {}
        self._constants: list[tuple[Any, list[bytes]]] = []
        self._nodes: dict[int, tuple[Any, bool]] = {}  # holds each node, so that its id stays its own
        for _, body in declared.bodies():
            if self._is_fixed(body):
                self._parts[id(body)] = None

    @property
    def is_current(self) -> bool:
        return all(_contents(node.value) == contents for node, contents in self._constants)

    def get(self, node: Any) -> Affine | None:
        return self._parts.get(id(node))

    def offer(self, node: Any, X: Affine) -> Affine:
        if id(node) in self._parts:
            X = self._parts[id(node)] = X.merged()
        return X

    def _is_fixed(self, node: Any) -> bool:
        if id(node) not in self._nodes:
            kind = kind_of(node)
            inner = [node.expr] if kind in ("Equality", "Inequality") else arguments(node)
            fixed = [own for own in inner if self._is_fixed(own)]
            whole = kind in ("Variable", "Constant") or (kind in LINEAR and len(fixed) == len(inner))
            if kind == "Constant":
                self._constants.append((node, _contents(node.value)))
            if not whole:
                self._parts |= dict.fromkeys(map(id, fixed))
            self._nodes[id(node)] = node, whole
        return self._nodes[id(node)][1]


_KEPT: "WeakKeyDictionary[Declaration, FixedParts]" = WeakKeyDictionary()


def kept_for(declared: Declaration) -> FixedParts:
    if (parts := _KEPT.get(declared)) is None or not parts.is_current:
        parts = _KEPT[declared] = FixedParts(declared)
    return parts


def _contents(value: Any) -> list[bytes]:
    if sp.issparse(value):
        entries = value.tocoo()
        return [part.tobytes() for part in (entries.data, *entries.coords)]
    return [np.asarray(value).tobytes()]
