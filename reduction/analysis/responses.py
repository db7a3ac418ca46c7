"""What the plots ask of an engine."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.linalg

SKETCH_HAS_NO_RESPONSE = "a sketch of the inputs gives no responses; name few inputs"
_SAME_STEP = 1e-9  # time steps that differ by this share differ by rounding


class Responses(ABC):
    """The non-consensus parts of a full network and of its reduction.

    `poles` are the full network's. A `rough` one is known through a low-rank stand-in, which the poles, the
    impulse responses and the Hankel values are then those of.
    """

    poles: np.ndarray
    reduced_order: int
    first_order: bool
    quick: bool  # whether a gain is cheap to compute
    rough: bool = False

    @property
    def speeds(self) -> tuple[float, float]:
        """The slowest decay rate and the fastest pole."""
        return float(-self.poles.real.max()), float(np.abs(self.poles).max())

    @abstractmethod
    def gains(self, frequency: float) -> tuple[float, float, float]:
        """The largest singular values of the full network, the reduced one and the error."""

    @abstractmethod
    def impulses(self, column: int, count: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `count` liveliest outputs of both, as rows, after an impulse at one input; first port to first port."""

    @abstractmethod
    def hankel_values(self) -> np.ndarray: ...


def free_motion(A: np.ndarray, start: np.ndarray, times: np.ndarray) -> np.ndarray:
    """e^{At}·start at each time, for one matrix or a stack. Steps that stay equal or double cost least."""
    states, state, step, last = [], start, np.eye(A.shape[-1]), 0.0
    for length in np.diff(times, prepend=0.0):
        if last and abs(length - 2 * last) <= _SAME_STEP * length:
            step = step @ step
        elif abs(length - last) > _SAME_STEP * length:
            step = scipy.linalg.expm(A * length)
        state, last = step @ state, length
        states.append(state)
    return np.array(states)
