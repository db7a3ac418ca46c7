"""The only map from a class of network to its analysis."""

from reduction.analysis.base import Analysis
from reduction.analysis.context import Context
from reduction.analysis.degrees import Degrees
from reduction.analysis.divergence import Divergence
from reduction.analysis.linear import LinearAnalysis
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.analysis.simulation import Simulation
from reduction.analysis.statespace.analysis import StateSpaceAnalysis
from reduction.networks.foreign import require_linear
from reduction.networks.markov import MarkovChain
from reduction.networks.model import LinearModel, Model
from reduction.networks.nonlinear import NonlinearNetwork
from reduction.networks.scale_free import ScaleFreeNetwork


def analyse(model: Model, context: Context, reduced: Model | None = None) -> Analysis[Model]:
    """The analysis of the model's own class, or the one that compares it with `reduced`."""
    match reduced or model:
        case MarkovChain():
            return Divergence.of(model, context)
        case ScaleFreeNetwork():
            return Degrees.of(model, context)
        case NonlinearNetwork():
            return Simulation.of(model, context)
    return linear(model, context, reduced)


def linear(model: Model, context: Context, reduced: Model | None = None) -> LinearAnalysis[LinearModel]:
    """The engine that serves the model, and `reduced` too. Any other class is refused."""
    require_linear(reduced or model)
    if ModalAnalysis.serves(model) and ModalAnalysis.serves(reduced or model):
        return ModalAnalysis.of(model, context)
    return StateSpaceAnalysis.of(model, context)
