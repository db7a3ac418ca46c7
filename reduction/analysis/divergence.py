"""Markov chains, judged by the Kullback–Leibler divergence rate."""

from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import indicator
from reduction.analysis.base import OwnMeasure, require_class
from reduction.analysis.context import Context
from reduction.analysis.outcome import Outcome
from reduction.errors import WrongClass
from reduction.networks.markov import MarkovChain
from reduction.networks.model import Model
from reduction.networks.network import Network


class Divergence(OwnMeasure[MarkovChain]):
    sentence = "The Kullback–Leibler divergence rate is {divergence_rate:.6g} bit per step."

    @classmethod
    def of(cls, model: Model, context: Context) -> Self:
        if isinstance(model, Network):
            context.notes.append("The chain is the random walk along the network's edges.")
            model = MarkovChain.of(model)
        if not isinstance(model, MarkovChain):
            raise WrongClass(f"a Markov chain or a graph to walk on, not a {model.description}")
        return cls(model, context)

    @cached_property
    def flow(self) -> sp.csr_array:
        """The stationary probability of each step."""
        return sp.csr_array(self.model.P * self.model.stationary[:, None])

    def projected(self, cells: np.ndarray) -> MarkovChain:
        Pi = indicator(cells)
        return MarkovChain.walk(Pi.T @ self.flow @ Pi, self.model.graph.project(cells).labels)

    def figures(self, outcome: Outcome) -> dict[str, float]:
        """The rate, in bits, between the chain and the reduced one lifted by its stationary law."""
        reduced, cells = require_class(outcome.network, MarkovChain), self._cells(outcome)
        p, steps = self.model.stationary, self.model.P.tocoo()
        lifted = reduced.P[cells[steps.row], cells[steps.col]] * (p / np.bincount(cells, p)[cells])[steps.col]
        with np.errstate(divide="ignore"):
            rate = p[steps.row] @ (steps.data * np.log2(steps.data / lifted))
        return {"divergence_rate": max(0.0, float(rate))}
