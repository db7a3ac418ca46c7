"""How motions that never decay are compared."""

import numpy as np
import scipy.sparse as sp

from problems.numerics.blocks import Blocks
from problems.numerics.dense import PROBING_POINTS, Matrix
from reduction.clustering.constraints import of_cells
from reduction.networks.agent import Agent
from reduction.networks.model import LinearModel

SAME_MOTION = 1e-7  # of the terms: null vectors are exact only to their condition number times the precision
# Of the ports' sizes: the terms' least size, where inputs or outputs all but miss the motion.
UNSEEN_MOTION = 1e-6
DIFFERENT_MOTIONS = "the two models' undamped motions differ"
_SLOWEST_PROBE = 1e-6  # of |A|: lasting motions are compared at this rate, or at their own if that is higher
_AGREED = 1e-6  # of the largest output: eigenvectors of a repeated pole are no more exact


def probing_points(rates: np.ndarray, size: float) -> np.ndarray:
    """Two points of the complex plane at which equal values mean equal lasting motions, but by coincidence."""
    return (max(np.abs(rates).max(initial=0.0), _SLOWEST_PROBE * size) or 1.0) * PROBING_POINTS


def synchronizes_on_any_graph(agent: Agent) -> bool:
    """A passive agent is stabilised by every positive gain or by none, however slowly an extreme one does it."""
    if agent.is_integrator:
        return True
    gain = (np.abs(agent.A).max() or 1.0) / (np.abs(agent.B @ agent.C).max() or 1.0)
    return bool(Blocks.coupled(agent.matrices, np.array([gain])).decaying.all()) and agent.is_passive


def nodes_agree(model: LinearModel, motions: Matrix) -> bool:
    """Whether the nodes of each component agree in all these outputs, a column for each motion."""
    first = of_cells(np.arange(model.nodes), model.components)[model.components]
    motions, rows = sp.csr_array(motions), (first[:, None] * model.ports + np.arange(model.ports)).ravel()
    return not motions.nnz or bool(abs(motions - motions[rows]).max() <= _AGREED * abs(motions).max())
