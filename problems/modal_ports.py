"""The inputs and outputs that fit best in H2, for a reduced network whose eigenvalues are given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import lmi
from lmi.model.problem import Point

# Close eigenvalues have almost the same response; fitting their difference would need huge ports.
_DEPENDENT = 1e-9
_LEAST_GAIN = 1e-5  # a round that gains a smaller share ends the fit


@dataclass(frozen=True, eq=False)
class ModalPorts(lmi.Nonconvex):
    """The least squared H2 error over the reduced modes' inputs Wᵀf and outputs hV, by alternating least squares.

    `cross` holds the H2 inner products of the full modes with the reduced ones, and `own` those among the latter.
    """

    norm_squared: float
    input_modes: np.ndarray  # ffᵀ
    output_modes: np.ndarray  # hᵀh
    cross: np.ndarray
    own: np.ndarray
    seed: int = 0
    time_limit: float | None = None

    def start(self) -> Point:
        W = self.cross * np.random.default_rng(self.seed).standard_normal(self.cross.shape)
        return {"V": 0 * W, "W": W}

    def cost(self, point: Point) -> float:
        V, W, ff, hh = point["V"], point["W"], self.input_modes, self.output_modes
        return (
            self.norm_squared
            - 2 * np.sum((hh @ V) * (ff @ W) * self.cross)
            + np.sum((V.T @ hh @ V) * (W.T @ ff @ W) * self.own)
        )

    def step(self, point: Point) -> Point:
        V = self._best(point["W"], self.input_modes)
        return {"V": V, "W": self._best(V, self.output_modes)}

    def settings(self) -> Mapping[str, Any]:
        return {"max_steps": 200, "tolerance": _LEAST_GAIN, "time_limit": self.time_limit}

    def _best(self, other: np.ndarray, gram: np.ndarray) -> np.ndarray:
        normal = (other.T @ gram @ other) * self.own
        size = np.sqrt(np.where(normal.diagonal() > 0, normal.diagonal(), 1.0))
        inverse = np.linalg.pinv(normal / size / size[:, None], _DEPENDENT, True)
        return (gram @ other) * self.cross / size @ inverse / size
