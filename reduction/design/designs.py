"""What a design returns."""

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

import lmi
from reduction.design.loop import Figures, Loop
from reduction.design.plant import Plant
from reduction.files.atomic import replacing
from reduction.files.formats.matlab_text import text_column
from reduction.files.sources import refuse_overwriting
from reduction.files.writing import checked_suffix
from reduction.networks.ecosystem import imported
from reduction.result import plain

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Design(ABC):
    """`sensors` is empty for a state feedback. `solves` are those of the synthesis."""

    sensors: tuple[str, ...]
    solves: tuple[lmi.Solution, ...]
    _loop: Loop
    _plant: Plant
    _figures: Figures
    _sources: tuple[Path, ...] = field(default=(), kw_only=True)

    @property
    def stable(self) -> bool:
        """Whether every motion of the full network's loop decays; for an observer, that of its error."""
        return self._figures.stable

    @property
    def estimate(self) -> str | None:
        """Why `stable` and the figures are only estimates, which then have no accuracy."""
        return self._figures.doubt

    def to_control(self) -> Any:
        """As a system of python-control, from the sensors or from the cells' means."""
        loop = self._loop
        return imported("control").StateSpace(loop.A, loop.B, loop.C, loop.D, 0)

    def report(self) -> dict[str, Any]:
        """The figures as plain data, fit for strict JSON."""
        shared = {"stable": self.stable, "growth_rate": self._figures.growth, "estimate": self.estimate}
        solves = [solution.summary() for solution in self.solves]
        return plain({**shared, **self._own_figures(), "sensors": self.sensors, "solves": solves})

    def save(self, path: str | PathLike[str]) -> None:
        """Write a MATLAB file with the design's system, what it measures of the full state, and its figures."""
        refuse_overwriting(self._sources, path)
        checked_suffix(path, (".mat",))
        loop, report = self._loop, json.dumps(self.report())
        system = {"A": loop.A, "B": loop.B, "C": loop.C, "D": loop.D, "measured": sp.csc_array(loop.measured)}
        with replacing(path) as stream:
            scipy.io.savemat(
                stream, {"design_format": FORMAT, type(self).__name__.lower(): system, "report": report}
            )
            stream.write(text_column("sensors", self.sensors))

    @abstractmethod
    def _own_figures(self) -> dict[str, Any]: ...

    @abstractmethod
    def _lines(self) -> list[str]: ...

    def __repr__(self) -> str:
        doubt = [f"This is an estimate: {self.estimate}."] if self.estimate else []
        return "\n".join([*self._lines(), *doubt])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


@dataclass(frozen=True, eq=False, repr=False)
class Controller(Design):
    """u = −gain·z, where z holds the cells' means of the states or, with sensors, a filter's estimate of them."""

    gain: np.ndarray

    @property
    def full_gain(self) -> np.ndarray | None:
        """The same law as a matrix on the full network's states. One with sensors has none."""
        return None if self.sensors else self.gain @ self._loop.measured

    @property
    def system(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """(A, B, C, D) from the sensors, or from the cells' means, to u."""
        return self._loop.A, self._loop.B, self._loop.C, self._loop.D

    @property
    def cost(self) -> float:
        """The squared H2 norm from the disturbances and any sensor noise to y and √weight·u, on the full network."""
        return self._figures.h2**2

    @property
    def accuracy(self) -> float | None:
        """The true cost is within this of `cost`."""
        return (error := self._figures.h2_accuracy) and error * (2 * self._figures.h2 + error)

    @property
    def peak(self) -> float | None:
        """The H∞ norm between the same signals, for an H∞ design."""
        return self._figures.peak

    def _own_figures(self) -> dict[str, Any]:
        peak = {"peak": self.peak, "peak_accuracy": self._figures.peak_accuracy}
        return {"control_weight": self._loop.weight, "cost": self.cost, "accuracy": self.accuracy, **peak}

    def _lines(self) -> list[str]:
        law = f"output feedback from {len(self.sensors)} sensors" if self.sensors else "state feedback"
        if not self.stable:
            return [
                f"UNSTABLE: this {law} destabilises the full network, with a pole of real part "
                f"{self._figures.growth:.3g}.",
                "Keep more nodes, give the driven and the measured ones cells of their own, or raise the control weight.",
            ]
        lines = [
            f"With this {law} the full network is stable; its slowest decay rate is {-self._figures.growth:.4g}.",
            f"Cost: {_within(self.cost, self.accuracy)}, at the control weight {self._loop.weight:g}",
        ]
        return [*lines, f"H∞ norm: {_within(self.peak, self._figures.peak_accuracy)}"] if self.peak else lines


@dataclass(frozen=True, eq=False, repr=False)
class Observer(Design):
    """A filter from the sensors to the cells' means of the nodes' outputs."""

    @property
    def system(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(A, B, C) from the sensors to the cells' means."""
        return self._loop.A, self._loop.B, self._loop.C

    @property
    def rms_error(self) -> float:
        """The root of the squared errors' expected sum over all cells, on the full network."""
        return self._figures.h2

    @property
    def accuracy(self) -> float | None:
        """The true error is within this of `rms_error`."""
        return self._figures.h2_accuracy

    def _own_figures(self) -> dict[str, Any]:
        return {"noise": self._loop.noise, "rms_error": self.rms_error, "accuracy": self.accuracy}

    def _lines(self) -> list[str]:
        if not self.stable:
            return [f"UNSTABLE: the observer's error grows at the rate {self._figures.growth:.3g}."]
        return [
            f"The observer estimates the cells' means from {len(self.sensors)} sensors.",
            f"RMS error on the full network: {_within(self.rms_error, self.accuracy)}, at the noise {self._loop.noise:g}",
        ]


def _within(value: float, accuracy: float | None) -> str:
    return f"{value:.6g}" + (f" ± {accuracy:.1g}" if accuracy else "")
