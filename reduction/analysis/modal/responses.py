"""Frequency and impulse responses of an undirected network and its reduction."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from reduction.analysis.modal.errors import MOST_HANKEL_STATES, Divergent, error_system
from reduction.analysis.modal.modes import Modes
from reduction.analysis.modal.system import ModalSystem
from reduction.analysis.responses import Responses, free_motion
from reduction.errors import NotApplicable
from reduction.networks.network import Network


class ModalResponses(Responses):
    def __init__(self, modes: Modes, reduced: Network) -> None:
        self._full, self._reduced = modes, Modes.exact(reduced)
        self.poles, self.reduced_order = modes.blocks.poles, len(self._reduced.blocks) * reduced.agent.order
        self.first_order, self.quick = modes.blocks.order == 1, modes.f.size < 20_000

    @cached_property
    def _error(self) -> ModalSystem:
        systems = error_system(self._full, self._reduced.network)
        if isinstance(systems, Divergent):
            raise NotApplicable(f"the error is infinite: {systems.reason}")
        return systems[0]

    def gains(self, frequency: float) -> tuple[float, float, float]:
        return (
            self._full.system.gain(frequency),
            self._reduced.system.gain(frequency),
            self._error.gain(frequency),
        )

    def impulses(self, column: int, count: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        full = self._full
        strongest = replace(full, f=full.f[:, [column]]).factor()[:, :8]
        rows = np.argsort(-np.sum((full.network.H @ (full.basis @ strongest)) ** 2, axis=1))[:count]
        return _impulse(full, rows, column, times), _impulse(self._reduced, rows, column, times)

    def hankel_values(self) -> np.ndarray:
        if self._full.system.states > MOST_HANKEL_STATES:
            raise NotApplicable(f"Hankel values are computed for at most {MOST_HANKEL_STATES} modal states")
        return self._full.system.hankel_values()


def _impulse(modes: Modes, rows: np.ndarray, column: int, times: np.ndarray) -> np.ndarray:
    blocks, weights = modes.blocks, (modes.network.H[rows] @ modes.basis) * modes.f[:, column]
    if blocks.order == 1 or not len(blocks):
        return weights @ np.exp(blocks.A[:, 0, :1] * times) * (blocks.C @ blocks.B)[0, 0]
    start = np.tile(blocks.B[:, :1], (len(blocks), 1, 1))
    return weights @ (free_motion(blocks.A, start, times)[..., 0] @ blocks.C[0]).T
