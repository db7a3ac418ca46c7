"""Frequency and impulse responses of a full network, its reduction and their difference."""

import numpy as np
import scipy.linalg

from reduction.analysis.certificate import error_system
from reduction.analysis.modal.modes import Modes
from reduction.analysis.modal.system import ModalSystem
from reduction.errors import NotApplicable
from reduction.networks.network import Network


def three_systems(modes: Modes, reduced: Network) -> dict[str, ModalSystem]:
    """The full and reduced non-consensus parts, and the error."""
    systems = error_system(modes, reduced)
    if isinstance(systems, str):
        raise NotApplicable(f"the error is infinite: {systems}")
    small = Modes.exact(reduced)
    inputs = small.basis.T @ modes.probed(reduced.F)
    small = Modes(reduced, small.eigenvalues, small.basis, inputs)
    return {"full": modes.system, "reduced": small.system, "error": systems[0]}


def speeds(modes: Modes) -> tuple[float, float]:
    """The slowest decay rate and the fastest pole."""
    poles = modes.blocks.poles
    if not poles.size:
        raise NotApplicable("the network has no edges, so it has no response but its consensus")
    return float(-poles.real.max()), float(np.abs(poles).max())


def impulse(modes: Modes, rows: np.ndarray, column: int, times: np.ndarray) -> np.ndarray:
    """Outputs `rows` after an impulse at one input, first port to first port, without the consensus part."""
    network, blocks = modes.network, modes.blocks
    weights = (network.H[rows] @ modes.basis) * (network.F[:, [column]].T @ modes.basis)
    if blocks.order == 1:
        return weights @ np.exp(blocks.A[:, 0] * times) * (blocks.C @ blocks.B)[0, 0]
    step, state, outputs = scipy.linalg.expm(blocks.A * (times[1] - times[0])), blocks.B[None, :, :1], []
    for _ in times:
        outputs.append(weights @ np.broadcast_to((blocks.C[:1] @ state).ravel(), len(blocks)))
        state = step @ state
    return np.array(outputs).T


def liveliest_outputs(modes: Modes, count: int) -> np.ndarray:
    """The outputs with the most energy."""
    factor = modes.factor()[:, :8]
    energy = np.sum((modes.network.H @ (modes.basis @ factor)) ** 2, axis=1)
    return np.argsort(-energy)[:count]
