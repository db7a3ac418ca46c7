"""Frequency and impulse responses of a linear model and its reduction."""

import numpy as np

from reduction.analysis.responses import Responses, free_motion
from reduction.analysis.statespace.dynamics import DenseDynamics, Dynamics
from reduction.analysis.statespace.errors import largest_gain
from reduction.errors import NotApplicable

_MOST_QUICK_ENTRIES = 5000


class StateSpaceResponses(Responses):
    """`whole` holds the two models, and `parts` the same without a decaying consensus."""

    def __init__(self, whole: tuple[Dynamics, Dynamics], parts: tuple[Dynamics, Dynamics]) -> None:
        self._whole, self._parts, (full, small) = whole, parts, parts
        self._matched = whole[0].undamped_part_equals(whole[1])
        self.poles, self.reduced_order, self.first_order = (
            full.poles,
            len(small.T) - small.system.decaying_consensus_states,
            full.system.first_order,
        )
        self.quick, self.rough = (
            full.system.states * full.f.shape[1] <= _MOST_QUICK_ENTRIES,
            not isinstance(full, DenseDynamics),
        )

    def gains(self, frequency: float) -> tuple[float, float, float]:
        if not self._matched:
            raise NotApplicable("the error is infinite: the two models' undamped motions differ")
        responses = {part: part.response(frequency) for part in (*self._whole, *self._parts)}
        full, reduced = (responses[part] for part in self._parts)
        error, states = responses[self._whole[0]] - responses[self._whole[1]], self._parts[0].system.states
        return largest_gain(full, states), largest_gain(reduced, states), largest_gain(error, states)

    def impulses(self, column: int, count: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ports = self._parts[0].system.model.ports
        motions = [free_motion(part.T, part.f[:, column * ports], times).T for part in self._parts]
        outputs = [(part.system.H @ part.system.C)[::ports] for part in self._parts]
        # A few directions of the motion tell which outputs it moves most.
        U, sizes, _ = np.linalg.svd(motions[0] * np.sqrt(np.gradient(times)), full_matrices=False)
        rows = np.argsort(-np.sum((outputs[0] @ (self._parts[0].basis @ (U * sizes)[:, :8])) ** 2, axis=1))[
            :count
        ]
        full, reduced = (
            H[rows] @ part.basis @ z for H, part, z in zip(outputs, self._parts, motions, strict=True)
        )
        return full, reduced

    def hankel_values(self) -> np.ndarray:
        return np.sqrt(np.maximum(self._parts[0].squared_hankel_values, 0.0))
