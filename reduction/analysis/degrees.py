"""Scale-free networks, judged by their degrees' distance from a power law and by their centrality."""

from functools import cached_property
from numbers import Real
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize_scalar
from scipy.special import zeta

from problems.numerics.graph import indicator
from reduction.analysis.base import OwnMeasure, require_class
from reduction.analysis.context import Context
from reduction.analysis.outcome import Outcome
from reduction.errors import InputError, WrongClass
from reduction.networks.model import Model
from reduction.networks.network import Network
from reduction.networks.scale_free import ScaleFreeNetwork


class Degrees(OwnMeasure[ScaleFreeNetwork]):
    sentence = (
        "The degrees' Kolmogorov–Smirnov distance from the power law of exponent {exponent:.3g} is "
        "{degree_fit_before:.3g} before and {degree_fit_after:.3g} after. The Perron value is {perron_value:.6g} "
        "before and {reduced_perron_value:.6g} after, and the cells' centralities are off by {centrality_error:.1g}."
    )
    _exponent: float | None

    @classmethod
    def of(cls, model: Model, context: Context, *, exponent: float | None = None) -> Self:
        if isinstance(model, Network):
            model = ScaleFreeNetwork(model.arcs(), model.labels)._from(model._origin)
        if not isinstance(model, ScaleFreeNetwork):
            raise WrongClass(f"a plain graph, not a {model.description}")
        if exponent is not None and not (isinstance(exponent, Real) and 1 < float(exponent) < 20):
            raise InputError(f"the exponent must be a number between 1 and 20, not {exponent!r}")
        analysis = cls(model, context)
        analysis._exponent = exponent
        return analysis

    def require_size(self, nodes: int | None) -> None:
        self.model.require_strongly_connected()

    @cached_property
    def law(self) -> tuple[int, float]:
        """The least degree, and the given exponent or else the likeliest one between 2 and 3."""
        degrees = np.diff(links(self.model).indptr)
        least, mean = max(int(degrees.min()), 1), np.log(np.maximum(degrees, 1)).mean()
        exponent = (
            self._exponent or minimize_scalar(lambda g: g * mean + np.log(zeta(g, least)), bounds=(2, 3)).x
        )
        return least, float(exponent)

    def tail(self, degrees: np.ndarray) -> np.ndarray:
        """The law's share of nodes with at least these degrees."""
        least, exponent = self.law
        return zeta(exponent, np.maximum(degrees, least)) / zeta(exponent, least)

    def projected(self, cells: np.ndarray) -> ScaleFreeNetwork:
        model, Pi, x = self.model, indicator(cells), self.model.centrality
        adjacency = Pi.T @ (model.adjacency * x[:, None]) @ Pi / (Pi.T @ x)[:, None]
        return ScaleFreeNetwork(adjacency, model.graph.project(cells).labels)

    def figures(self, outcome: Outcome) -> dict[str, float]:
        full, reduced, cells = (
            self.model,
            require_class(outcome.network, ScaleFreeNetwork),
            self._cells(outcome),
        )
        return {
            "exponent": self.law[1],
            "least_degree": self.law[0],
            "degree_fit_before": self._fit(full),
            "degree_fit_after": self._fit(reduced),
            "perron_value": full.perron_value,
            "reduced_perron_value": reduced.perron_value,
            "centrality_error": float(np.abs(reduced.centrality - np.bincount(cells, full.centrality)).sum()),
        }

    def _fit(self, model: ScaleFreeNetwork) -> float:
        """The Kolmogorov–Smirnov distance between the degrees and the law."""
        degrees = np.diff(links(model).indptr)
        above = np.r_[np.cumsum(np.bincount(degrees)[::-1])[::-1] / len(degrees), 0.0]
        return float(np.abs(above - self.tail(np.arange(len(above)))).max())


def links(graph: ScaleFreeNetwork) -> sp.csr_array:
    """The weights without directions or loops."""
    return sp.csr_array((-graph.L - graph.L.T).maximum(0))
