"""The slow oscillations of a second-order model, from all its poles."""

import numpy as np

from reduction.networks.machines import MachineNetwork
from reduction.networks.model import Model
from reduction.networks.second_order import SecondOrderNetwork

MOST_STATES = 2500
_COUNT = 10
# Rounding splits a repeated real pole into a pair, by these shares of its own size and of the largest pole.
_SPLIT, _ROUNDING = 1e-6, 1e-12


def slow_modes(model: Model) -> np.ndarray | None:
    """The poles of the ten lowest frequencies, ascending. None for another class, or a large sparse model."""
    if not isinstance(model, SecondOrderNetwork):
        return None
    if len(model.node_of_state) > MOST_STATES and not isinstance(model, MachineNetwork):
        return None
    poles = _poles(model)
    poles = poles[poles.imag > _SPLIT * abs(poles) + _ROUNDING * abs(poles).max(initial=0.0)]
    return poles[np.argsort(poles.imag)][:_COUNT]


def modes_hz(model: Model) -> list[float] | None:
    poles = slow_modes(model)
    return None if poles is None else (poles.imag / (2 * np.pi)).tolist()


def machine_figures(full: Model, reduced: Model) -> dict[str, object]:
    """For the result of reducing machines, whose purpose is to keep the slow modes."""
    if not isinstance(reduced, MachineNetwork):
        return {}
    stable = bool(np.all(_poles(reduced).real < 0))
    return {"modes_hz": modes_hz(full), "reduced_modes_hz": modes_hz(reduced), "stable": stable}


def _poles(model: SecondOrderNetwork) -> np.ndarray:
    """With each position taken from the first of its floating component, which removes the poles of the common rest."""
    A, first = model.node_system()[0].toarray(), np.unique(model.components, return_index=True)[1]
    A[: model.nodes] -= A[first[model.components]] * model.floating[model.components, None]
    first = first[model.floating]
    return np.linalg.eigvals(np.delete(np.delete(A, first, 0), first, 1))
