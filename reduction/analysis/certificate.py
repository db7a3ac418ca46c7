"""floor ≤ true error ≤ bound, for a network of any class."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from reduction.errors import Contradiction

# Figures that pass through a square root keep half their digits, so bounds grow and floors shrink by these shares.
BOUND_ALLOWANCE, FLOOR_ALLOWANCE = 1e-7, 1e-8
HANKEL_ROUNDING = 1e-7  # of the largest value: they come from square roots of Gramians
RANK_ROUNDING = 1e-14  # singular values of Ĥ below this share of the largest add nothing to its range

NormName: TypeAlias = Literal["h2", "hinf"]


class Norm(NamedTuple):
    """The truth is within `accuracy` of the value, unless `doubt` says why that is only an estimate."""

    value: float
    doubt: str | None = None
    accuracy: float = 0.0


class _Figures:
    def __post_init__(self) -> None:
        """NumPy's floats would print with their type."""
        vars(self).update({name: float(x) for name, x in vars(self).items() if isinstance(x, np.floating)})


@dataclass(frozen=True)
class H2Figures(_Figures):
    """Absolute H2 figures, None where one does not apply.

    `norm` is that of the full model's non-consensus part. `floor` holds for any weights with these outputs,
    `best_possible` for every clustering of this size, and `order_floor` for every linear model with as many
    states. The true error is within `accuracy` of `error`. An `estimate` has no accuracy and no bound,
    unless it is from a sketch: then they allow for chance, and `spread` is its standard error.
    """

    norm: float | None = None
    error: float | None = None
    relative_error: float | None = None
    floor: float | None = None
    best_possible: float | None = None
    bound: float | None = None
    accuracy: float | None = None
    spread: float | None = None
    estimate: bool = False
    order_floor: float | None = None


@dataclass(frozen=True)
class HinfFigures(_Figures):
    """Absolute H∞ figures, None where one does not apply.

    `floor` holds for every model of this order. The true error is within `accuracy` of `error`; an `estimate` has
    no accuracy.
    """

    error: float | None = None
    floor: float | None = None
    bound: float | None = None
    estimate: bool = False
    accuracy: float | None = None


@dataclass(frozen=True)
class Certificate:
    """How far a reduced network is from the full one. `notes` says why a figure is missing.

    `details` has the figures of a class that is judged by a measure of its own, and those that `certify` adds.
    """

    h2: H2Figures
    hinf: HinfFigures
    synchronizes: bool | None
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        h2, hinf = self.h2, self.hinf
        for figures, low, high, fault in (
            (h2, h2.floor, h2.error, "the H2 floor {0:g} exceeds the error {1:g}"),
            (h2, h2.best_possible, h2.error, "the floor over all partitions exceeds the error {1:g}"),
            (h2, h2.order_floor, h2.error, "the floor of the order exceeds the error {1:g}"),
            (h2, h2.error, h2.bound, "the H2 bound {1:g} is below the error {0:g}"),
            (hinf, hinf.floor, hinf.error, "the H∞ floor {0:g} exceeds the error {1:g}"),
            (hinf, hinf.error, hinf.bound, "the H∞ bound {1:g} is below the error {0:g}"),
        ):
            slack = BOUND_ALLOWANCE * (figures.error or 0.0) + (figures.accuracy or 0.0)
            if low is not None and high is not None and low > high + slack:
                raise Contradiction(fault.format(low, high), low / high if high else np.inf)


def h2_figures(norm: float, error: float, outside: float, accuracy: float) -> H2Figures:
    """`outside` is the norm of the error's part outside the range of Ĥ, which no weights can lower."""
    floor = max(0.0, outside * (1 - FLOOR_ALLOWANCE) - accuracy)
    return H2Figures(norm, error, error / norm if norm > accuracy else None, floor, accuracy=accuracy)


def infinite(reason: str, norm: H2Figures, synchronizes: bool) -> Certificate:
    return Certificate(norm, HinfFigures(), synchronizes, (f"Both errors are infinite: {reason}.",))


EXCEEDS_THE_NORM = "The error exceeds the norm: ask for more nodes, or name fewer inputs."
PEAK_NOTE = "The H∞ error is an estimate, the highest local peak: the system is too large for level sets."
