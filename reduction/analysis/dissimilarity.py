"""How differently two nodes respond to the inputs (survey, §3.3)."""

import warnings

import numpy as np

from reduction.analysis.choice import linear
from reduction.analysis.context import Context
from reduction.errors import NotApplicable
from reduction.networks.foreign import require_linear
from reduction.networks.model import Model, require_model

_MOST_NODES = 20_000


def dissimilarity(network: Model, route: str = "modal") -> np.ndarray:
    """The matrix Dᵢⱼ = ‖ηᵢ − ηⱼ‖ in H2, for a linear network.

    It is infinite where the two nodes' lasting motions differ, and between the components of an undirected
    Network. `route` is "modal", or one of the survey's two: "pseudo-gramian", for semistable networks, and
    "disagreement", which also serves unstable agents. All give the same matrix.
    """
    model = require_linear(require_model(network), "the dissimilarity")
    if model.nodes > _MOST_NODES:
        raise NotApplicable(f"the matrix for {model.nodes} nodes is too large; the limit is {_MOST_NODES}")
    distances, doubt = linear(model, Context()).dissimilarity(route)
    if doubt:
        warnings.warn(f"the dissimilarity is an estimate: {doubt}", stacklevel=2)
    return distances
