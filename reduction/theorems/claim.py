"""A claim is data: the instances it is about, and what it says of each."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from reduction.errors import InputError
from reduction.theorems.generators import Networks
from reduction.theorems.instance import Instance

Sides = tuple[ArrayLike, ArrayLike]
Truth = bool | np.bool_
Measure = Callable[[Instance], Sides | Truth]


@dataclass(frozen=True, eq=False)
class Claim:
    """`measure` returns (left, right) for a "bound" or an "identity", and a truth value for a "property".

    It raises `NotApplicable` on an instance outside its assumptions. `about` is a family or one fixed instance.
    A printed form names the claim that it is `corrected_by`.
    """

    name: str
    kind: str
    about: Networks | Instance
    measure: Measure
    statement: str = ""
    source: str = ""
    tolerance: float = 1e-6
    factor: float = 1.0
    corrected_by: str | None = None

    def ratio(self, instance: Instance) -> float:
        """Above 1, the instance violates the claim.

        For a bound it is left over right; for an identity, the relative difference over `tolerance`.
        """
        measured = self.measure(instance)
        if self.kind == "property":
            if not isinstance(measured, bool | np.bool_):
                raise InputError(f"the claim {self.name} must return True or False")
            return 0.0 if measured else np.inf
        if (
            not isinstance(measured, tuple | list)
            or len(measured) != 2
            or any(side is None for side in measured)
        ):
            raise InputError(f"the claim {self.name} must return its two sides, (left, right)")
        left, right = np.asarray(measured[0]), self.factor * np.asarray(measured[1])
        if not np.isfinite(left).all() or np.isnan(right).any():
            raise FloatingPointError("a side is not a number")
        if self.kind == "bound":
            left, right = np.broadcast_arrays(left, right)
            with np.errstate(divide="ignore", invalid="ignore"):
                both_negative = np.where(
                    left < 0, right / left, np.where((left == 0) & (right == 0), 0.0, np.inf)
                )
                return float(np.max(np.where(right > 0, left / right, both_negative)))
        if left.shape != right.shape or not np.isfinite(right).all():
            return np.inf
        size = max(np.abs(left).max(), np.abs(right).max())
        return float(np.abs(left - right).max() / size / self.tolerance) if size else 0.0

    @property
    def limit(self) -> float:
        """The largest ratio that is not a violation."""
        return 1 + self.tolerance * (self.kind == "bound")

    def scaled(self, factor: float) -> "Claim":
        """The same claim with its right side multiplied by `factor`."""
        return replace(self, factor=self.factor * factor)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        # The decorator has taken the function's name, so the function is found through its claim.
        module, name = self.measure.__module__, getattr(self.measure, "__qualname__", "")
        home = getattr(import_module(module), name, None)
        if module == "__main__" or not isinstance(home, Claim):
            return super().__reduce_ex__(protocol)
        return _found, (module, name, {key: value for key, value in vars(self).items() if key != "measure"})


def _found(module: str, name: str, fields: dict[str, Any]) -> Claim:
    return replace(getattr(import_module(module), name), **fields)


def _decorator(kind: str, about: Networks | Instance, fields: dict[str, Any]) -> Callable[[Measure], Claim]:
    if not isinstance(about, Networks | Instance):
        raise InputError("a claim is about Networks(...), or about one Instance(network, cells)")
    return lambda measure: Claim(
        measure.__name__.replace("_", "-"), kind, about, measure, inspect.getdoc(measure) or "", **fields
    )


def bound(about: Networks | Instance, **fields: Any) -> Callable[[Measure], Claim]:
    """Make a function that returns (left, right) the claim left ≤ right. Its docstring is the statement."""
    return _decorator("bound", about, fields)


def identity(about: Networks | Instance, **fields: Any) -> Callable[[Measure], Claim]:
    """Make a function that returns (left, right) the claim that they agree, to a relative `tolerance`."""
    return _decorator("identity", about, fields)


def holds(about: Networks | Instance, **fields: Any) -> Callable[[Measure], Claim]:
    """Make a function that returns a truth value the claim that it is always true."""
    return _decorator("property", about, fields)
