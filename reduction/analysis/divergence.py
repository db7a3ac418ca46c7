"""Markov chains, judged by the Kullback–Leibler divergence rate."""

from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from problems.numerics.logarithms import log_shares, log_sums
from reduction.analysis.base import OwnMeasure, require_class
from reduction.analysis.context import Context
from reduction.analysis.outcome import Outcome
from reduction.errors import NotApplicable, WrongClass
from reduction.networks.markov import RAREST, MarkovChain
from reduction.networks.model import Model
from reduction.networks.network import Network
from reduction.networks.positive import PositiveNetwork

_NEGLIGIBLE = 1e-100  # a probability that cannot sway the cells, and whose products do not underflow
_KEPT = 1e-6  # the share by which the reduced chain may miss a cell's probability


class Divergence(OwnMeasure[MarkovChain]):
    sentence = "The Kullback–Leibler divergence rate is {divergence_rate:.6g} bit per step."

    @classmethod
    def of(cls, model: Model, context: Context) -> Self:
        steps = model._origin.steps
        if isinstance(model, Network) or (steps and isinstance(model, PositiveNetwork)):
            context.notes.append(
                steps.note if steps else "The chain is the random walk along the network's edges."
            )
            model = MarkovChain.of(model)
        if not isinstance(model, MarkovChain):
            raise WrongClass(f"a Markov chain or a graph to walk on, not a {model.description}")
        return cls(model, context)

    @cached_property
    def flow(self) -> sp.csr_array:
        """The stationary probability of each step, for the search."""
        return sp.csr_array(self.model.P * np.maximum(self.model.stationary, _NEGLIGIBLE)[:, None])

    def projected(self, cells: np.ndarray) -> MarkovChain:
        """Each state weighs by its share of its own cell, which is not small however rare the cell."""
        p, steps, count = self.model._log_stationary, self.model.P.tocoo(), cells.max() + 1
        pairs, merged = np.unique(cells[steps.row] * count + cells[steps.col], return_inverse=True)
        logs = log_sums(log_shares(p, cells)[steps.row] + np.log(steps.data), merged)
        P = sp.csr_array((np.maximum(np.exp(logs), RAREST), np.divmod(pairs, count)), (count, count))
        reduced = MarkovChain.walk(P, self.model.graph.project(cells).labels)
        if logs.min() < np.log(RAREST) and not np.allclose(
            reduced.stationary, np.exp(log_sums(p, cells)), _KEPT, RAREST / _KEPT
        ):
            raise NotApplicable(
                f"a step between two cells has a probability near 1e{logs.min() / np.log(10):.0f}, which floating "
                "point cannot hold; give a --partition with further cells on the slopes between the wells"
            )
        return reduced

    def figures(self, outcome: Outcome) -> dict[str, float]:
        """The rate, in bits, between the chain and the reduced one lifted by its stationary law."""
        reduced, cells = require_class(outcome.network, MarkovChain), self._cells(outcome)
        p, steps, small = self.model._log_stationary, self.model.P.tocoo(), reduced.P.tocoo()
        # In a deep well every factor is 1 but for a trace, and the rate consists of those traces.
        own, lumped = (log_shares(np.log(P.data), P.row) for P in (steps, small))
        numbered = sp.csr_array((np.arange(1, small.nnz + 1), small.coords), small.shape)
        if not (places := numbered[cells[steps.row], cells[steps.col]]).all():
            return {"divergence_rate": np.inf}
        lifted = lumped[places - 1] + log_shares(p, cells)[steps.col]
        rate = np.exp(p[steps.row] + own) @ (own - lifted) / np.log(2)
        return {"divergence_rate": max(0.0, float(rate))}
