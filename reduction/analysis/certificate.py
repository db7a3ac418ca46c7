"""floor ≤ true error ≤ bound, for a network of any class."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from reduction.errors import CheckFailed

# Figures that pass through a square root keep half their digits, so bounds grow and floors shrink by these shares.
BOUND_ALLOWANCE, FLOOR_ALLOWANCE = 1e-7, 1e-8
HANKEL_ROUNDING = 1e-7  # of the largest value: they come from square roots of Gramians
RANK_ROUNDING = 1e-14  # singular values of Ĥ below this share of the largest add nothing to its range


@dataclass(frozen=True)
class H2Figures:
    """Absolute H2 figures, None where one does not apply.

    `norm` is that of the full model's non-consensus part. `floor` holds for any weights with these outputs,
    `best_possible` for every clustering of this size, and `order_floor` for every linear model with as many
    states. `error` is within `accuracy` of the true error, unless it
    is an estimate, with the standard error `spread`.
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
class HinfFigures:
    """Absolute H∞ figures, None where one does not apply. `floor` holds for every model of this order."""

    error: float | None = None
    floor: float | None = None
    bound: float | None = None
    estimate: bool = False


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
        for name, figures in (("H2", self.h2), ("H∞", self.hinf)):
            if figures.error is None:
                continue
            slack = BOUND_ALLOWANCE * figures.error
            if figures.floor is not None and figures.floor > figures.error + slack:
                raise CheckFailed(f"the {name} floor {figures.floor:g} exceeds the error {figures.error:g}")
            if figures is self.h2 and (self.h2.best_possible or 0.0) > figures.error + slack:
                raise CheckFailed(f"the floor over all partitions exceeds the error {figures.error:g}")
            if figures is self.h2 and (self.h2.order_floor or 0.0) > figures.error + slack + (
                self.h2.accuracy or 0.0
            ):
                raise CheckFailed(f"the floor of the order exceeds the error {figures.error:g}")
            if figures.bound is not None and figures.bound < figures.error - slack:
                raise CheckFailed(f"the {name} bound {figures.bound:g} is below the error {figures.error:g}")


def sketch_note(probes: int, spread: float) -> str:
    return (
        f"The H2 error, floor and bound are estimates from {probes} random probes of the inputs; the error's "
        f"standard error is {spread:.2g}. A sketch gives no H∞ figures. Name few inputs for certified ones."
    )


def h2_figures(norm: float, error: float, outside: float, accuracy: float) -> H2Figures:
    """`outside` is the norm of the error's part outside the range of Ĥ, which no weights can lower."""
    floor = max(0.0, outside * (1 - FLOOR_ALLOWANCE) - accuracy)
    return H2Figures(norm, error, error / norm if norm > accuracy else None, floor, accuracy=accuracy)


def infinite(reason: str, norm: H2Figures, synchronizes: bool) -> Certificate:
    return Certificate(norm, HinfFigures(), synchronizes, (f"Both errors are infinite: {reason}.",))


PEAK_NOTE = "The H∞ error is an estimate, the highest local peak: the system is too large for level sets."
