"""Compile once for a sweep over a parameter.

A compilation is kept under all that its declaration holds, apart from the parameters' values. So it is found again
when `declare()` builds the same expressions anew, and is never used for data that have changed.
"""

import hashlib
import threading
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.compile.lowering import Compilation
from lmi.model.declaration import Declaration

_MOST_KEPT = 8


@dataclass(frozen=True, eq=False)
class Sweep:
    """`symmetric` says that no value of the parameters can make a matrix unsymmetric."""

    compilation: Compilation
    symmetric: bool


_kept: dict[Hashable, Sweep] = {}
_lock = threading.Lock()


def recall(key: Hashable) -> Sweep | None:
    with _lock:
        if sweep := _kept.pop(key, None):
            _kept[key] = sweep  # the latest comes last
        return sweep


def keep(key: Hashable, sweep: Sweep) -> None:
    with _lock:
        _kept[key] = sweep
        if len(_kept) > _MOST_KEPT:
            del _kept[next(iter(_kept))]


def fingerprint(declared: Declaration) -> Hashable:
    """Equal for two declarations only if they are the same function of the same parameters."""
    import cvxpy as cp

    places = {variable.id: place for place, variable in enumerate(declared.variables.values())}
    numbers: dict[int, tuple[int, Any]] = {}
    table: list[tuple[type, Any, Hashable]] = []

    def number(node: Any) -> int:
        """Each expression is described once, and then known by its place in the table."""
        if id(node) not in numbers:
            own: tuple[object, object]
            if isinstance(node, cp.Variable):
                own = places[node.id], [item for item in node.attributes.items() if item[1] is not False]
            elif isinstance(node, cp.Parameter):
                own = id(node), []  # the kept compilation holds it, so no other can take its address
            elif isinstance(node, cp.Constraint):
                own = [d for d in node.get_data() if d is not node.id], node.args
            else:
                own = (node.get_data(), node.args) if node.args else (node.value, [])
            table.append((type(node), node.shape, described(own)))
            numbers[id(node)] = len(table), node
        return numbers[id(node)][0]

    def described(thing: Any) -> Hashable:
        if isinstance(thing, list | tuple):
            return tuple(map(described, thing))
        if thing is None or isinstance(thing, str | Number):
            return thing
        if isinstance(thing, np.ndarray):
            return thing.shape, thing.dtype.str, hashlib.sha256(thing.tobytes()).digest()
        if isinstance(thing, slice):
            return "slice", thing.start, thing.stop, thing.step
        if sp.issparse(thing):
            entries = thing.tocoo()
            return "sparse", described([entries.shape, entries.coords, entries.data])
        if isinstance(thing, cp.Expression | cp.Constraint):
            return "node", number(thing)
        return object()  # what cannot be compared equals nothing

    constraints = [(name, c.strict, c.kind, number(c.body)) for name, c in declared.constraints.items()]
    return declared.sense, number(declared.objective), tuple(constraints), tuple(table)
