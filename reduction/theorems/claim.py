"""A claim is data: the instances it is about, and what it says of each."""

import inspect
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from os import PathLike
from typing import Any, SupportsIndex

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from reduction.errors import Contradiction, InputError, NotApplicable
from reduction.files.scripts import SCRIPT, run_script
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
        try:
            measured = self.measure(instance)
        except Contradiction as found:  # a method's own certificate has refuted its bound
            return found.ratio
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
        if module == SCRIPT:
            return pickle.loads, (cloudpickle.dumps(_ByValue(vars(self))),)
        home = getattr(import_module(module), name, None)
        if module == "__main__" or not isinstance(home, Claim):
            return super().__reduce_ex__(protocol)
        return _found, (module, name, {key: value for key, value in vars(self).items() if key != "measure"})


@dataclass(frozen=True)
class _ByValue:
    """A user's file is no module, so its claims travel with their code."""

    fields: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Claim, **self.fields), ()


def claims_in(path: str | PathLike[str]) -> list[Claim]:
    """Those that a Python file defines. It is run, as any script of yours is."""
    claims = [thing for thing in run_script(path).values() if isinstance(thing, Claim)]
    if not claims:
        raise InputError(f"{path} defines no claim; decorate a function with @bound, @identity or @holds")
    return list(dict.fromkeys(claims))


def _found(module: str, name: str, fields: dict[str, Any]) -> Claim:
    return replace(getattr(import_module(module), name), **fields)


def _decorator(kind: str, about: Networks | Instance, fields: dict[str, Any]) -> Callable[[Measure], Claim]:
    if not isinstance(about, Networks | Instance):
        raise InputError("a claim is about Networks(...), or about one Instance(network, cells)")
    return lambda measure: Claim(
        measure.__name__.replace("_", "-"), kind, about, measure, inspect.getdoc(measure) or "", **fields
    )


def stated(figure: float | None) -> float:
    """A method's figure. Where it gives none, the instance is outside its assumptions."""
    if figure is None:
        raise NotApplicable("the method gives no such figure here")
    return figure


def bound(about: Networks | Instance, **fields: Any) -> Callable[[Measure], Claim]:
    """Make a function that returns (left, right) the claim left ≤ right. Its docstring is the statement."""
    return _decorator("bound", about, fields)


def identity(about: Networks | Instance, **fields: Any) -> Callable[[Measure], Claim]:
    """Make a function that returns (left, right) the claim that they agree, to a relative `tolerance`."""
    return _decorator("identity", about, fields)


def holds(about: Networks | Instance, **fields: Any) -> Callable[[Measure], Claim]:
    """Make a function that returns a truth value the claim that it is always true."""
    return _decorator("property", about, fields)
